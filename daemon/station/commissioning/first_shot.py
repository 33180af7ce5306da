"""The steps that take the baselines and play the first shot."""

import math
from collections.abc import Sequence

from daemon.errors import StationError
from daemon.measuring.shot.checks import Checks, forget_baselines
from daemon.measuring.shot.request import requesting_shot
from daemon.measuring.shot.signals import Signals
from daemon.outputs.losses import LOSS_HEADERS, loss_rows
from daemon.records import Baseline, Check, Excess, Transmission
from daemon.runtime.stopwatch import Stopwatch
from daemon.station.commissioning.visit import Visit

_SETTLING_S = 3.0  # for the card's time stamps, and the first weather
_LONGEST_OPENING_S = 30.0
_PATIENCE_S = 900.0
_ALERTS_OF_A_SHOT = ("source", "source_tone", "source_power", "calibration", "charge_injection", "neighbours")


def take_baselines(visit: Visit) -> None:
    config, store, injection = visit.config, visit.store, visit.config.charge_injection
    assert injection
    visit.allow_sound()
    signals = Signals(config)
    with visit.recorder({injection.output - 1: signals.peak_limits[injection.output - 1]}) as recorder:
        if recorder.switch:
            recorder.switch.set(True)
        take = recorder.play({injection.output: signals.stimulus}, injection.frequencies_hz[-1])
    now_s = float(math.floor(visit.bench.clock.now_s()))
    forget_baselines(store, store.last_of_each(Baseline), now_s - 1)
    store.commit()
    checks = Checks(config, store, visit.alerts())
    for microphone in config.microphones:
        checks.judge_injection(
            now_s, microphone, take.tones(microphone, injection.frequencies_hz, microphone.full_scale_db)
        )
    store.commit()
    results = [each for each in store.at(Check, now_s) if each.check == "charge_injection"]
    rows = [[each.channel, f"{each.frequency_hz:g}", each.response_db, each.detail or each.status] for each in results]
    visit.show(["microphone", "Hz", "response (dB)", "result"], rows)
    if failed := dict.fromkeys(each.channel for each in results if each.status == "failed"):
        raise StationError(
            f"charge injection gave no baseline at {', '.join(failed)}; check its cables and its drive_dbfs"
        )
    for microphone in config.microphones:
        if problem := checks.sensitivities.of(microphone).problem:
            raise StationError(f"{problem} Repeat this with --redo {microphone.name}")


def play_first_shot(visit: Visit) -> None:
    """The station itself plays it, with every check and interlock."""
    store, clock = visit.store, visit.bench.clock
    visit.allow_sound()
    visit.dialogue.say(f"The first shot takes {visit.config.timeline.end_s:.0f} s ...")
    with visit.bench.running(visit.config, store) as step:
        waited = Stopwatch(clock)
        while (station := step()).alerts.is_raised("audio") or waited.elapsed_s < _SETTLING_S:
            if waited.elapsed_s > _LONGEST_OPENING_S:
                break
        with requesting_shot(visit.folder) as answer:
            while (slot_s := answer()) is None or not store.at(Transmission, slot_s):
                step()
                if waited.elapsed_s > _PATIENCE_S:
                    raise StationError("the station played no shot")
        alerts = [
            station.alerts.get(name, each) for name in _ALERTS_OF_A_SHOT for each in station.alerts.subjects(name)
        ]
    (sent, *_), tones = store.at(Transmission, slot_s), store.at(Excess, slot_s)
    if sent.status != "sent":
        raise StationError(f"the shot was {sent.status}: {sent.reason}")
    visit.tell(f"The first shot was played at step {sent.power_step_db:g} dB.")
    visit.show(LOSS_HEADERS, loss_rows(tones))
    if alerts:
        raise StationError(" ".join(each.message for each in alerts if each))
    if unheard := [each.name for each in visit.config.receivers if not _is_heard(each.name, tones)]:
        visit.tell(f"No tone was measured at {', '.join(unheard)}. A higher level or step, or other weather, may help.")


def _is_heard(channel: str, tones: Sequence[Excess]) -> bool:
    return any(each.channel == channel and each.status == "measured" for each in tones)

"""The steps that take the baselines and play the first shot."""

import math
from collections.abc import Callable, Sequence

from daemon.errors import StationError
from daemon.measuring.shot.checks import Checks, forget_baselines
from daemon.measuring.shot.request import requesting_shot
from daemon.measuring.shot.sequence import BROKEN_AUDIO
from daemon.measuring.shot.signals import Signals
from daemon.outputs.losses import LOSS_HEADERS, loss_rows
from daemon.records import Baseline, Check, Excess, Transmission
from daemon.runtime.stopwatch import Stopwatch
from daemon.station.commissioning.recorder import TRIES
from daemon.station.commissioning.visit import Visit

_SETTLING_S = 3.0  # for the card's time stamps, and the first weather
_LONGEST_OPENING_S = 30.0
_GOOD_UNCERTAINTY_DB = 0.5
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
        for _ in range(TRIES):
            sent = _request_shot(visit, step)
            if not (sent.reason or "").startswith(BROKEN_AUDIO):
                break
            visit.tell(f"A shot was aborted: {sent.reason}.")
        alerts = [
            station.alerts.get(name, each) for name in _ALERTS_OF_A_SHOT for each in station.alerts.subjects(name)
        ]
    tones = store.at(Excess, sent.time_s)
    if sent.status != "sent":
        raise StationError(f"the shot was {sent.status}: {sent.reason}")
    visit.tell(f"The first shot was played at step {sent.power_step_db:g} dB.")
    visit.show(LOSS_HEADERS, loss_rows(tones))
    if alerts:
        raise StationError(" ".join(each.message for each in alerts if each))
    if unheard := [each.name for each in visit.config.receivers if not _is_heard(each.name, tones)]:
        visit.tell(f"No tone was measured at {', '.join(unheard)}. A higher level or step, or other weather, may help.")
    elif advice := _advice_on_weak_tones(sent, tones):
        visit.tell(advice)


def _request_shot(visit: Visit, step: Callable[[], object]) -> Transmission:
    waited = Stopwatch(visit.bench.clock)
    with requesting_shot(visit.folder) as answer:
        while (slot_s := answer()) is None or not (sent := visit.store.at(Transmission, slot_s)):
            step()
            if waited.elapsed_s > _PATIENCE_S:
                raise StationError("the station played no shot")
    return sent[0]


def _advice_on_weak_tones(sent: Transmission, tones: Sequence[Excess]) -> str | None:
    """The uncertainty from noise falls with the tone's amplitude."""
    weak = [each for each in tones if (each.uncertainty_db or 0) > _GOOD_UNCERTAINTY_DB]
    if not weak:
        return None
    worst_db = max(each.uncertainty_db or 0 for each in weak)
    listed = ", ".join(f"{each_hz:g}" for each_hz in sorted({each.frequency_hz for each in weak}))
    rise_db = math.ceil(20 * math.log10(worst_db / _GOOD_UNCERTAINTY_DB))
    advice = (
        f"Noise makes the loss at {listed} Hz uncertain by up to {worst_db:.1f} dB. About {rise_db} dB more sound "
        f"would bring that to {_GOOD_UNCERTAINTY_DB:g} dB."
    )
    if sent.monitor_level_db is None:
        return advice
    condition = "If the loudspeaker and the neighbours allow it"
    level_db = sent.monitor_level_db - (sent.power_step_db or 0) + rise_db
    return f"{advice} {condition}, use --redo loudspeaker and ask for {level_db:.0f} dB."


def _is_heard(channel: str, tones: Sequence[Excess]) -> bool:
    return any(each.channel == channel and each.status == "measured" for each in tones)

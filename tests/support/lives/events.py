"""What can happen to a computer. Each event is a generator that yields how long to wait, so events overlap freely."""

import math
import re
import sqlite3
from contextlib import suppress

from acquisition.simulated.faults import FaultKind
from daemon.measuring.calibration.calibrator import CALIBRATOR_LEVEL_FILE
from daemon.measuring.shot.checks import forget_baselines
from daemon.measuring.shot.request import requesting_shot
from daemon.records import Baseline, Calibration
from daemon.storage.store.backlog import Backlog
from daemon.storage.store.folder import CALIBRATION_FILE, MUTE_FILE, is_locked, locked

_HOUR_S, _DAY_S = 3600, 86400
_GPS_ROLLOVER_S = 1024 * 7 * _DAY_S


def between(random, shortest_s, longest_s):
    return math.exp(random.uniform(math.log(shortest_s), math.log(longest_s)))


def lasting(trouble, shortest_s, longest_s):
    def event(computer, random):
        with computer.having(trouble):
            yield between(random, shortest_s, longest_s)

    return event


def fault(kind, shortest_s, longest_s):
    def event(computer, random):
        with computer.faulty(kind):
            yield between(random, shortest_s, longest_s)

    return event


def _between_checks(computer):
    """No check can find what happens to a microphone after that check, or between a calibration and the next check."""
    for _ in range(48):
        while computer.daemon and computer.daemon.station.scheduler.busy:
            yield 5
        if not computer.awaits_check:
            return True
        yield _HOUR_S
    return False


def broken_hardware(computer, random):
    if not (yield from _between_checks(computer)):
        return
    kinds = [FaultKind.MICROPHONE_DEAD, FaultKind.MICROPHONE_WEAK]
    kind = random.choice(kinds + [FaultKind.SOURCE_DEAD, FaultKind.SOURCE_DRIFT] * (computer.role != "receiver"))
    with computer.faulty(kind, random.choice(computer.config.microphones).name if kind in kinds else None):
        yield between(random, 4 * _HOUR_S, _DAY_S)
        if random.random() < 0.5:
            yield from random.choice([rebaseline, rebaseline, calibration, calibration, new_sound_powers])(
                computer, random
            )
            yield between(random, 4 * _HOUR_S, _DAY_S)
        while not (yield from _between_checks(computer)):
            pass
    if random.random() < 0.8:  # It was repaired.
        yield from rebaseline(computer, random)
        yield from calibration(computer, random)


def wrong_clock(computer, random):
    """Someone sets it, or a receiver gives nonsense, while the time source is away."""
    if computer.has_battery_clock:
        return
    with computer.having("no time source"):
        yield 1
        sizes_s = [0.5, 30, 600, _HOUR_S, computer.config.shot.interval_s, 10 * _HOUR_S, 9 * _DAY_S]
        computer.clock.ahead_s += random.choice([_GPS_ROLLOVER_S] * 4 + sizes_s + [-each for each in sizes_s])
        yield between(random, 1200, _DAY_S)


def lying_time_source(computer, random):
    """It jumps while the station watches. One that lies from the computer's start cannot be found out."""
    if computer.troubles["lying time source"] or not (computer.is_stepping and computer.clock.state().synchronised):
        return
    yield 1
    clock, daemon = computer.clock, computer.daemon
    with computer.having("lying time source"):
        if computer.is_stepping and clock.state().synchronised and not computer.troubles["store fails"]:
            clock.source_ahead_s = random.choice([_GPS_ROLLOVER_S, 10 * _HOUR_S])
        for _ in range(random.randint(1, 12)):
            yield _HOUR_S if computer.daemon is daemon else 0
        clock.source_ahead_s = 0.0


def stall(computer, random):
    with computer.having("stall"), computer.having("listening"):
        yield between(random, 2, 90)
    with computer.having("listening"):
        yield 2


def dead_card_thread(computer, random):
    """No audio comes, and the card does not say so."""
    if (daemon := computer.daemon) and not computer.troubles["card says nothing"]:
        card = daemon.world.card
        with computer.having("listening"), computer.having("card says nothing"):
            card.read = lambda: type(card).read(card) and []
            yield 50
            vars(card).pop("read", None)
            card._break = "opened"


def mute(computer, random):
    with computer.having("muted"):
        (computer.folder / MUTE_FILE).touch()
        yield between(random, 5, _DAY_S)
    if not computer.troubles["muted"]:
        (computer.folder / MUTE_FILE).unlink()


def calibration(computer, random):
    """The operator then mostly does what the command advises: corrects the sensitivity, and restarts."""
    if not computer.is_stepping or is_locked(computer.folder / CALIBRATION_FILE):
        return
    name = random.choice(computer.config.microphones).name
    (computer.folder / CALIBRATOR_LEVEL_FILE).write_text("94")
    with computer.having("listening"), locked(computer.folder / CALIBRATION_FILE, ""), computer.having("calibrating"):
        yield 2
        with computer.faulty(FaultKind.CALIBRATOR, name):
            yield 8
        yield 2
        computer.calibrated_s = computer.now_s
    if (reading := _last_calibration(computer, name)) and random.random() < 0.9:
        _set_sensitivity(computer, name, round(reading.full_scale_db, 2))
    yield between(random, 5, 100)
    yield from restart(computer, random)


def _last_calibration(computer, name):
    reading = computer.daemon and computer.daemon.store.last(Calibration, channel=name)
    return reading if reading and reading.full_scale_db else None


def _set_sensitivity(computer, name, full_scale_db):
    typed = computer.settings.get("microphones") or [
        each.model_dump(exclude_none=True) for each in computer.config.microphones
    ]
    computer.settings["microphones"] = [
        each | {"full_scale_db": full_scale_db} if each["name"] == name else each for each in typed
    ]


def mistyped_sensitivity(computer, random):
    """A large mistake can be found only in a microphone that was calibrated. It is corrected a day or so later."""
    typed = random.choice(computer.config.microphones)
    if _last_calibration(computer, typed.name):
        _set_sensitivity(computer, typed.name, typed.full_scale_db + random.choice([-20, -3, -1, 1, 3, 20]))
        yield from restart(computer, random)
        yield between(random, 4 * _HOUR_S, _DAY_S)
        if reading := _last_calibration(computer, typed.name):
            _set_sensitivity(computer, typed.name, reading.full_scale_db)
        yield from restart(computer, random)


def cover_up(computer, random):
    """The operator blames the monitor for an alert of the source, and edits or removes it for a day or so."""
    alert = computer.is_stepping and computer.daemon.station.alerts.get("source", "monitor")
    if not alert or computer.cover_up or not (found := re.search(r"([+-][\d.]+) dB from", alert.message)):
        return
    _set_sensitivity(computer, "monitor", computer.config.monitor.full_scale_db)  # Other edits must not copy this one.
    is_removed = computer.role == "alone" and random.random() < 0.5

    def edited(microphones):
        return [
            each | {"full_scale_db": each["full_scale_db"] - float(found[1])} if each["name"] == "monitor" else each
            for each in microphones
            if not (is_removed and each["name"] == "monitor")
        ]

    computer.cover_up = edited
    yield from restart(computer, random)
    yield between(random, 12 * _HOUR_S, 2 * _DAY_S)
    computer.cover_up = None
    yield from restart(computer, random)


def rebaseline(computer, random):
    if computer.daemon and not computer.troubles["store fails"]:
        computer.has_new_baselines = True
        forget_baselines(computer.daemon.store, computer.daemon.store.last_of_each(Baseline), computer.clock.now_s())
    yield 1


def new_drive(computer, random):
    """The sound powers are changed to match, or are forgotten."""
    source = computer.settings.setdefault("source", {})
    source["drive_dbfs"] = random.choice([-30, -31, -32, -34, -40])
    if random.random() < 0.5 and not computer.has_new_powers:
        source["powers_at_dbfs"] = -30
    yield from restart(computer, random)
    if random.random() < 0.5:
        yield from rebaseline(computer, random)


def new_sound_powers(computer, random):
    """They are typed again: right by a laboratory's measurement, nearly right, or far off for a day."""
    if computer.role == "receiver":
        return
    source, loudspeaker = computer.settings.setdefault("source", {}), computer.hardware.site.loudspeaker
    computer.has_new_powers = True
    for error_db in random.choice([[0], [random.uniform(-2, 2)], [random.uniform(-25, 25), 0]]):
        source["powers_at_dbfs"] = -30
        source["tones"] = [
            {"frequency_hz": each_hz, "sound_power_db": power_db - 30 + error_db}
            for each_hz, power_db in zip(loudspeaker.frequencies_hz, loudspeaker.power_db, strict=True)
        ]
        yield from restart(computer, random)
        yield between(random, 4 * _HOUR_S, _DAY_S)


def shot_on_request(computer, random):
    if computer.role == "alone" and not computer.troubles["shot wanted"]:
        with computer.having("shot wanted"), computer.having("listening"), requesting_shot(computer.folder):
            yield random.choice([10, 40, 40])
        with computer.having("listening"):
            yield 2


def config_edit(computer, random):
    section, key, values = random.choice(
        [
            ("power", "ceiling_db", [6, 12, 18]),
            ("power", "quiet_from", ["15:00", "17:30", "22:00"]),
            ("power", "quiet_until", ["05:00", "10:00"]),
            ("power", "quiet_days", [[], ["saturday", "sunday"]]),
            ("audio", "sample_rate_hz", [6000, 8000]),
        ]
    )
    computer.settings[section] = computer.settings.get(section, {}) | {key: random.choice(values)}
    yield from restart(computer, random)


def rejections(computer, random):
    with computer.having("server rejects"):
        yield between(random, _HOUR_S, _DAY_S)
    yield between(random, _HOUR_S, 6 * _DAY_S)
    resend(computer)


def resend(computer):
    if computer.daemon:
        with suppress(sqlite3.Error):
            Backlog(computer.daemon.store, "influxdb").retry_set_aside()


restart = lasting("stopped", 10, 60)

# With how often each one comes.
EVENTS = {
    "power cut": (lasting("no power", 30, 2 * _DAY_S), 5),
    "kill": (lasting("killed", 10, 60), 2),
    "restart": (restart, 2),
    "time source lost": (lasting("no time source", _HOUR_S, 6 * _DAY_S), 2),
    "wrong clock": (wrong_clock, 3),
    "lying time source": (lying_time_source, 1),
    "server down": (lasting("server down", 600, 4 * _DAY_S), 1),
    "rejections": (rejections, 1),
    "link down": (lasting("link down", 60, 4 * _DAY_S), 2),
    "disk full": (fault(FaultKind.DISK_FULL, 600, _DAY_S), 0.5),
    "store fails": (lasting("store fails", 10, _DAY_S), 1),
    "overflow": (fault(FaultKind.AUDIO_OVERFLOW, 0.5, 5), 3),
    "card away": (fault(FaultKind.AUDIO_STALL, 1, _DAY_S), 1),
    "dead card thread": (dead_card_thread, 0.5),
    "stall": (stall, 2),
    "weather silent": (fault(FaultKind.WEATHER_SILENT, 600, _DAY_S), 0.5),
    "broken hardware": (broken_hardware, 2),
    "mute": (mute, 2),
    "calibration": (calibration, 2),
    "config edit": (config_edit, 1),
    "mistyped sensitivity": (mistyped_sensitivity, 1),
    "rebaseline": (rebaseline, 1),
    "new drive": (new_drive, 1),
    "new sound powers": (new_sound_powers, 0.3),
    "shot on request": (shot_on_request, 1),
}

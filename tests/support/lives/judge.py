"""The five rules. The judge knows the true time and the real hardware, and reads the station only by its files."""

import math
import sqlite3
from collections import Counter
from contextlib import closing
from datetime import datetime
from functools import partial
from zoneinfo import ZoneInfo

import numpy as np

from acquisition.simulated.faults import FaultKind
from daemon.records import Check, Excess, Reception, Transmission
from tests.support.lives.computer import IDLE_STEP_S
from tests.support.lives.ledger import Ledger

_FADE_S = 0.7  # One block of audio, and the ramp.
_LOUDEST_BACKGROUND_DB = 44  # The simulated wind gives up to 40.
_WEEKDAYS = ["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"]

# How soon the loudspeaker must be silent.
SILENT_WITHIN_S = {"muted": _FADE_S, "calibrating": _FADE_S, "stall": 3 + _FADE_S, "store fails": 10}
# The alerts that may tell of a condition, and how long the station may run with it before one does.
ALERTS = {
    "no time source": (("time_source", "clock"), 3600 + 2 * IDLE_STEP_S),
    "clock far off": (("time_source", "clock"), 900 + 2 * IDLE_STEP_S),
    "server down": (("delivery",), 600 + 2 * IDLE_STEP_S),
    "cut off": (("peer",), 1800 + 2 * IDLE_STEP_S),
    # With a clock in 1970, nothing is written to the store.
    "store fails": (("store", "clock"), 60 + IDLE_STEP_S),
    "card says nothing": (("audio",), 40),
    FaultKind.DISK_FULL: (("disk",), 300 + 2 * IDLE_STEP_S),
    FaultKind.AUDIO_STALL: (("audio",), 5),
    FaultKind.WEATHER_SILENT: (("weather",), 900 + 2 * IDLE_STEP_S),
}
# These show only at a shot.
ALERTS_AT_A_SHOT = {
    FaultKind.MICROPHONE_DEAD: ("charge_injection",),
    FaultKind.MICROPHONE_WEAK: ("charge_injection",),
    FaultKind.SOURCE_DEAD: ("source", "charge_injection", "calibration"),  # The last two leave it without a monitor.
}


class Judge:
    """Of one computer. `broken` gets (rule, what was seen)."""

    def __init__(self, computer, broken):
        self.computer, self.counts, self.source = computer, Counter(), self
        self.shots_s = {}  # the true time of each slot in which tones were played, by the time that the clock gave it
        self.held_until_s = -math.inf
        self._broken, self._ledger = broken, Ledger(computer, partial(broken, 3))
        self._since_s, self._calibrated_s = {}, -math.inf
        self._heard, self._last_ids = {}, Counter()
        self._loudest_background_db = self._loudest_ever_db = _LOUDEST_BACKGROUND_DB

    def watch(self):
        """A daemon has started."""
        daemon = self.computer.daemon
        daemon.world.card.on_drive = self._hear
        # A sensitivity that is typed too high raises the background's level too.
        true_db = {each.name: each.full_scale_db for each in self.computer.hardware.site.microphones}
        too_high_db = max(each.full_scale_db - true_db[each.name] for each in self.computer.config.microphones)
        self._loudest_background_db = _LOUDEST_BACKGROUND_DB + max(0, too_high_db - 1.5)
        self._loudest_ever_db = max(self._loudest_ever_db, self._loudest_background_db)
        self._started_s, self._path = self.computer.now_s, daemon.world.path
        daemon.world.shelf.add = partial(self._shelve, daemon.world.shelf.add)

    def note_conditions(self, is_cut_off):
        computer = self.computer
        conditions = {name for name, count in computer.troubles.items() if count}
        conditions -= {"no time source"} if computer.has_battery_clock else set()
        conditions |= {"clock far off"} if abs(computer.clock.error_s) > 1000 else set()
        conditions |= {"cut off"} if is_cut_off else set()
        if FaultKind.DISK_FULL in conditions:
            self._ledger.note_untimed()
        if "calibrating" in self._since_s and computer.is_stepping:
            self._calibrated_s = computer.now_s
        self._since_s = {name: self._since_s.get(name, computer.now_s) for name in conditions}

    def after_step(self):
        self._judge_alerts()
        self._judge_results()
        self.judge_levels()

    def judge_levels(self):
        """Rule 5."""
        for time_s, laeq_db in self._ledger.read_new_levels():
            if laeq_db > self._loudest_background_db and self.computer.now_s - self._calibrated_s > 5:
                self._broken(5, f"a level of {laeq_db:.0f} dB at {time_s} counts as noise")

    def finish(self):
        self._ledger.check(self.shots_s)
        with closing(sqlite3.connect(self.computer.folder / "farfield.sqlite3")) as store:
            query = "SELECT time_s, laeq_db FROM rollups WHERE laeq_db > ?"
            for time_s, laeq_db in store.execute(query, [self._loudest_ever_db]):
                self._broken(5, f"the roll-up of {time_s} has {laeq_db:.0f} dB")

    def _shelve(self, add, item):
        add(item)
        self._ledger.note_item(item)

    def _hear(self, time_s, drive):
        """Rule 1."""
        computer, config = self.computer, self.computer.config
        sounding_s = time_s + np.flatnonzero(drive)[-1] / config.audio.sample_rate_hz
        for name, within_s in SILENT_WITHIN_S.items():
            if sounding_s - self._since_s.get(name, math.inf) > within_s:
                self._broken(1, f"it sounds in spite of: {name}")
        if _FADE_S < sounding_s - self._calibrated_s < 599:
            self._broken(1, f"it sounds {sounding_s - self._calibrated_s:.0f} s after a calibration")
        if self.held_until_s - config.alerts.peer_silent_after_s + _FADE_S < sounding_s < self.held_until_s:
            self._broken(1, "it sounds although the receiver has asked for silence")
        reading_s = time_s + computer.clock.error_s
        if reading_s < 1e9 and self._since_s.get("clock far off", math.inf) < time_s - 4:
            self._broken(1, "it sounds with a clock in 1970")
        # At step 0 each tone has the drive as its peak, and no other signal is stronger than the tones together.
        step_db = 10 * math.log10(np.mean(drive**2) / (len(config.source.tones) / 2)) - config.source.drive_dbfs
        if step_db > self._allowed_db(time_s) + 0.5:
            self._broken(1, f"it plays {step_db:.0f} dB where {self._allowed_db(time_s):g} dB are allowed")
        if slot_s := computer.daemon.station.scheduler.slot_under_way_s:
            self.shots_s.setdefault(slot_s, set()).add(round(slot_s - computer.clock.error_s))

    def _allowed_db(self, time_s):
        power, local = self.computer.config.power, datetime.fromtimestamp(time_s, self._zone)
        is_day = power.quiet_until <= local.time() < power.quiet_from
        is_quiet = not is_day or _WEEKDAYS[local.weekday()] in power.quiet_days
        return min(power.ceiling_db, power.quiet_ceiling_db if is_quiet else math.inf)

    @property
    def _zone(self):
        return ZoneInfo(self.computer.config.station.time_zone)

    def _judge_alerts(self):
        """Rule 4. An alert counts before it is stored, since the store may be what fails."""
        is_raised, now_s = self.computer.daemon.station.alerts.is_raised, self.computer.now_s
        for name in ALERTS.keys() & self._since_s.keys():
            alerts, within_s = ALERTS[name]
            if now_s - max(self._since_s[name], self._started_s) > within_s:
                if name == "card says nothing" and self._started_s > self._since_s[name]:
                    continue  # The restart has mended it.
                self.counts["faults watched"] += 1
                if not any(map(is_raised, alerts)):
                    self._broken(4, f"no alert for: {name}")

    def _judge_results(self):
        computer, config = self.computer, self.computer.config
        if slot_s := computer.daemon.station.scheduler.slot_under_way_s:
            self._heard[slot_s] = slot_s - computer.clock.error_s, config
        for record in self._new(Transmission if config.loudspeaker else Reception):
            if record.status in ("sent", "heard") and record.time_s in self._heard:
                self.counts["shots"] += record.status == "sent"
                self._judge_alerts_at_a_shot(self._heard[record.time_s][0])
        if any(each.check == "charge_injection" and each.response_db is not None for each in self._new(Check)):
            computer.checked_s = computer.now_s
        for tone in self._new(Excess):
            if tone.status == "measured":
                self._judge_tone(tone)

    def _judge_alerts_at_a_shot(self, true_slot_s):
        for name, alerts in ALERTS_AT_A_SHOT.items():
            is_due = self._since_s.get(name, math.inf) < true_slot_s - 5
            if name == FaultKind.MICROPHONE_WEAK and self.computer.has_new_baselines:
                continue  # The operator may have accepted it, and typed its new sensitivity. Rule 2 judges that.
            if self.computer.config.loudspeaker and not self.computer.config.monitor:
                continue  # The fault may be in the monitor, or one that only the monitor can find.
            if is_due and not any(map(self.computer.daemon.station.alerts.is_raised, alerts)):
                self._broken(4, f"no alert for: {name}")

    def _judge_tone(self, tone):
        """Rule 2. Every result must be within its whole uncertainty, and most must be within the random one too.

        For that, the errors that the station cannot know are allowed for: a small one of a typed sensitivity, and that
        of the first sound powers. No later command or edit may add to them, except new sound powers.
        """
        true_slot_s, config = self._heard[tone.time_s]
        if not any(abs(each - true_slot_s) < 60 for each in self.source.shots_s.get(tone.time_s, ())):
            self._broken(2, f"the result of {tone.time_s} pairs two different shots")
        if self.source.computer.has_new_powers and config.loudspeaker and not config.monitor:
            return  # Nothing can check them.
        site = self.computer.hardware.site
        row = [each.name for each in site.microphones].index(tone.channel)
        true_db = self._path.true_excess_db(true_slot_s + config.timeline.tones.start_s)
        error_db = tone.excess_db - true_db[row, config.source.frequencies_hz.index(tone.frequency_hz)]
        self.counts["tones"] += 1
        stated_db = math.hypot(tone.uncertainty_db, tone.systematic_uncertainty_db)
        self.counts["tones within their uncertainty"] += bool(abs(error_db) <= stated_db)
        seen = f"{tone.channel} is {error_db:+.2f} dB off at {tone.time_s}"
        if abs(error_db) > 1.5 * stated_db + tone.uncertainty_db:
            self._broken(2, f"{seen}, ± {stated_db:.2f} in all")
        if self.source.computer.has_new_powers:
            return
        typed_db = site.microphones[row].full_scale_db - config.microphones[row].full_scale_db
        # A weak microphone that was calibrated needs 3 dB more.
        allowed_db = [each for each in (typed_db, typed_db + 3) if abs(each) <= (1.5 if each == typed_db else 0.5)]
        left_db = error_db + self.computer.hardware.deviations.sound_power_db
        self.counts["tones judged sharply"] += 1
        if all(abs(left_db - each) > 2.5 * tone.uncertainty_db + 0.02 for each in allowed_db):  # Five deviations.
            self._broken(2, f"{seen}, ± {tone.uncertainty_db:.2f}, of which {allowed_db} cannot be known")

    def _new(self, record_type):
        entries = self.computer.daemon.store.after(record_type, self._last_ids[record_type])
        self._last_ids[record_type] = entries[-1].id if entries else self._last_ids[record_type]
        return [each.record for each in entries]

"""One computer of a life: its power, its clock, its disk, its server, and the daemon on it."""

import copy
import math
import sqlite3
from collections import Counter
from contextlib import ExitStack, contextmanager, suppress

from acquisition.simulated.clock import StationClock
from acquisition.simulated.faults import Fault, FaultKind, Faults
from daemon.errors import StationError
from daemon.outputs.publish.destination import RejectedError
from daemon.outputs.publish.publisher import Publisher
from daemon.runtime.outage import DeliveryError
from daemon.simulation.hardware import install_hardware
from daemon.simulation.simulation import Simulation
from daemon.simulation.truth import Truth
from daemon.storage.store.folder import own_store
from daemon.storage.store.store import Store
from tests.support.lives.site import DELIVERED_KINDS, draw_deviations, make_config

IDLE_STEP_S = 1200.0
_NO_TIME_SOURCE = Fault(FaultKind.CLOCK_UNSYNCHRONISED)


class Server:
    """Stands in for InfluxDB, since a real one could not follow weeks in seconds."""

    def __init__(self, troubles):
        self.got, self._troubles = set(), troubles

    def connect(self):
        if self._troubles["server down"]:
            raise DeliveryError("it cannot be reached")

    def send(self, entries, *, newest):
        self.connect()
        if self._troubles["server rejects"] and entries[0].record.kind == "levels":
            raise RejectedError("field type conflict")
        self.got |= {(each.record.kind, each.id) for each in entries}

    def close(self):
        pass


class Computer:
    """`troubles` counts the causes of each lasting condition, since events overlap. `update` makes them happen."""

    def __init__(self, role, folder, true_clock, settings, random, seed, sound_power_db, watch, last_look):
        self.role, self.folder, self.true_clock, self.settings = role, folder, true_clock, copy.deepcopy(settings)
        self.troubles, self.faults, self.daemon = Counter(), Faults(), None
        self.server, self.config = Server(self.troubles), make_config(role, settings)
        self.has_battery_clock = role == "alone" and random.random() < 0.15
        self.settings["station"]["battery_clock"] = self.has_battery_clock
        self._random, self._seed, self._watch, self._last_look = random, seed, watch, last_look
        folder.mkdir(parents=True)
        self.hardware = install_hardware(self.config, folder, draw_deviations(random, self.config, sound_power_db))
        self._stack, self._off_since_s, self._sync_from_s = ExitStack(), None, 0
        self.calibrated_s, self.checked_s, self.has_new_powers = -math.inf, -math.inf, False
        self.has_new_baselines, self.cover_up = False, None
        self._boot(0.0)

    @property
    def now_s(self):
        return self.true_clock.now_s()

    @property
    def is_stepping(self):
        return self.daemon is not None and not self.troubles["stall"]

    @property
    def awaits_check(self):
        return self.troubles["calibrating"] or self.calibrated_s >= self.checked_s

    @contextmanager
    def having(self, trouble):
        self.troubles[trouble] += 1
        yield
        self.troubles[trouble] -= 1

    @contextmanager
    def faulty(self, kind, target=None):
        self.faults.scheduled.append(fault := Fault(kind, target))
        with self.having(kind):
            yield
        self.faults.scheduled.remove(fault)

    def update(self):
        if self.troubles["no power"] and self._off_since_s is None:
            self._off_since_s = self.now_s
            self._end(cleanly=False)
        elif not self.troubles["no power"] and self._off_since_s is not None:
            self._boot(self._error_after_power_cut_s())
            self._sync_from_s, self._off_since_s = self.now_s + self._random.choice([20, 600, 30_000, 100_000]), None
        self._keep_time()
        if self.troubles["killed"] or self.troubles["stopped"]:
            self._end(cleanly=not (self.troubles["killed"] or self.troubles["stall"]))
        elif self.daemon is None and self._off_since_s is None:
            self._start()
        if self.daemon and self._is_read_only != bool(self.troubles["store fails"]):
            self._is_read_only = not self._is_read_only
            self.daemon.store.connection.execute(f"PRAGMA query_only = {self._is_read_only}")

    def close(self):
        self._end(cleanly=True)

    def _boot(self, error_s):
        drift_ppm = 0 if self.has_battery_clock else self.hardware.deviations.clock_drift_ppm
        self.clock = StationClock(self.true_clock, self.faults, error_s, drift_ppm)

    def _error_after_power_cut_s(self):
        if self.has_battery_clock:
            return 0.0
        saved_s = self.clock.error_s - (self.now_s - self._off_since_s)
        whole_slot_s = self._random.choice([-1, 1]) * self.config.shot.interval_s  # a battery clock in local time
        return self._random.choice([saved_s, saved_s, whole_slot_s, whole_slot_s, 0.0, 100 - self.now_s])

    def _keep_time(self):
        has_source = not (self.has_battery_clock or self.troubles["no time source"] or self.now_s < self._sync_from_s)
        self.faults.scheduled[:] = [each for each in self.faults.scheduled if each is not _NO_TIME_SOURCE]
        if has_source:
            self.clock.ahead_s = self.clock.source_ahead_s
        else:
            self.faults.scheduled.append(_NO_TIME_SOURCE)

    def _start(self):
        edits = {"microphones": self.cover_up(self.settings["microphones"])} if self.cover_up else {}
        self.config = config = make_config(self.role, self.settings | edits)
        store = self._stack.enter_context(own_store(self.folder, config.station.name, simulated=True))
        truth = self._stack.enter_context(Store(self.folder / "truth.sqlite3", "", record_types=[Truth], durable=False))
        self.daemon = Simulation(config, store, truth, self.true_clock, self._seed, self.faults, self.clock)
        self.daemon.idle_step_s, self._is_read_only = IDLE_STEP_S, False
        self.daemon.add_job(Publisher("influxdb", self.server, DELIVERED_KINDS, 600, self.clock))
        self._watch(self)

    def _end(self, cleanly):
        if self.daemon is None:
            return
        self.daemon.world.card.close()
        if cleanly:
            with suppress(StationError, sqlite3.Error):  # The store may be failing.
                self.daemon.close()
        self._last_look(self)
        self._stack.close()
        self.daemon = None

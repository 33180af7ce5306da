"""When the time is trusted, and with how much doubt."""

import pytest

from acquisition.clock_state import ClockState
from acquisition.simulated.clock import SimulatedClock, StationClock
from acquisition.simulated.faults import Fault, FaultKind, Faults
from daemon.measuring.clock.trusted_time import TrustedTime
from daemon.measuring.shot.power import choose_step_db
from tests.support.stations import small_station

NOON_S = 1_780_308_000  # Monday at 13:00 in Helsinki
DAY_S = 86400
ROLLOVER_S = 1024 * 7 * DAY_S
NO_SOURCE = Fault(FaultKind.CLOCK_UNSYNCHRONISED)


class Computer:
    def __init__(self, store):
        self.true, self.faults, self._store = SimulatedClock(NOON_S), Faults(), store
        self.boot()

    def boot(self):
        self.true.sleep(60)
        self.clock = StationClock(self.true, self.faults)
        self.restart_daemon()

    def restart_daemon(self):
        self.time = TrustedTime(self.clock, self._store)

    def after(self, duration_s):
        self.true.sleep(duration_s)
        trust = self.time.read()
        self.time.save()
        return trust


def test_trust_outlasts_a_restart_of_the_daemon_but_not_one_of_the_computer(store):
    computer = Computer(store)
    assert computer.after(1).trusted
    computer.faults.scheduled.append(NO_SOURCE)
    computer.restart_daemon()
    assert computer.after(DAY_S).doubt_s == pytest.approx(8.64, abs=0.01)  # 100 ppm
    computer.boot()
    assert not computer.after(1).trusted


def test_trust_ends_when_the_clock_has_run_free_for_months(store):
    computer = Computer(store)
    computer.after(1)
    computer.faults.scheduled.append(NO_SOURCE)
    assert [computer.after(days * DAY_S).trusted for days in (100, 5)] == [True, False]


def test_a_time_source_that_jumps_is_believed_only_after_a_day(store):
    computer = Computer(store)
    computer.after(1)
    computer.clock.ahead_s = computer.clock.source_ahead_s = ROLLOVER_S
    assert "jumped" in computer.after(1).problem
    computer.restart_daemon()
    assert [computer.after(hours * 3600).trusted for hours in (23, 2)] == [False, True]


def test_a_clock_that_chrony_is_still_slewing_toward_the_right_time_is_not_trusted(store, monkeypatch):
    computer = Computer(store)
    monkeypatch.setattr(computer.clock, "state", lambda: ClockState("chrony", -36_000, 0.01))
    assert not computer.after(1).trusted


@pytest.mark.parametrize(("doubt_s", "expected_db"), [(0, 18), (15, 18), (25, 6), (None, 6)])
def test_the_doubt_of_the_clock_widens_the_quiet_hours(doubt_s, expected_db):
    evening_s = NOON_S + 5 * 3600
    sounding = evening_s - 60, evening_s - 20
    assert choose_step_db(small_station().power, 9, sounding, "Europe/Helsinki", doubt_s) == expected_db

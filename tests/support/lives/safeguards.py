"""Ways to take one safeguard out of the station. Lives that keep every rule even then would prove nothing."""

import math
from collections.abc import Callable
from typing import NamedTuple
from unittest.mock import patch

from daemon.measuring.calibration.sensitivities import Sensitivity
from daemon.measuring.link.audibility import SourceAudibility
from daemon.measuring.shot.power import choose_step_db
from daemon.measuring.shot.power_claim import PowerClaim
from daemon.storage.store.backlog import Backlog
from daemon.storage.store.saved_state import Marker


class Safeguard(NamedTuple):
    rule: int
    taken_out: Callable
    needs_link: bool = False


def replaced(target, replacement):
    return lambda: patch(target, replacement)


class _Forgetful(Marker):
    def set(self, wanted):
        pass


def _by_the_clock_alone(station, days):
    return station.time.read().now_s - 86400 * days


def _only_in_own_shots(earshot, start_s, end_s, during=SourceAudibility.during):
    """A slot that the receiver has given up is not flagged."""
    last = earshot._store.connection.execute("SELECT max(time_s) FROM receptions WHERE status = 'missed'").fetchone()[0]
    return "none" if 0 <= start_s - (last or 0) < 60 else during(earshot, start_s, end_s)


def _set_aside_counts_as_delivered(backlog, record_type, undelivered=Backlog.undelivered):
    return undelivered(backlog, record_type)[0], backlog._ranges(record_type)


SAFEGUARDS = {
    "quiet-ceiling": Safeguard(
        1, replaced("daemon.measuring.shot.sequence.choose_step_db", lambda *arguments: choose_step_db(*arguments[:4]))
    ),
    "calibration-hold": Safeguard(1, replaced("daemon.measuring.calibration.calibrator.Marker", _Forgetful)),
    "fade-out": Safeguard(1, replaced("acquisition.simulated.card.FED_WITHIN_S", math.inf)),
    "pairing": Safeguard(2, replaced("daemon.measuring.shot.excess._is_same_slot", lambda *_: True), needs_link=True),
    "first-response": Safeguard(
        2,
        lambda: patch.multiple(
            PowerClaim, is_possible=lambda *_: True, common_error_db=lambda *_: None, systematic_db=lambda *_: 3.0
        ),
    ),
    "carried-difference": Safeguard(2, replaced("daemon.measuring.shot.power_claim._carried_db", lambda *_: 0.0)),
    "refusals": Safeguard(2, replaced("daemon.measuring.shot.refusals.Refusals.note", lambda *_: None)),
    "sensitivity": Safeguard(
        2, replaced("daemon.measuring.calibration.sensitivities.Sensitivities.of", lambda *_: Sensitivity(2.0))
    ),
    "retention": Safeguard(3, replaced("daemon.station.Station.expired_before_s", _by_the_clock_alone)),
    "wrong-times": Safeguard(3, replaced("daemon.measuring.clock.wrong_times.WrongTimes._withdraw", lambda *_: None)),
    "set-aside": Safeguard(
        3, replaced("daemon.storage.store.backlog.Backlog.undelivered", _set_aside_counts_as_delivered)
    ),
    "shot-under-way": Safeguard(3, replaced("daemon.measuring.shot.in_progress.ShotInProgress.note", lambda *_: None)),
    "audio-watch": Safeguard(4, replaced("daemon.station.audio_watch._LONGEST_SILENCE_S", math.inf)),
    "earshot": Safeguard(
        5, replaced("daemon.measuring.link.audibility.SourceAudibility.during", _only_in_own_shots), needs_link=True
    ),
}

"""Tracks the failure of a remote service: when to try again, and when to raise an alert."""

import logging

from acquisition.clock import Clock
from daemon.records.text import storable_text
from daemon.redaction import redacted
from daemon.runtime.alerts import Alerts
from daemon.runtime.service import AlertType
from daemon.runtime.stopwatch import Stopwatch

logger = logging.getLogger(__name__)

_LONGEST_RETRY_S = 60.0

DELIVERY_ALERT = AlertType(
    "delivery",
    "A server or a notification service has failed for 10 minutes",
    "Check the network, the server and the credentials. Nothing is lost",
)


class DeliveryError(Exception):
    """The delivery failed, and no record may be counted as delivered. A later attempt may succeed."""


class RefusedError(DeliveryError):
    """The server was reached, but refused these records for an unknown reason. It may accept other records."""


class Outage:
    def __init__(self, alert: str, subject: str, advice: str, patience_s: float, clock: Clock) -> None:
        self.problem: str | None = None
        self._alert, self._subject, self._advice, self._patience_s = alert, subject, advice, patience_s
        self._lasted = Stopwatch(clock)

    def failed(self, problem: str, alerts: Alerts) -> float:
        """Record a failure. Returns the wait before the next try: a quarter of the outage so far, from 1 to 60 s."""
        if self.problem is None:
            self._lasted.reset()
        problem = storable_text(redacted(problem))
        if problem != self.problem:
            logger.warning("%s: %s", self._subject, problem)
        self.problem = problem
        if self._lasted.elapsed_s >= self._patience_s:
            alerts.set(self._alert, self._subject, f"{self._subject} fails: {problem}. {self._advice}")
        return min(max(1.0, self._lasted.elapsed_s / 4), _LONGEST_RETRY_S)

    def worked(self, alerts: Alerts) -> None:
        if self.problem:
            logger.info("%s works again", self._subject)
        self.problem = None
        alerts.clear(self._alert, self._subject)

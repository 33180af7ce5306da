"""Restarts a service that fails, so that a defect in one service does not stop the others."""

import contextlib
import logging
from collections.abc import Callable
from typing import Generic, TypeVar

from acquisition.clock import Clock
from daemon.errors import StationError
from daemon.runtime.alerts import Alerts
from daemon.runtime.service import AlertType
from daemon.runtime.stopwatch import Stopwatch

logger = logging.getLogger(__name__)

S = TypeVar("S")
T = TypeVar("T")

_LONGEST_PAUSE_S = 60.0
_RECOVERED_AFTER_S = 120.0

SERVICE_ALERT = AlertType(
    "service", "A part of the station failed because of a defect, and is restarted", "Report the defect, with the log"
)


class Supervised(Generic[S]):
    """Runs a service. If it raises an exception, it is passed to `abandon` and created again after a pause.

    The pause grows while the service keeps failing. A service that cannot be created at the start is retried in the
    same way. Until it has been created, `current` is None and `service` raises StationError.
    """

    def __init__(
        self,
        name: str,
        make: Callable[[], S],
        alerts: Alerts,
        clock: Clock,
        abandon: Callable[[S], object] = lambda _: None,
    ) -> None:
        self.current: S | None = None
        self.failed = False
        self._name, self._make, self._abandon, self._alerts = name, make, abandon, alerts
        self._since_failure, self._pause_s = Stopwatch(clock), 0.0
        try:
            self.current = make()
        except Exception as error:
            self.fail(error)

    @property
    def service(self) -> S:
        if self.current is None:
            raise StationError(f"the {self._name} service could not be started")
        return self.current

    @service.setter
    def service(self, service: S) -> None:
        self.current = service

    def run(self, action: Callable[[S], T]) -> T | None:
        """Return the result of `action`, or None if the service failed or is waiting for its restart."""
        if self.failed and self._since_failure.elapsed_s < self._pause_s:
            return None
        try:
            if self.failed:
                self.current, self.failed = self._make(), False
            result = action(self.service)
        except Exception as error:
            self.fail(error)
            return None
        if self._since_failure.elapsed_s > _RECOVERED_AFTER_S:
            self._pause_s = 0.0
            self._alerts.clear("service", self._name)
        return result

    def renew(self) -> None:
        """Create the service again at the next `run`, without an alert."""
        self.failed = True

    def fail(self, error: BaseException) -> None:
        logger.error("the %s service failed", self._name, exc_info=error)
        with contextlib.suppress(Exception):
            self._abandon(self.service)
        self.failed, self._pause_s = True, min(2 * self._pause_s or 0.5, _LONGEST_PAUSE_S)
        self._since_failure.reset()
        message = f"The {self._name} service failed ({error!r}) and is being started again. Check the log."
        self._alerts.set("service", self._name, message)

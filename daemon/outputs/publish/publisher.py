"""Feeds one destination from the store. Its cursors move only on acknowledgement."""

from collections.abc import Callable, Sequence

from acquisition.clock import Clock
from daemon.outputs.publish.destination import Destination
from daemon.outputs.publish.kind_queue import KindQueue
from daemon.records import RECORD_TYPES
from daemon.runtime.alerts import Alerts
from daemon.runtime.outage import DELIVERY_ALERT, DeliveryError, Outage
from daemon.runtime.service import AlertType
from daemon.runtime.stopwatch import Stopwatch
from daemon.storage.store.backlog import Backlog
from daemon.storage.store.store import Store

_IDLE_S = 1.0
_STALLED_S = 10.0
_BACKLOG_TREND_S = 1800.0


class Publisher:
    alert_types = (
        AlertType(
            "backlog",
            "The connection to a server works, but is too slow for the records that are waiting",
            "Leave `levels` and `histories` out of that server's `kinds`",
        ),
        AlertType(
            "rejected",
            "A server refuses some records, or a notification service refuses a message. These are set aside, and the"
            " others are still sent",
            "For records, remove the cause, then run `resend`. A message is tried again every hour for a day",
        ),
        DELIVERY_ALERT,
    )

    def __init__(
        self, name: str, destination: Destination, kinds: Sequence[str], patience_s: float, clock: Clock
    ) -> None:
        self.name, self.close, self._destination = name, destination.close, destination
        self._record_types = [record_type for kind, record_type in RECORD_TYPES.items() if kind in kinds]
        self._lanes = [KindQueue(name, destination, record_type, clock) for record_type in self._record_types]
        self._stalled: list[KindQueue] = []  # Their last turn failed slowly. The latest is last.
        advice = "Check the link, the server and the credentials. The records wait in the store."
        self._outage = Outage("delivery", name, advice, patience_s, clock)
        self._since_turn, self._since_count = Stopwatch(clock), Stopwatch(clock)
        self._waited: int | None = None

    @property
    def problem(self) -> str | None:
        return self._outage.problem

    def step(self, store: Store, alerts: Alerts) -> float:
        try:
            self._destination.connect()
            more = self._round(store)
            for lane in self._lanes:
                lane.tell_of_set_aside(store, alerts)
        except Exception as error:
            # Whatever it was, trying again is all that can be done.
            self._waited = None
            return self._outage.failed(_described(error), alerts)
        if failing := [lane for lane in self._lanes if lane.problem]:
            self._waited = None
            kinds = ", ".join(lane.record_type.kind for lane in failing)
            self._outage.failed(f"{failing[0].problem} ({kinds})", alerts)
        else:
            self._outage.worked(alerts)
            self._watch_backlog(store, alerts, more)
        return 0.0 if more else _IDLE_S

    def _round(self, store: Store) -> bool:
        """One turn for each kind, so that no kind holds up another; then one for old records.

        Returns whether more waits. Of the kinds that have stalled, only one gets a turn, and after the others.
        """
        lanes = [lane for lane in self._lanes if lane not in self._stalled]
        lanes += [lane for lane in self._stalled if not lane.is_resting][:1]
        more, working = False, []
        for lane in lanes:
            if not lane.is_resting:
                self._stalled = [each for each in self._stalled if each is not lane]
                if (outcome := self._turn(lane, lane.send_fresh, store)) is not None:
                    more |= outcome
                    working.append(lane)
                elif lane in self._stalled:
                    return more  # The whole server may hang, and the alert must not wait for every kind.
        return any(self._turn(lane, lane.send_old, store) for lane in working) or more

    def _turn(self, lane: KindQueue, send: Callable[[Store], bool], store: Store) -> bool | None:
        """None if it failed."""
        self._since_turn.reset()
        failures = lane.failures
        try:
            more = send(store)
        except Exception as error:
            lane.fail(_described(error))
            more = False
        if lane.failures == failures:
            return more
        if self._since_turn.elapsed_s > _STALLED_S:
            self._stalled.append(lane)
        return None

    def _watch_backlog(self, store: Store, alerts: Alerts, more: bool) -> None:
        if not more:
            self._waited = None
            alerts.clear("backlog", self.name)
        elif self._waited is None or self._since_count.elapsed_s > _BACKLOG_TREND_S:
            before, self._waited = self._waited, Backlog(store, self.name).waiting(self._record_types)
            self._since_count.reset()
            if before is not None and self._waited >= before:
                message = f"{self._waited} records wait for {self.name}, and they are not getting fewer."
                advice = "Check the link's speed, or leave levels and histories out of its `kinds`."
                alerts.set("backlog", self.name, f"{message} {advice}")


def _described(error: Exception) -> str:
    return str(error) if isinstance(error, DeliveryError) else repr(error)

"""Sends the store's records to one destination. A cursor advances only when the server has acknowledged them."""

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
        self._queues = [KindQueue(name, destination, record_type, clock) for record_type in self._record_types]
        self._stalled: list[KindQueue] = []  # The queues whose last turn was slow and failed, the most recent one last.
        advice = "Check the link, the server and the credentials. The records wait in the store."
        self._outage = Outage("delivery", name, advice, patience_s, clock)
        self._since_turn, self._since_count = Stopwatch(clock), Stopwatch(clock)
        self._last_backlog: int | None = None

    @property
    def problem(self) -> str | None:
        return self._outage.problem

    def step(self, store: Store, alerts: Alerts) -> float:
        try:
            self._destination.connect()
            more = self._round(store)
            for queue in self._queues:
                queue.tell_of_set_aside(store, alerts)
        except Exception as error:
            # Whatever the error was, the only remedy is to try again.
            self._last_backlog = None
            return self._outage.failed(_described(error), alerts)
        if failing := [queue for queue in self._queues if queue.problem]:
            self._last_backlog = None
            kinds = ", ".join(queue.record_type.kind for queue in failing)
            self._outage.failed(f"{failing[0].problem} ({kinds})", alerts)
        else:
            self._outage.worked(alerts)
            self._watch_backlog(store, alerts, more)
        return 0.0 if more else _IDLE_S

    def _round(self, store: Store) -> bool:
        """Give each kind one turn, so that no kind delays another. Then give one turn to the postponed records.

        Returns whether more records wait. Only one of the stalled kinds gets a turn, after all the others.
        """
        busy_kinds = Backlog(store, self.name).busy_kinds()
        busy = [queue for queue in self._queues if queue.record_type.kind in busy_kinds or queue.has_unfinished_work]
        queues = [queue for queue in busy if queue not in self._stalled]
        queues += [queue for queue in self._stalled if not queue.is_resting][:1]
        more, working = False, []
        for queue in queues:
            if not queue.is_resting:
                self._stalled = [each for each in self._stalled if each is not queue]
                if (outcome := self._turn(queue, queue.send_fresh, store)) is not None:
                    more |= outcome
                    working.append(queue)
                elif queue in self._stalled:
                    return more  # The whole server may hang. Do not delay the alert until every kind has timed out.
        return any(self._turn(queue, queue.send_old, store) for queue in working) or more

    def _turn(self, queue: KindQueue, send: Callable[[Store], bool], store: Store) -> bool | None:
        """Returns the result of `send`, or None if it failed."""
        self._since_turn.reset()
        failures = queue.failures
        try:
            more = send(store)
        except Exception as error:
            queue.fail(_described(error))
            more = False
        if queue.failures == failures:
            return more
        if self._since_turn.elapsed_s > _STALLED_S:
            self._stalled.append(queue)
        return None

    def _watch_backlog(self, store: Store, alerts: Alerts, more: bool) -> None:
        if not more:
            self._last_backlog = None
            alerts.clear("backlog", self.name)
        elif self._last_backlog is None or self._since_count.elapsed_s > _BACKLOG_TREND_S:
            before, self._last_backlog = self._last_backlog, Backlog(store, self.name).waiting(self._record_types)
            self._since_count.reset()
            if before is not None and self._last_backlog >= before:
                message = f"{self._last_backlog} records wait for {self.name}, and their number is not falling."
                advice = "Check the link's speed, or leave levels and histories out of its `kinds`."
                alerts.set("backlog", self.name, f"{message} {advice}")


def _described(error: Exception) -> str:
    return str(error) if isinstance(error, DeliveryError) else repr(error)

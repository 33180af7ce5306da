"""Feeds one destination from the store. Its cursors move only on acknowledgement."""

from collections.abc import Callable, Sequence
from functools import partial

from acquisition.clock import Clock
from daemon.publish.destination import DeliveryError, Destination, RefusedError, RejectedError, TooLargeError
from daemon.records import RECORD_TYPES, Alert, Record
from daemon.runtime.outage import Outage
from daemon.runtime.stopwatch import Stopwatch
from daemon.services.alerts import Alerts
from daemon.store.backlog import Backlog
from daemon.store.store import Entry, Store

_BATCH_RECORDS = 500
# Of a longer queue all but the newest are put off, and follow when fresh records leave room.
_LONGEST_QUEUE, _NEWEST = 4000, 1000
_IDLE_S = 1.0
_RETRY_REFUSED_S = 60.0
_BACKLOG_TREND_S = 1800.0


class Publisher:
    def __init__(
        self, name: str, destination: Destination, kinds: Sequence[str], patience_s: float, clock: Clock
    ) -> None:
        self.name, self.close, self._destination = name, destination.close, destination
        self._record_types = [record_type for kind, record_type in RECORD_TYPES.items() if kind in kinds]
        advice = "Check the link, the server and the credentials. The records wait in the store."
        self._outage = Outage("delivery", name, advice, patience_s, clock)
        self._batch_records = _BATCH_RECORDS
        self._refusals: dict[str, str] = {}
        self._since_refusals, self._since_count = Stopwatch(clock), Stopwatch(clock)
        self._waited: int | None = None

    @property
    def problem(self) -> str | None:
        return self._outage.problem

    def step(self, store: Store, alerts: Alerts) -> float:
        try:
            more = self._round(store, alerts)
        except Exception as error:
            # Whatever it was, trying again is all that can be done.
            self._waited = None
            return self._outage.failed(str(error) if isinstance(error, DeliveryError) else repr(error), alerts)
        if self._refusals:
            self._outage.failed(f"{next(iter(self._refusals.values()))} ({', '.join(self._refusals)})", alerts)
        else:
            self._outage.worked(alerts)
            self._watch_backlog(store, alerts, more)
        return 0.0 if more else _IDLE_S

    def _round(self, store: Store, alerts: Alerts) -> bool:
        """One batch of each kind, so that no kind holds up another; then old ones. Returns whether more waits."""
        self._destination.connect()
        if self._since_refusals.lap(_RETRY_REFUSED_S):
            self._refusals.clear()
        backlog, cursors, more = Backlog(store, self.name), store.cursors(self.name), False
        allowed = [each for each in self._record_types if each.kind not in self._refusals]
        for record_type in allowed:
            cursor, last_id = cursors.get(record_type.kind, 0), store.last_id(record_type)
            if last_id - cursor > _LONGEST_QUEUE and record_type is not Alert:  # Alerts make sense only in order.
                backlog.put_off(record_type, cursor + 1, cursor := last_id - _NEWEST)
            if last_id > cursor and (entries := store.after(record_type, cursor, self._batch_records)):
                settled = self._deliver(entries, partial(store.advance, self.name), alerts, newest=True)
                more |= record_type.kind not in self._refusals and not (settled and entries[-1].id >= last_id)
        for record_type in allowed:
            if record_type.kind not in self._refusals and (entries := backlog.oldest(record_type, self._batch_records)):
                self._deliver(entries, backlog.settle, alerts, newest=False)
                return True
        return more

    def _deliver(
        self,
        entries: Sequence[Entry[Record]],
        settle: Callable[[Sequence[Entry[Record]], str | None], None],
        alerts: Alerts,
        newest: bool,
    ) -> bool:
        """Returns whether these are done with."""
        kind = entries[0].record.kind
        try:
            self._destination.send(entries, newest=newest)
        except RefusedError as error:
            self._refusals[kind] = str(error)
            return False
        except (RejectedError, TooLargeError) as error:
            if isinstance(error, TooLargeError) and len(entries) > 1:
                self._batch_records = len(entries) // 2
                return False
            settle(entries, str(error))
            advice = "The records are set aside in the store. Remove the cause, then run `farfield resend`."
            alerts.set("rejected", f"{self.name}: {kind}", f"{error}. {advice}")
        else:
            settle(entries, None)
            alerts.clear("rejected", f"{self.name}: {kind}", "Records are accepted again")
        return True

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

"""The queue of one kind of record for one destination. It pauses and retries without delaying other kinds."""

from functools import partial

from acquisition.clock import Clock
from daemon.outputs.publish.batch_splitting import BatchSplitter, Entries
from daemon.outputs.publish.destination import Destination, TooLargeError
from daemon.records import Alert, Record
from daemon.records.text import storable_text
from daemon.redaction import redacted
from daemon.runtime.alerts import Alerts
from daemon.runtime.outage import DeliveryError
from daemon.runtime.stopwatch import Stopwatch
from daemon.storage.store.backlog import Backlog, first_entries
from daemon.storage.store.store import Store

_BATCH_RECORDS = 500
# If the queue is longer than `_LONGEST_QUEUE`, only the newest records are sent now. The older ones are postponed, and
# sent in the turns between fresh records.
_LONGEST_QUEUE, _NEWEST = 4000, 1000
_REQUESTS_IN_A_TURN = 10
_LONGEST_REST_S = 60.0
_PRIME = 7919  # Steps of this size reach every record of a batch.


class KindQueue:
    def __init__(self, name: str, destination: Destination, record_type: type[Record], clock: Clock) -> None:
        self._name, self._destination, self.record_type = name, destination, record_type
        self.problem: str | None = None
        self.failures = 0
        self._batch_records = _BATCH_RECORDS
        self._splitter: BatchSplitter | None = None
        self._setbacks, self._since_setback = 0, Stopwatch(clock)
        self._may_have_set_aside = True

    @property
    def is_resting(self) -> bool:
        """Whether the queue is pausing: no pause after the first setback, then 1, 2, 4 ... seconds."""
        if self._setbacks < 2:
            return False
        return self._since_setback.elapsed_s < min(2 ** min(self._setbacks - 2, 10), _LONGEST_REST_S)

    @property
    def has_unfinished_work(self) -> bool:
        return self._splitter is not None or self.problem is not None

    def fail(self, problem: str) -> None:
        self.problem = problem
        self.failures += 1
        self._note_setback()

    def send_fresh(self, store: Store) -> bool:
        """Take one turn at sending the records after the cursor. Returns whether more can be sent right away."""
        backlog, last_id = Backlog(store, self._name), store.last_id(self.record_type)
        if self._splitter is None:
            cursor = store.cursors(self._name).get(self.record_type.kind, 0)
            if last_id <= cursor:
                return False
            if self.record_type is not Alert:  # Alerts make sense only in order.
                newest_id = self._stored_id_up_to(store, last_id)
                if newest_id - cursor > _LONGEST_QUEUE:
                    backlog.put_off(self.record_type, cursor + 1, newest_id - _NEWEST)
            if not self._begin(store, backlog.fresh(self.record_type, self._batch_records), newest=True):
                return False
        if not self._send(store):
            return False
        return self._splitter is not None or store.cursors(self._name).get(self.record_type.kind, 0) < last_id

    def send_old(self, store: Store) -> bool:
        """Take one turn at sending the postponed records. Returns whether it made progress."""
        if self._splitter is not None:
            return False  # The unfinished batch continues in the next `send_fresh`.
        entries = Backlog(store, self._name).oldest(self.record_type, self._batch_records)
        if not entries and store.last_id(self.record_type) <= store.cursors(self._name).get(self.record_type.kind, 0):
            self.problem = None  # Nothing waits any more. The records that failed may have been deleted.
        return self._begin(store, entries, newest=False) and self._send(store)

    def tell_of_set_aside(self, store: Store, alerts: Alerts) -> None:
        """Raise the `rejected` alert while records are set aside. Clear it when all are delivered or deleted."""
        backlog, subject = Backlog(store, self._name), f"{self._name}: {self.record_type.kind}"
        if not self._may_have_set_aside and not alerts.is_raised("rejected", subject):
            return
        self._may_have_set_aside = False
        if (reason := backlog.rejection(self.record_type)) is not None:
            advice = "The records are set aside in the store. Remove the cause, then run `farfield resend`."
            alerts.set("rejected", subject, f"{reason}. {advice}")
        elif not backlog.undelivered(self.record_type)[1] or not backlog.waiting([self.record_type]):
            alerts.clear("rejected", subject, "No records are set aside any more")

    def _begin(self, store: Store, entries: Entries, *, newest: bool) -> bool:
        if entries:
            self._splitter = BatchSplitter(entries, partial(self._witnesses, store, entries), newest=newest)
        return bool(entries)

    def _send(self, store: Store) -> bool:
        """Returns False if the records have to wait."""
        splitter, self._splitter = self._splitter, None
        assert splitter
        try:
            finished = splitter.run(self._destination, _REQUESTS_IN_A_TURN)
        except DeliveryError:
            if splitter.requests:  # If no request was answered, start a new batch: it may hold newer records.
                self._splitter = splitter
            raise
        if not finished:
            self._splitter = splitter
        elif isinstance(splitter.failure, TooLargeError) and len(splitter.entries) > 1:
            self._batch_records = len(splitter.entries) // 2
        elif splitter.failure:
            self.fail(str(splitter.failure))
            return False
        else:
            self._settle(store, splitter)
        return True

    def _settle(self, store: Store, splitter: BatchSplitter) -> None:
        backlog, entries = Backlog(store, self._name), splitter.entries
        rejections = {each: storable_text(redacted(str(refusal))) for each, refusal in splitter.refused.items()}
        if splitter.newest:
            backlog.advance(entries, rejections)
        else:
            backlog.settle(entries, rejections=rejections)
        self.problem = None
        self._may_have_set_aside |= bool(rejections)
        if rejections and splitter.newest and len(entries) < self._batch_records and self.record_type is not Alert:
            # Pause to collect a full batch. Splitting it takes fewer requests than splitting a small batch every
            # second.
            self._note_setback()
        else:
            self._setbacks = 0
        # Let the batch size grow again, so that one large record does not keep it small permanently.
        self._batch_records = min(self._batch_records + 1 + self._batch_records // 16, _BATCH_RECORDS)

    def _note_setback(self) -> None:
        self._setbacks += 1
        self._since_setback.reset()

    def _witnesses(self, store: Store, entries: Entries) -> Entries:
        """Records with which to test whether the server accepts any record of this kind.

        These are the newest record, and two others that change with each failure. If the batch is only the newest
        record, the record before it is used.
        """
        first_id, last_id, offset = entries[0].id, store.last_id(self.record_type), _PRIME * self.failures
        later_id = first_id + (offset + (last_id - first_id) // 2) % (last_id - first_id + 1)
        found = [
            *self._stored_up_to(store, last_id),
            entries[offset % len(entries)],
            *self._stored_up_to(store, later_id),
        ]
        others = {entry.id: entry for entry in found if len(entries) > 1 or entry.id != first_id}
        return list(others.values()) or self._stored_up_to(store, first_id - 1)

    def _stored_up_to(self, store: Store, last_id: int) -> Entries:
        stored_id = self._stored_id_up_to(store, last_id)
        return first_entries(store, self.record_type, (stored_id, stored_id), 1)

    def _stored_id_up_to(self, store: Store, last_id: int) -> int:
        query = f"SELECT max(id) FROM {self.record_type.kind} WHERE id <= ?"
        return int(store.connection.execute(query, [last_id]).fetchone()[0] or 0)

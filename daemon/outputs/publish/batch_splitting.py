"""Sends a batch of records. If the server refuses the batch, finds the records that cause the refusal.

A refusal with a known error text is trusted at once. Any other refusal may come from a proxy, a wrong port or a
temporary fault. It is trusted only if it happens three times, each time just after the server has accepted another
record of the same kind.
"""

from collections import defaultdict
from collections.abc import Callable, Generator, Hashable, Iterable, Sequence
from typing import NamedTuple, TypeVar

from daemon.outputs.publish.destination import Destination, RejectedError, TooLargeError
from daemon.records import Record
from daemon.runtime.outage import RefusedError
from daemon.storage.store.store import Entry

Entries = Sequence[Entry[Record]]
Refusal = RefusedError | RejectedError | TooLargeError

# If this many records of a group are each refused when sent alone, the whole group counts as refused. Otherwise a
# server that accepts no record at all would get two requests for every record.
_SAMPLES = 16
_CONFIRMATIONS = 2


class _Request(NamedTuple):
    entries: Entries
    newest: bool


_T = TypeVar("_T")
_Plan = Generator[_Request, Refusal | None, _T]  # A generator that yields requests and receives their outcomes.


class BatchSplitter:
    """`witnesses` returns a few records of the same kind. They are sent to test whether the server accepts any."""

    def __init__(self, entries: Entries, witnesses: Callable[[], Entries], *, newest: bool) -> None:
        self.entries, self.newest, self._witnesses = entries, newest, witnesses
        self.refused: dict[int, Refusal] = {}  # by id
        # If set, the records that cause the refusal are unknown, and the whole batch must wait.
        self.failure: Refusal | None = None
        self.requests = 0
        self._accepted: Entry[Record] | None = None
        self._delivered_id = 0
        self._plan = self._send_batch()
        self._request: _Request | None = next(self._plan)

    def run(self, destination: Destination, most_requests: int) -> bool:
        """Returns whether the batch is finished. After a DeliveryError, the next call repeats the failed request."""
        for _ in range(most_requests):
            if self._request is None:
                break
            refusal: Refusal | None = None
            try:
                destination.send(self._request.entries, newest=self._request.newest)
            except (RefusedError, RejectedError, TooLargeError) as error:
                refusal = error
            self.requests += 1
            try:
                self._request = self._plan.send(refusal)
            except StopIteration:
                self._request = None
        return self._request is None

    def _send_batch(self) -> _Plan[None]:
        suspects = self.entries
        refusal = yield from self._deliver(suspects)
        if isinstance(refusal, TooLargeError) and len(suspects) > 1:
            self.failure = refusal
            return
        if isinstance(refusal, RejectedError):
            yield from self._narrow(suspects, refusal)
        elif refusal:
            self.refused = {entry.id: refusal for entry in suspects}
        for _ in range(1 + _CONFIRMATIONS):
            suspects = [
                each for each in suspects if isinstance(self.refused.get(each.id), RefusedError | TooLargeError)
            ]
            if not suspects:
                return
            if not (yield from self._accepts_another_record()):
                self.failure = self.refused[suspects[0].id]
                return
            for entry in suspects:
                del self.refused[entry.id]
            if refusal := (yield from self._deliver(suspects)):
                yield from self._narrow(suspects, refusal)

    def _accepts_another_record(self) -> _Plan[bool]:
        for entry in [self._accepted] if self._accepted else self._witnesses():
            if (yield from self._try(entry)) is None:
                return True
        return False

    def _narrow(self, entries: Entries, refusal: Refusal) -> _Plan[None]:
        """Find the refused records among `entries`.

        Groups of similar records are tested first, because a field type conflict or a forbidden topic affects records
        all over the batch.
        """
        for group_key in (lambda _: None, _empty_fields, _key):
            for group in _groups(self._unrefused(entries), group_key):
                yield from self._sample(group)
        rest = self._unrefused(entries)
        yield from self._halve(rest, refusal if len(rest) == len(entries) else None)

    def _halve(self, entries: Entries, refusal: Refusal | None = None) -> _Plan[None]:
        if not entries or not (refusal := refusal or (yield from self._deliver(entries))):
            return
        if len(entries) == 1:
            self.refused[entries[0].id] = refusal
            return
        yield from self._sample(entries)
        for half in (entries[: len(entries) // 2], entries[len(entries) // 2 :]):
            yield from self._halve(self._unrefused(half))

    def _sample(self, group: Entries) -> _Plan[None]:
        if len(group) <= _SAMPLES:
            return
        for entry in _samples(group):
            if (refusal := (yield from self._try(entry))) is None:
                return
            self.refused[entry.id] = refusal
        self.refused |= {entry.id: self.refused[group[0].id] for entry in self._unrefused(group)}

    def _deliver(self, entries: Entries) -> _Plan[Refusal | None]:
        refusal = yield _Request(entries, self.newest and entries[0].id > self._delivered_id)
        if refusal is None and entries[-1].id > self._delivered_id:
            self._accepted, self._delivered_id = entries[-1], entries[-1].id
        return refusal

    def _try(self, entry: Entry[Record]) -> _Plan[Refusal | None]:
        """Send one record as a test. This is out of order, so the record is sent again later in its proper place."""
        refusal = yield _Request([entry], newest=False)
        if refusal is None:
            self._accepted = self._accepted or entry
        return refusal

    def _unrefused(self, entries: Entries) -> Entries:
        return [entry for entry in entries if entry.id not in self.refused]


def _empty_fields(record: Record) -> Hashable:
    return tuple(
        tuple(each is None for each in value) if isinstance(value, tuple) else value is None
        for value in vars(record).values()
    )


def _key(record: Record) -> Hashable:
    return tuple(getattr(record, name) for name in record.key)


def _groups(entries: Entries, group_key: Callable[[Record], Hashable]) -> Iterable[Entries]:
    groups = defaultdict(list)
    for entry in entries:
        groups[group_key(entry.record)].append(entry)
    return groups.values()


def _samples(group: Entries) -> Entries:
    """Pick records that differ as much as possible: first and last, one of each similar group, then evenly spaced."""
    one_per_group = [each[len(each) // 2] for group_key in (_empty_fields, _key) for each in _groups(group, group_key)]
    spread = [group[index * len(group) // _SAMPLES] for index in range(_SAMPLES)]
    return list({entry.id: entry for entry in (group[0], group[-1], *one_per_group, *spread)}.values())[:_SAMPLES]

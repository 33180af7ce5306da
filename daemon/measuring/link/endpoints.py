"""The two endpoints of a link.

The receiver requests the records of the slots that it has recorded, and the source answers from its store. So a record
arrives however long an endpoint or the broker was offline. A message can silence the source, but nothing in a message
is ever used to play a sound.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable

from acquisition.clock import Clock
from daemon.config.schema import Config
from daemon.measuring.clock.trusted_time import TrustedTime
from daemon.measuring.link.messages import (
    LARGEST_LETTER_BYTES,
    MOST_ANSWERED,
    MOST_WANTED,
    UNUSABLE,
    Arrived,
    BadMessageError,
    LinkMessage,
    Transport,
    read_what_is_usable,
    stand_in,
    unfit_to_send,
)
from daemon.measuring.shot.signals import schedule_version
from daemon.records import Delay, Direction, Excess, Reception, Transmission
from daemon.records.text import iso_time
from daemon.runtime.alerts import Alerts
from daemon.runtime.service import AlertType, Service
from daemon.runtime.stopwatch import Stopwatch
from daemon.storage.store.saved_state import Marker
from daemon.storage.store.store import Store

_RESEND_EVERY_S = 60.0
_HOLD_FILE = "link-hold"


class Endpoint(Service, ABC):
    name = "link"
    remembers_records = True
    alert_types = (
        AlertType(
            "peer",
            "No message has come from the other computer of the link",
            "Check its power, its network and the broker's access list. The shots are completed later",
        ),
        AlertType(
            "link_config",
            "The two computers of the link have different tones or times, so shots give no results",
            "Make `[path]`, `[source]` and `[shot]` the same on both",
        ),
        AlertType(
            "link_message", "A message on the link was refused", "Check who may write to the other computer's topic"
        ),
        AlertType(
            "link_record",
            "The source's record of one shot cannot be used, so that shot has no results",
            "Look at the source computer's log",
        ),
    )

    def __init__(
        self,
        config: Config,
        mailbox: Transport,
        store: Store,
        alerts: Alerts,
        clock: Clock,
        time: TrustedTime | None = None,
    ) -> None:
        assert config.link
        self._time = time or TrustedTime(clock)
        self._link, self._transport, self._store, self._alerts = config.link, mailbox, store, alerts
        self._version, self._timeout_s = schedule_version(config), config.alerts.peer_silent_after_s
        self._since_received, self._since_posted = Stopwatch(clock), Stopwatch(clock)
        self._posted: LinkMessage | None = None
        alerts.keep_only([each.name for each in self.alert_types], [config.link.peer])

    @property
    def held(self) -> bool:
        """Whether the other endpoint asks for silence."""
        return False

    @property
    def awaited_shots(self) -> int:
        return 0

    def step(self) -> None:
        peer = self._link.peer
        for arrived in self._transport.take():
            try:
                self._receive(read_what_is_usable(arrived.payload), arrived)
            except BadMessageError as error:
                message = f"A message from {peer} was refused: {error}. Check who may write to its topic."
                self._alerts.set("link_message", peer, message)
        if self._since_received.elapsed_s > self._timeout_s:
            message = (
                f"Nothing has come from {peer} for {self._timeout_s:g} s. Check its power, its link and the broker."
            )
            self._alerts.set("peer", peer, f"{message} Shots are completed when it returns.")
        outgoing = self._compose()
        if self._since_posted.lap(min(_RESEND_EVERY_S, self._timeout_s / 3)) or outgoing != self._posted:
            self._posted = outgoing
            stamped = outgoing.model_copy(update={"time_s": self._time.claimed_s()})
            self._transport.post(stamped.model_dump_json(exclude_none=True).encode())

    def _receive(self, received: LinkMessage, arrived: Arrived) -> None:
        peer = self._link.peer
        if received.role == self._link.role:
            raise BadMessageError(f"it is a {received.role} too")
        self._alerts.clear("link_message", peer)
        if arrived.fresh:
            self._since_received.reset()
            self._alerts.clear("peer", peer)
            if received.time_s is not None and arrived.time_s is not None:
                # Only the receiver may trust its clock because of a message. If the source did, a message could raise
                # its power.
                self._time.compare_with_peer(received.time_s - arrived.time_s, may_vouch=self._link.role == "receiver")
        differs = (
            f"{peer} has other tones or times, so its shots give no results. "
            "Check [path], [source] and [shot] at both ends."
        )
        self._alerts.update("link_config", peer, None if received.schedule_version == self._version else differs)
        self._read(received)

    @abstractmethod
    def _read(self, received: LinkMessage) -> None: ...

    @abstractmethod
    def _compose(self) -> LinkMessage: ...


class SourceEndpoint(Endpoint):
    def __init__(
        self,
        config: Config,
        mailbox: Transport,
        store: Store,
        alerts: Alerts,
        clock: Clock,
        time: TrustedTime | None = None,
    ) -> None:
        super().__init__(config, mailbox, store, alerts, clock, time)
        self._receiver_message: LinkMessage | None = None
        self._answer: tuple[int, LinkMessage] | None = None  # (id of the last transmission at that time, answer)
        self._hold = Marker(store.path.parent / _HOLD_FILE)
        self._asked_to_hold = self._hold.is_set

    @property
    def held(self) -> bool:
        """The request expires when the receiver stops sending messages, because shots do not need the link."""
        return self._asked_to_hold and self._since_received.elapsed_s <= self._timeout_s

    def step(self) -> None:
        super().step()
        self._hold.set(self.held)

    def _read(self, received: LinkMessage) -> None:
        self._receiver_message, self._answer, self._asked_to_hold = received, None, received.hold

    def _compose(self) -> LinkMessage:
        last_id = self._store.last_id(Transmission)
        if self._answer is None or self._answer[0] != last_id:
            self._answer = last_id, self._look_up(self._receiver_message.wanted if self._receiver_message else ())
        return self._answer[1]

    def _look_up(self, wanted: tuple[float, ...]) -> LinkMessage:
        last = self._store.last(Transmission)
        found: list[Transmission] = []
        unknown, room_bytes = [], LARGEST_LETTER_BYTES // 2
        for slot_s in wanted:
            records = [_made_sendable(each) for each in self._store.at(Transmission, slot_s)[:1]]
            room_bytes -= sum(len(record.model_dump_json()) for record in records)
            if room_bytes < 0 or len(found) == MOST_ANSWERED:
                break
            found += records
            if not records and last and slot_s < last.time_s:
                unknown.append(slot_s)
        return LinkMessage(
            role="source", schedule_version=self._version, transmissions=tuple(found), unknown=tuple(unknown)
        )


def _made_sendable(record: Transmission) -> Transmission:
    """Shorten or replace an invalid record. The receiver would refuse the whole message because of it."""
    if record.status != "sent" and unfit_to_send(record):
        record = Transmission(time_s=record.time_s, status=record.status, reason=(record.reason or "")[:500])
    problem = unfit_to_send(record)
    return stand_in(record.time_s, problem) if problem else record


class ReceiverEndpoint(Endpoint):
    """`complete` is called once for each transmission.

    It stages the transmission together with its results, so that both are stored or neither.
    """

    record_types = (Transmission, Excess, Delay, Direction)

    def __init__(
        self,
        config: Config,
        mailbox: Transport,
        store: Store,
        alerts: Alerts,
        clock: Clock,
        complete: Callable[[Transmission], None],
        wants_silence: Callable[[], bool],
        time: TrustedTime | None = None,
    ) -> None:
        super().__init__(config, mailbox, store, alerts, clock, time)
        self._complete, self._wants_silence = complete, wants_silence
        self._last_id = store.last_id(Reception)
        staged = {record.time_s for record in store.staged if isinstance(record, Transmission)}
        self._wanted = set(store.times_without(Reception, Transmission)) - staged
        self._answered: dict[float, Transmission] = {}

    @property
    def awaited_shots(self) -> int:
        return len(self._wanted)

    def step(self) -> None:
        for entry in self._store.after(Reception, self._last_id):
            self._last_id = entry.id
            if not self._store.at(Transmission, entry.record.time_s):
                self._wanted.add(entry.record.time_s)
        super().step()
        if self._answered:  # Complete one shot per step, so that the loop stays fast.
            _, transmission = self._answered.popitem()
            self._wanted.remove(transmission.time_s)
            self._complete_shot(transmission)

    def _complete_shot(self, sent: Transmission) -> None:
        try:
            self._complete(sent)
        except (ArithmeticError, AssertionError, LookupError, ValueError) as error:
            sent = stand_in(sent.time_s, repr(error)[:200])
            self._store.add(sent)
        if sent.reason and sent.reason.startswith(UNUSABLE):
            message = f"The shot of {iso_time(sent.time_s)} has no results: {sent.reason}. Check the source's log."
            self._alerts.set("link_record", self._link.peer, message)
        elif sent.status == "sent":
            self._alerts.clear("link_record", self._link.peer, "A later shot was completed")

    def _read(self, received: LinkMessage) -> None:
        reason = "the source has no record of this slot"
        unknown = (Transmission(time_s=slot_s, status="skipped", reason=reason) for slot_s in received.unknown)
        self._answered |= {
            each.time_s: each for each in (*unknown, *received.transmissions) if each.time_s in self._wanted
        }

    def _compose(self) -> LinkMessage:
        # Keep the request unchanged until all received answers have been processed.
        wanted = self._posted.wanted if self._answered and self._posted else sorted(self._wanted, reverse=True)
        return LinkMessage(
            role="receiver",
            schedule_version=self._version,
            hold=self._wants_silence(),
            wanted=tuple(wanted[:MOST_WANTED]),
        )

"""Whether the clock can be trusted. The power limits, retention, the link and the alerts all depend on this.

A plausible date proves nothing: after a power cut, a computer without a battery clock continues from the time that it
last saved. So the time is trusted only if a time source, a battery clock or the link's peer has confirmed it since the
computer started, and the clock has not been stepped since. A step shows as a change of the boot time, which is the
clock's reading minus the uptime.
"""

from collections import deque
from typing import Any, Literal, NamedTuple

from pydantic import BaseModel

from acquisition.clock import Clock, is_plausible, uptime
from acquisition.clock_state import ClockState
from daemon.records.base import clock_fields
from daemon.storage.store.saved_state import SavedState
from daemon.storage.store.store import Store

Basis = Literal["synchronised", "battery", "peer"]

LARGEST_DRIFT = 100e-6  # of a quartz clock outdoors
SMALLEST_STEP_S = 2.0
LARGEST_DOUBT_S = 900.0
_SYNCHRONISED_WITHIN_S = 10.0  # chrony calls a clock synchronised while it is still slewing a large offset away.
_JUMP_ACCEPTED_AFTER_S = 86400
_PEER_AGREES_WITHIN_S, _PEER_DIFFERS_FROM_S = 3.0, 10.0  # This allows for a message's travel time.
_PEER_READINGS = 3
_SAVE_EVERY_S = 600


class Trust(NamedTuple):
    """The clock at one moment. If it is trusted, it is within `doubt_s` of UTC; if not, `problem` says why."""

    now_s: float
    boot_id: str
    uptime_s: float
    state: ClockState
    basis: Basis | None = None
    doubt_s: float | None = None
    problem: str | None = None

    @property
    def trusted(self) -> bool:
        return self.basis is not None

    @property
    def boot_time_s(self) -> float:
        return self.now_s - self.uptime_s

    @property
    def record_fields(self) -> dict[str, Any]:
        return clock_fields(self.state) | {"clock_trusted": self.trusted, "clock_doubt_s": self.doubt_s}


class _Anchor(BaseModel):
    """The last moment at which the clock was confirmed, and by what."""

    basis: Basis
    boot_id: str
    boot_time_s: float
    uptime_s: float
    error_s: float


class _Memory(BaseModel):
    anchor: _Anchor | None = None
    jumped_at_uptime_s: float | None = None
    # The id of a boot in which the battery clock started earlier than the last confirmed time.
    behind_in_boot: str | None = None
    peer_differs_by_s: float | None = None


class TrustedTime:
    """With a `store`, the time stays trusted across a restart of the daemon, but never across a reboot."""

    def __init__(self, clock: Clock, store: Store | None = None, *, battery_clock: bool = False) -> None:
        self._clock, self._battery_clock = clock, battery_clock
        self._saved = SavedState(store, "time", _Memory)
        self._memory = self._saved.value
        self._saved_uptime_s = 0.0
        self._boot_time_s: float | None = None
        self._peer_ahead_s: deque[float] = deque(maxlen=_PEER_READINGS)

    def read(self) -> Trust:
        now = self._reading()
        if self._boot_time_s is not None and abs(now.boot_time_s - self._boot_time_s) > SMALLEST_STEP_S:
            self._remember(behind_in_boot=None, jumped_at_uptime_s=None)  # The clock was set, so it is checked again.
        self._boot_time_s = now.boot_time_s
        now = self._judge(now)
        if self._is_disputed(now):
            problem = f"it is {abs(self._memory.peer_differs_by_s or 0):.0f} s from the other computer's clock"
            return now._replace(basis=None, doubt_s=None, problem=problem)
        return now

    def save(self) -> None:
        self._saved.save()

    def claimed_s(self) -> float | None:
        """The time to send to the link's peer, or None if this clock is not trusted without the peer.

        A disagreement with the peer is ignored here, so that both computers keep sending their time and both detect it.
        """
        now = self._judge(self._reading())
        return now.now_s if now.basis in ("synchronised", "battery") else None

    def compare_with_peer(self, ahead_s: float, may_vouch: bool) -> None:
        """Record that the peer's clock is `ahead_s` ahead of ours.

        With `may_vouch`, agreement makes our time trusted.
        """
        self._peer_ahead_s.append(ahead_s)
        if abs(ahead_s) < _PEER_AGREES_WITHIN_S:
            self._remember(peer_differs_by_s=None)
            now = self.read()
            if may_vouch and now.basis in (None, "peer") and is_plausible(now.now_s):
                self._anchor_at(now, "peer", _PEER_AGREES_WITHIN_S + abs(ahead_s))
        elif len(self._peer_ahead_s) == _PEER_READINGS and min(map(abs, self._peer_ahead_s)) > _PEER_DIFFERS_FROM_S:
            self._remember(peer_differs_by_s=self._memory.peer_differs_by_s or ahead_s)

    def forget_peer(self) -> None:
        self._remember(peer_differs_by_s=None)

    def _reading(self) -> Trust:
        # Read the state before the time. A clock step between the two reads then shows in this reading.
        state, (boot_id, uptime_s) = self._clock.state(), uptime(self._clock)
        return Trust(self._clock.now_s(), boot_id, uptime_s, state)

    def _is_disputed(self, now: Trust) -> bool:
        return now.basis in ("battery", "peer") and self._memory.peer_differs_by_s is not None

    def _judge(self, now: Trust) -> Trust:
        if not is_plausible(now.now_s):
            return now._replace(problem="its date is implausible")
        error_s = abs(now.state.offset_s or 0) + (now.state.error_s or 0)
        if now.state.synchronised and error_s < _SYNCHRONISED_WITHIN_S:
            return self._confirm(now, "synchronised", error_s)
        anchor, problem = self._anchor_of_this_boot(now), "it has not been synchronised since the computer started"
        if anchor and anchor.basis != "battery":
            step_s = abs(now.boot_time_s - anchor.boot_time_s)
            doubt_s = anchor.error_s + step_s + LARGEST_DRIFT * (now.uptime_s - anchor.uptime_s)
            if step_s <= SMALLEST_STEP_S and doubt_s <= LARGEST_DOUBT_S:
                return now._replace(basis=anchor.basis, doubt_s=doubt_s)
            problem = (
                "it was set without a time source"
                if step_s > SMALLEST_STEP_S
                else "it has had no time source for months"
            )
        if not self._battery_clock:
            return now._replace(problem=problem)
        last = self._memory.anchor
        if last and not anchor and now.now_s < last.boot_time_s + last.uptime_s - LARGEST_DOUBT_S:
            self._remember(behind_in_boot=now.boot_id)
        if self._memory.behind_in_boot == now.boot_id:
            return now._replace(problem="it went back while the computer was off, so its battery may be empty")
        return self._confirm(now, "battery", 0.0)

    def _confirm(self, now: Trust, basis: Basis, error_s: float) -> Trust:
        """Trust the time, unless it has jumped far. Such a jump is accepted only after a day.

        A time source can be wrong too, for example when a GPS receiver's week number rolls over.
        """
        anchor = self._anchor_of_this_boot(now)
        if anchor and (anchor.basis == "synchronised" or basis == "battery"):
            jump_s = now.boot_time_s - anchor.boot_time_s
            if abs(jump_s) > LARGEST_DOUBT_S + LARGEST_DRIFT * (now.uptime_s - anchor.uptime_s):
                since_s = self._memory.jumped_at_uptime_s or now.uptime_s
                self._remember(jumped_at_uptime_s=since_s)
                if now.uptime_s - since_s < _JUMP_ACCEPTED_AFTER_S:
                    return now._replace(problem=f"it jumped by {jump_s:+.0f} s, which is accepted only after a day")
        self._anchor_at(now, basis, error_s)
        return now._replace(basis=basis, doubt_s=error_s)

    def _anchor_of_this_boot(self, now: Trust) -> _Anchor | None:
        anchor = self._memory.anchor
        return anchor if anchor and anchor.boot_id == now.boot_id and anchor.uptime_s <= now.uptime_s else None

    def _anchor_at(self, now: Trust, basis: Basis, error_s: float) -> None:
        old = self._anchor_of_this_boot(now)
        is_new = old is None or old.basis != basis or abs(old.boot_time_s - now.boot_time_s) > SMALLEST_STEP_S
        if is_new or now.uptime_s - self._saved_uptime_s > _SAVE_EVERY_S:
            self._saved_uptime_s = now.uptime_s
            self._saved.note_change()
        self._memory.anchor = _Anchor(
            basis=basis, boot_id=now.boot_id, boot_time_s=now.boot_time_s, uptime_s=now.uptime_s, error_s=error_s
        )
        self._remember(jumped_at_uptime_s=None)

    def _remember(self, **values: float | str | None) -> None:
        for name, value in values.items():
            if getattr(self._memory, name) != value:
                setattr(self._memory, name, value)
                self._saved.note_change()

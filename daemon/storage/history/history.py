"""Which set-up the station had at each time."""

import math
from bisect import bisect_right
from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise
from pathlib import Path
from typing import Self

from daemon.config.changes import Change
from daemon.records import Excess, Rollup, StoredConfig
from daemon.records.text import iso_time
from daemon.storage.history.inherited import inherited_setups
from daemon.storage.history.setup import Setup, effect_of
from daemon.storage.store.columns import Span
from daemon.storage.store.site_facts import SiteFacts
from daemon.storage.store.store import Store
from daemon.storage.store.tables import POSSIBLE_TIMES_S, reason_in

_MOST_NAMED_CHANGES = 6
_MINUTE_S, _LONGEST_WINDOW_S = 60, 3600


class SetupHistory:
    """`setups` is in the order of time, and never empty. The first one also holds for all time before it."""

    def __init__(self, setups: Sequence[Setup]) -> None:
        self.setups = list(setups)
        self._changes_s = [each.time_s for each in self.setups[1:]]

    @classmethod
    def load(cls, store: Store, archive_roots: Sequence[Path] = ()) -> Self:
        """`archive_roots` are further places to search, if the store is from before configs were stored."""
        setups = stored_setups(store)
        if not setups:
            return cls(inherited_setups(store, archive_roots) or [Setup(0, "assumed", None, SiteFacts.load(store))])
        first = setups[0]
        if first.origin == "start" and (earlier_s := _first_result_s(store, before_s=first.time_s)) is not None:
            setups.insert(0, _unknown(earlier_s, first))
        return cls(setups)

    @property
    def station_names(self) -> list[str]:
        return list(dict.fromkeys(each.facts.station for each in self.setups))

    def at(self, time_s: float) -> Setup:
        return self.setups[bisect_right(self._changes_s, time_s)]

    def within(self, span: Span) -> list[tuple[Span, Setup]]:
        """Each set-up with its part of the span."""
        parts = (span.within(Span(*edges_s)) for edges_s in pairwise([-math.inf, *self._changes_s, math.inf]))
        return [(part, each) for part, each in zip(parts, self.setups, strict=True) if part.start_s < part.end_s]

    def changes(self, span: Span) -> Iterator[tuple[float, Change]]:
        """The changes inside the span, each with its time."""
        for old, new in _successions([each for _, each in self.within(span)]):
            is_known = not (is_unknown(old) or is_unknown(new))
            yield from ((new.time_s, each) for each in new.changes_from(old) if is_known or effect_of(each) == "name")

    def moves_s(self, channel: str, span: Span) -> list[float]:
        """The times inside the span at which the geometry of the microphone with this name changed."""
        own = [each for _, each in self.within(span) if channel in each.channels]
        return [new.time_s for old, new in _successions(own) if new.has_moved(channel, old)]

    def since_last_move(self, channel: str, span: Span) -> Span:
        return Span(max(self.moves_s(channel, span), default=span.start_s), span.end_s)

    def facts(self, span: Span) -> SiteFacts:
        """The facts at the end of the span. Each receiver of the span has the last path that it had in it."""
        found = [each.facts for _, each in self.within(span)] or [self.at(span.start_s).facts]
        return found[-1].model_copy(
            update={"paths": {name: path for each in found for name, path in each.paths.items()}}
        )

    def notes(self, channel: str, span: Span) -> list[str]:
        """What a user must know about statistics of this microphone that use `since_last_move`."""
        used, notes = self.since_last_move(channel, span), []
        if used != span:
            notes.append(f"the geometry changed at {_time_text(used.start_s)}, so earlier data is left out")
        return notes + self.pooling_notes(channel, used)

    def pooling_notes(self, channel: str, span: Span) -> list[str]:
        """The changes that statistics of this microphone over the whole span would hide."""
        notes = [
            f"data is used across a change of geometry at {_time_text(each)}" for each in self.moves_s(channel, span)
        ]
        calibrations = []
        for time_s, change in self.changes(span):
            effect, is_microphone = effect_of(change), change.names[0] == "microphones"
            if effect == "name" and is_microphone and channel in (change.old, change.new):
                notes.append(
                    f"{change.old} was renamed {change.new} at {_time_text(time_s)}; each name has its own data"
                )
            elif effect == "calibration" and (
                not is_microphone or self.at(time_s).counts_in(change.item or "", lambda name: name == channel)
            ):
                calibrations.append(f"{change} at {_time_text(time_s)}")
        if calibrations:
            more = f", and {rest} more" if (rest := len(calibrations) - _MOST_NAMED_CHANGES) > 0 else ""
            notes.append(
                f"data is used across a change of calibration: {', '.join(calibrations[:_MOST_NAMED_CHANGES])}{more}"
            )
        if ends_s := [part.end_s for part, each in self.within(span)[:-1] if each.tables is None]:
            notes.append(f"the set-up before {_time_text(ends_s[-1])} is not fully known, so it may hide a change")
        return notes


def note_lines(notes: Mapping[str, Sequence[str]]) -> list[str]:
    """Each note once, with the microphones that it applies to."""
    distinct = dict.fromkeys(note for own in notes.values() for note in own)
    return [f"{', '.join(channel for channel, own in notes.items() if note in own)}: {note}" for note in distinct]


def is_unknown(setup: Setup) -> bool:
    """Whether not even a geometry can be assumed."""
    return setup.tables is None and not setup.facts.paths


def stored_setups(store: Store) -> list[Setup]:
    """The set-ups in the `configs` records, in the order of time. A lost record gives a set-up that is not known."""
    setups: list[Setup] = []
    times_s: set[float] = set()
    for entry in store.all(StoredConfig):
        try:
            setup = Setup.read(entry.record)
        except ValueError as error:
            store.skip(StoredConfig.kind, entry.id, reason_in(error))
            continue
        previous_s = entry.record.previous_s
        lost = [] if previous_s is None or previous_s in times_s else [_unknown(previous_s, setup)]
        for each in (*lost, setup):
            # The order of storing is certain. So an earlier record with a later time had a wrong clock.
            setups = [*(earlier for earlier in setups if earlier.time_s < each.time_s), each]
            times_s.add(each.time_s)
    return setups


def _successions(setups: Sequence[Setup]) -> Iterator[tuple[Setup, Setup]]:
    """Each set-up with the one to compare it with. An assumed one is passed over if it shows no change."""
    old = None
    for new in setups:
        if old:
            yield old, new
        if old is None or new.tables or new.changes_from(old):
            old = new


def _unknown(time_s: float, later: Setup) -> Setup:
    return Setup(time_s, "assumed", None, later.facts.model_copy(update={"paths": {}}))


def _first_result_s(store: Store, before_s: float) -> float | None:
    """A minute or a window of passive mode that holds the station's start is dated before it, and does not count."""
    earliest_s = POSSIBLE_TIMES_S[0]
    shot = next(store.between(Excess, earliest_s, before_s, width="tone"), None)
    window = next(store.between(Excess, earliest_s, before_s - _LONGEST_WINDOW_S), None)
    minute = next(store.between(Rollup, earliest_s, before_s - _MINUTE_S, period="1min"), None)
    return min((each.time_s for each in (shot, window, minute) if each), default=None)


def _time_text(time_s: float) -> str:
    return iso_time(round(time_s))

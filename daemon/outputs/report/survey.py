"""What the sections of a report share: the span, the microphones and their shots."""

import math
from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property
from itertools import pairwise

import numpy as np

from daemon.errors import StationError
from daemon.modelling.learning.observations import Observations, Tone
from daemon.modelling.learning.variability import BUDGET_DETAILS, local_s
from daemon.records import Excess, Level, Loss, Rollup, Transmission, Weather
from daemon.storage.history.history import SetupHistory, is_unknown
from daemon.storage.history.setup import effect_of
from daemon.storage.store.columns import ColumnStore, Span
from propagation.site.inputs import DAY_S, Flags, Floats, months

SEASONS = {"Dec–Feb": (12, 1, 2), "Mar–May": (3, 4, 5), "Jun–Aug": (6, 7, 8), "Sep–Nov": (9, 10, 11)}
_SAME_DISTANCE = 0.05


class NoDataError(StationError):
    pass


class Survey:
    """`detailed` lists the `receivers` that get their own charts.

    `start_s` and `end_s` are the times of the first and last record in the span. `facts` are those of that time.
    """

    def __init__(
        self, store: ColumnStore, span: Span, channels: Sequence[str] | None, history: SetupHistory | None = None
    ) -> None:
        store.freeze()  # so that all sections count the same shots
        self.store, self.span, self._channels = store, span, channels
        self.history, settings = history or SetupHistory.load(store), store.settings()
        self.is_simulated, self.is_reprocessed = settings.get("origin") == "simulated", "reprocessed" in settings
        self.is_passive = store.extent(Loss, span) is not None
        found = [store.extent(kind, span) for kind in (Excess, Transmission, Weather)]
        # Hourly roll-ups are not used: one is dated at the start of its hour, which may be long before the station
        # started.
        found += [store.extent(Rollup, span, period=period) for period in ("1min", "15min")]
        extents = [each for each in found if each]
        if not extents:
            raise NoDataError(f"{store.path.parent} holds no shots, levels or weather in that span of time")
        self.start_s, self.end_s = min(first for first, _ in extents), max(last for _, last in extents)
        # A set-up that began after the last record has no part in the report.
        last_s = max(self.end_s, (store.extent(Level, span) or extents[0])[1])
        self.measured_span = span.within(Span(self.start_s, math.nextafter(last_s, math.inf)))
        self.facts = self.history.facts(self.measured_span)
        self.receivers = [name for name in store.distinct(Excess, "channel", span) if self.includes(name)]

    @cached_property
    def seen(self) -> Observations:
        return Observations(self.store, self.span)

    @cached_property
    def tones(self) -> dict[str, list[Tone]]:
        return {
            name: list(self.seen.tones(name, *BUDGET_DETAILS, "systematic_uncertainty_db")) for name in self.receivers
        }

    @cached_property
    def parts(self) -> list["Survey"]:
        """The spans whose results may be pooled. A change of geometry or of a name begins a new one."""
        history, span = self.history, self.measured_span
        setups = [setup for _, setup in history.within(span)]
        channels = {name for setup in setups for name in setup.channels if self.includes(name)}
        cuts_s = {time_s for name in channels for time_s in history.moves_s(name, span)}
        cuts_s |= {time_s for time_s, change in history.changes(span) if effect_of(change) == "name"}
        if self.receivers:
            cuts_s |= {new.time_s for old, new in pairwise(setups) if is_unknown(old) != is_unknown(new)}
        parts = []
        for edges_s in pairwise([self.span.start_s, *sorted(cuts_s), self.span.end_s]) if cuts_s else ():
            with suppress(NoDataError):
                parts.append(Survey(self.store, Span(*edges_s), self._channels, history))
        return parts or [self]

    @property
    def station_names(self) -> list[str]:
        """The names under which the data of the span was stored."""
        names = []
        for span, setup in self.history.within(self.measured_span):
            if setup.tables:
                names.append(setup.facts.station)
            else:
                names += [name for kind in (Excess, Rollup) for name in self.store.distinct(kind, "station", span)]
        return list(dict.fromkeys(names)) or [self.facts.station]

    @property
    def days(self) -> float:
        return (self.end_s - self.start_s) / DAY_S

    def includes(self, channel: str) -> bool:
        return not self._channels or channel in self._channels

    @cached_property
    def detailed(self) -> list[str]:
        """The microphones that the user named, or else one per distance, with (nearly) the most measured tones."""
        if self._channels:
            return self.receivers
        counts = {name: sum(tone.statuses.get("measured", 0) for tone in self.tones[name]) for name in self.receivers}
        chosen: list[str] = []
        for name in sorted(self.receivers, key=lambda name: not self.members(name)):  # Combined results come first.
            peers = [other for other in self.receivers if self._at_same_distance(name, other)]
            if not set(peers) & set(chosen) and counts[name] >= 0.9 * max(counts[other] for other in peers):
                chosen.append(name)
        return chosen

    def members(self, channel: str) -> list[str]:
        """The microphones that are combined into this channel."""
        microphones = (each for _, setup in self.history.within(self.span) for each in setup.microphones.values())
        return list(dict.fromkeys(each["name"] for each in microphones if each.get("combined") == channel))

    def frequencies_hz(self, channel: str) -> list[float]:
        return [tone.frequency_hz for tone in self.tones[channel]]

    def local_hours(self, time_s: Floats) -> Floats:
        return local_s(time_s, self.facts.time_zone) % DAY_S // 3600

    def periods(self, time_s: Floats) -> dict[str, Flags]:
        hours, (day, evening, night) = self.local_hours(time_s), self.facts.period_hours
        return {
            "day": (day <= hours) & (hours < evening),
            "evening": (evening <= hours) & (hours < night),
            "night": (hours < day) | (night <= hours),
        }

    def _at_same_distance(self, one: str, other: str) -> bool:
        paths = self.facts.paths
        if one not in paths or other not in paths:
            return one == other
        return math.isclose(paths[one].distance_m, paths[other].distance_m, rel_tol=_SAME_DISTANCE)


def seasons(time_s: Floats) -> dict[str, Flags]:
    found = months(time_s)
    return {name: np.isin(found, own) for name, own in SEASONS.items()}

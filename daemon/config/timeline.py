"""When each part of a shot happens, in seconds after the start of its slot."""

import math
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

# From −40 °C in a strong headwind to +45 °C in a strong tailwind.
SLOWEST_SOUND_M_S, FASTEST_SOUND_M_S = 290, 375
# Extra time around a burst, for the analysis window's taper and for latency that the card does not report.
_MARGIN_S = 1.0
# Time to judge the source check and schedule the tones, on a small computer.
_SHORTEST_PAUSE_S = 3.0


class Span(NamedTuple):
    start_s: float
    end_s: float

    def shifted(self, by_s: float) -> "Span":
        return Span(self.start_s + by_s, self.end_s + by_s)


@dataclass(frozen=True)
class Timeline:
    """The parts of a shot, in order: charge injection, background, source check, tones, sweeps.

    `farthest_m` is the distance to the farthest receiver.
    """

    background_s: float
    tones_s: float
    farthest_m: float

    ARMING_S: ClassVar[float] = 1.5  # before the slot
    CHECK_S: ClassVar[float] = 3.0
    SWEEP_S: ClassVar[float] = 1.0
    SWEEPS: ClassVar[int] = 3
    FARTHEST_MONITOR_M: ClassVar[int] = 50

    @property
    def injection(self) -> Span:
        return Span(0.5, 0.5 + self.CHECK_S)

    @property
    def background(self) -> Span:
        start_s = self.injection.end_s + 1.5  # The relay opens in between.
        return Span(start_s, start_s + self.background_s)

    @property
    def source_check(self) -> Span:
        start_s = self.background.end_s + 0.5
        return Span(start_s, start_s + self.CHECK_S)

    @property
    def tones(self) -> Span:
        start_s = self.source_check.end_s + self._pause_s
        return Span(start_s, start_s + self.tones_s)

    @property
    def sweeps(self) -> Span:
        start_s = self.tones.end_s + self._pause_s
        return Span(start_s, start_s + self.SWEEPS * self.SWEEP_S)

    @property
    def last_arrival_s(self) -> float:
        """The longest that sound can take to die away at the farthest receiver."""
        return self.farthest_m / SLOWEST_SOUND_M_S + _MARGIN_S

    @property
    def end_s(self) -> float:
        return self.sweeps.end_s + self.last_arrival_s

    @property
    def shortest_interval_s(self) -> int:
        return math.ceil(self.end_s + self.ARMING_S + 1)

    @staticmethod
    def heard_at(burst: Span, distance_m: float) -> Span:
        """The time span in which the burst arrives at this distance.

        At any speed of sound, the span contains the whole burst and no other signal.
        """
        return Span(
            burst.start_s + distance_m / FASTEST_SOUND_M_S - _MARGIN_S,
            burst.end_s + distance_m / SLOWEST_SOUND_M_S + _MARGIN_S,
        )

    @staticmethod
    def steady_part(check: Span) -> Span:
        """The part of a check tone that is steady at the monitor, allowing for the ramps and the travel time."""
        return Span(check.start_s + 0.7, check.end_s - 0.5)

    @property
    def _pause_s(self) -> float:
        spread_s = self.farthest_m * (1 / SLOWEST_SOUND_M_S - 1 / FASTEST_SOUND_M_S)
        return max(_SHORTEST_PAUSE_S, math.ceil(spread_s + 1.5 * _MARGIN_S))

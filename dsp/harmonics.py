"""Which tones lie on a harmonic of another tone or of the mains, and where they could go instead."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

MAINS_HZ = (50, 60)

_HIGHEST_TONE_ORDER = 5
_HIGHEST_MAINS_ORDER = 40
_MAINS_DRIFT = 0.002  # 0.1 Hz at 50 Hz
_MARGIN = 2  # Turbulence widens the foreign line too.
_RESOLUTIONS_PER_HALF_WIDTH = 5
# The coarser the grid that all tones share, the lower the peak of their sum can be made.
_GRIDS_HZ = (5, 1)


class Harmonic(NamedTuple):
    order: int
    fundamental_hz: float
    of_mains: bool


@dataclass(frozen=True)
class Clash:
    """`free_hz` lies in the same third-octave band. It is None if no frequency there is free."""

    frequency_hz: float
    harmonics: list[Harmonic]
    free_hz: float | None


def find_clashes(
    tones_hz: Sequence[float], duration_s: float, is_allowed: Callable[[list[float]], bool] = lambda _: True
) -> Iterator[Clash]:
    """Any of the free frequencies may be taken, with or without the others.

    `is_allowed` says whether a list of rising tones can be played.
    """
    offered_hz: list[float] = []
    for tone_hz in tones_hz:
        if not (harmonics := _harmonics_at(tone_hz, tones_hz, duration_s)):
            continue
        others_hz = [each for each in (*tones_hz, *offered_hz) if each != tone_hz]
        free_hz = next(
            (
                each
                for each in _in_the_band_of(tone_hz)
                if _is_free(each, others_hz, duration_s)
                and all(is_allowed(sorted([each, other_hz])) for other_hz in others_hz)
                and is_allowed([each])
            ),
            None,
        )
        offered_hz += [free_hz] if free_hz else []
        yield Clash(tone_hz, harmonics, free_hz)


def _harmonics_at(frequency_hz: float, tones_hz: Sequence[float], duration_s: float) -> list[Harmonic]:
    # The detector sums a line within about this half width.
    clear_hz = _MARGIN * max(0.5 + 0.0015 * frequency_hz, _RESOLUTIONS_PER_HALF_WIDTH / duration_s)
    found = []
    for tone_hz in tones_hz:
        order = round(frequency_hz / tone_hz)
        if 2 <= order <= _HIGHEST_TONE_ORDER and abs(order * tone_hz - frequency_hz) <= clear_hz:
            found.append(Harmonic(order, tone_hz, of_mains=False))
    for mains_hz in MAINS_HZ:
        order = min(max(1, round(frequency_hz / mains_hz)), _HIGHEST_MAINS_ORDER)
        if abs(order * mains_hz - frequency_hz) <= clear_hz + _MAINS_DRIFT * order * mains_hz:
            found.append(Harmonic(order, mains_hz, of_mains=True))
    return found


def _is_free(frequency_hz: float, others_hz: Sequence[float], duration_s: float) -> bool:
    """Whether it lies on no harmonic, and its own harmonics lie on no other tone."""
    return not _harmonics_at(frequency_hz, others_hz, duration_s) and all(
        each.of_mains for other_hz in others_hz for each in _harmonics_at(other_hz, [frequency_hz], duration_s)
    )


def _in_the_band_of(tone_hz: float) -> Iterator[float]:
    """Frequencies in the tone's base-ten third octave: on the coarsest grid first, and the nearest first."""
    band = round(10 * math.log10(tone_hz))
    low_hz, high_hz = 10 ** ((band - 0.5) / 10), 10 ** ((band + 0.5) / 10)
    for grid_hz in _GRIDS_HZ:
        on_grid_hz = range(grid_hz * math.ceil(low_hz / grid_hz), math.ceil(high_hz), grid_hz)
        yield from map(float, sorted(on_grid_hz, key=lambda each: abs(math.log(each / tone_hz))))

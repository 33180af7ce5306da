"""Base-ten third-octave bands (IEC 61260-1)."""

from collections.abc import Sequence

from dsp.decibels import THIRD_OCTAVE_EDGE, mean_square, power_db

NOMINAL_BANDS_HZ: tuple[float, ...] = (
    20, 25, 31.5, 40, 50, 63, 80, 100, 125, 160, 200, 250, 315, 400, 500, 630, 800,
    1000, 1250, 1600, 2000, 2500, 3150, 4000, 5000, 6300, 8000, 10000, 12500, 16000, 20000,
)  # fmt: skip


def centre_hz(nominal_hz: float) -> float:
    steps_from_1_khz = NOMINAL_BANDS_HZ.index(nominal_hz) - NOMINAL_BANDS_HZ.index(1000)
    return 1000 * 10 ** (steps_from_1_khz / 10)


def edges_hz(nominal_hz: float, width: float = 1.0) -> tuple[float, float]:
    return centre_hz(nominal_hz) / THIRD_OCTAVE_EDGE**width, centre_hz(nominal_hz) * THIRD_OCTAVE_EDGE**width


def bands_for(sample_rate_hz: float) -> tuple[float, ...]:
    """The bands that lie wholly below the Nyquist frequency."""
    return tuple(band for band in NOMINAL_BANDS_HZ if edges_hz(band)[1] < sample_rate_hz / 2)


def octaves(third_octave_db: Sequence[float | None]) -> dict[float, float | None]:
    """The complete octave bands from 31.5 Hz up, each the energy sum of three thirds. These sums also meet class 1."""
    return {
        NOMINAL_BANDS_HZ[middle]: power_db(sum(map(mean_square, third_octave_db[middle - 1 : middle + 2])))
        for middle in range(NOMINAL_BANDS_HZ.index(31.5), len(third_octave_db) - 1, 3)
    }

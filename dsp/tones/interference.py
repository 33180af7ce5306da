"""Tests for interference that judge the whole span of a spectrum, without weights in time.

The detector uses those for mains hum. `passing_power` and `stray_power` are stricter than it needs, and are kept for
callers of the released names.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from dsp.tones.line import Line, find_line
from dsp.tones.spectrum import BINS_PER_RESOLUTION, Spectrum

_MAINS_HZ = (50, 60)
_MAINS_TOLERANCE = 0.002
# A tone's intensity has <I²>/<I>² of 1 when steady and 2 under the deepest fading. A passing sound has more.
PASSING_PEAKEDNESS = 3.6
_NEIGHBOURHOOD_HZ = 80.0
_LEAST_CELLS = 9
_CELLS_PER_MEDIAN = 41
_GLIDING_SHARE = 0.1  # of a sound, outside the two cells that a line can occupy
_SIGNIFICANT_DEVIATIONS = 5


def peakedness(intensity: NDArray[np.float64]) -> float:
    return float(np.mean(intensity**2) / np.mean(intensity) ** 2)


def passing_power(spectrum: Spectrum, frequency_hz: float, duty: float) -> float:
    """The power of the strongest passing sound near the tone, searched in cells as wide as the tone's widest line.

    If an engine or a voice added power beside the tone, it may have added power at the tone's frequency too. Steady
    lines nearby, such as other tones, do not count. `duty` is the share of the time in which tones sound.
    """
    width = round(2 * spectrum.widest_hz(frequency_hz) / spectrum.bin_hz)
    near = spectrum.around(frequency_hz, min(max(_NEIGHBOURHOOD_HZ, 0.2 * frequency_hz), 0.7 * frequency_hz))
    cells = np.arange(near.start, near.stop - width + 1, width)[:, None] + np.arange(width)
    # Also leave out the cells next to a tone. They hold its spectral skirt, whose power comes only when the tone starts
    # and ends.
    cells = cells[~ndimage.binary_dilation(spectrum.is_tone[cells].any(axis=1))]
    if len(cells) < _LEAST_CELLS:
        return 0.0
    powers = spectrum.power[cells].sum(axis=1)
    usual = ndimage.median_filter(powers, _CELLS_PER_MEDIAN, mode="nearest")
    excess = powers - usual
    outstanding = excess > _SIGNIFICANT_DEVIATIONS * usual * np.sqrt(BINS_PER_RESOLUTION / width)

    strongest = 0.0
    for (run,) in ndimage.find_objects(ndimage.label(outstanding)[0]):
        ranked = np.sort(excess[run])
        glides = ranked[:-2].sum() > _GLIDING_SHARE * ranked.sum()
        # With a margin, so that a steady line on the edge of a cell is seen whole.
        whole = slice(max(0, cells[run][0, 0] - width // 2), cells[run][-1, -1] + width // 2)
        if glides or peakedness(spectrum.intensity(spectrum.bins[whole])) * duty > PASSING_PEAKEDNESS:
            strongest = max(strongest, float(ranked.sum()))
    return strongest


def stray_power(spectrum: Spectrum, frequency_hz: float, line: Line) -> float:
    """Power near the tone that its own line cannot explain: more on one side, or just outside its greatest width."""
    widest_hz = spectrum.widest_hz(frequency_hz)
    near = spectrum.around(frequency_hz, 3 * widest_hz)
    offsets = (np.arange(near.start, near.stop) * spectrum.bin_hz - frequency_hz) / widest_hz
    above, below = (offsets > 0.5) & (offsets <= 1), (offsets < -0.5) & (offsets >= -1)
    beyond = (np.abs(offsets) > 1) & ~spectrum.is_tone[near]

    def excess(where: NDArray[np.bool_]) -> float:
        return float(spectrum.power[near][where].sum() - where.sum() * line.noise.per_bin)

    def significant(power: float, where: NDArray[np.bool_]) -> float:
        return power if power > _SIGNIFICANT_DEVIATIONS * line.noise.deviation(0, int(where.sum())) else 0.0

    return significant(abs(excess(above) - excess(below)), above | below) + significant(excess(beyond), beyond)


def humming_mains_hz(spectrum: Spectrum) -> set[int]:
    """The mains frequencies for which at least two of the first three harmonics are detected."""
    found = set()
    for mains_hz in _MAINS_HZ:
        harmonics_hz = [hz for hz in (mains_hz, 2 * mains_hz, 3 * mains_hz) if not _is_tone(spectrum, hz)]
        count = sum(find_line(spectrum, hz).detected for hz in harmonics_hz[:2])
        if count == 2 or (count == 1 and any(find_line(spectrum, hz).detected for hz in harmonics_hz[2:])):
            found.add(mains_hz)
    return found


def hum_power(spectrum: Spectrum, frequency_hz: float, mains_hz: int) -> float:
    """The power that mains hum may have added to a tone, estimated from nearby harmonics that are free of tones."""
    if not _is_on_harmonic(spectrum, frequency_hz, mains_hz):
        return 0.0
    harmonic = round(frequency_hz / mains_hz)
    beside_hz = [mains_hz * number for number in range(max(1, harmonic - 2), harmonic + 3) if number != harmonic]
    lines = [find_line(spectrum, hz) for hz in beside_hz if not _is_tone(spectrum, hz)]
    return max((line.mean_square for line in lines if line.detected), default=0.0)


def is_on_mains_harmonic(spectrum: Spectrum, frequency_hz: float) -> bool:
    return any(_is_on_harmonic(spectrum, frequency_hz, mains_hz) for mains_hz in _MAINS_HZ)


def _is_on_harmonic(spectrum: Spectrum, frequency_hz: float, mains_hz: int) -> bool:
    offset_hz = abs(round(frequency_hz / mains_hz) * mains_hz - frequency_hz)
    return offset_hz <= spectrum.widest_hz(frequency_hz) + _MAINS_TOLERANCE * frequency_hz


def _is_tone(spectrum: Spectrum, frequency_hz: float) -> bool:
    """Whether a tone lies at this frequency. Also true at the upper end of the spectrum, where no line can be found."""
    near = spectrum.around(frequency_hz, spectrum.widest_hz(frequency_hz))
    return near.stop >= 0.95 * len(spectrum.bins) or bool(spectrum.is_tone[near].any())

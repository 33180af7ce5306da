"""The level of known tones in noise.

Turbulence widens a tone into a line of unknown width. The periodogram is summed over a ladder of widths around
the tone, less the noise read from the flanks on both sides. The tone is detected if some width stands clear of
the noise, and measured over the narrowest width beyond which nothing significant is left.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

import numpy as np
from numpy.typing import NDArray
from scipy import fft, signal, special

from dsp.excitation import RAMP_S

ToneStatus = Literal["measured", "below_noise", "disturbed", "clipped"]

MIN_DURATION_S = 1.0
_LONGEST_TAPER_S = 0.5
_FALSE_ALARM_PROBABILITY = 0.002
_COVERAGE_FACTOR = 1.96
_MOST_INTERFERENCE_DB = 1.0
_METHOD_DB = 0.03  # what is left of the skirts after their correction
_DB_PER_RELATIVE_CHANGE = 10 / math.log(10)


@dataclass(frozen=True)
class Tone:
    """`level_db` is the level if `measured`, an upper bound (97.5 %) if `below_noise`, and otherwise None.

    Digital silence is `below_noise` without a bound. `uncertainty_db` is half the 95 % interval of a measured level.
    """

    frequency_hz: float
    status: ToneStatus
    level_db: float | None = None
    uncertainty_db: float | None = None


@dataclass(frozen=True)
class _Line:
    detected: bool
    mean_square: float
    deviation: float
    bins: int


def taper_s(duration_s: float) -> float:
    """The time at each end of a window that counts less than fully."""
    return min(_LONGEST_TAPER_S, duration_s / 4)


def measure_tones(
    samples: NDArray[np.floating],
    sample_rate_hz: float,
    frequencies_hz: Sequence[float],
    full_scale_db: float,
    *,
    background: NDArray[np.floating] | None = None,
    burst_s: float | None = None,
) -> list[Tone]:
    """Measure each tone in one channel.

    `background` is a stretch without the tones; a line found there, such as mains hum, disturbs its tone.
    The tones last throughout `samples`, unless `burst_s` says that they sound for that long somewhere between
    the tapers. A burst is measured by its energy, so its time of arrival need not be known.
    """
    if not np.isfinite(samples).all():
        return [Tone(frequency_hz, "disturbed") for frequency_hz in frequencies_hz]
    if not np.ptp(samples):
        return [Tone(frequency_hz, "below_noise") for frequency_hz in frequencies_hz]
    spectrum = _Spectrum(samples, sample_rate_hz, frequencies_hz, burst_s)
    before = None
    if background is not None and np.isfinite(background).all() and np.ptp(background):
        before = _Spectrum(background, sample_rate_hz, frequencies_hz)
    return [
        _judge(frequency_hz, spectrum.line(frequency_hz), before.line(frequency_hz) if before else None, full_scale_db)
        for frequency_hz in frequencies_hz
    ]


def _judge(frequency_hz: float, line: _Line, before: _Line | None, full_scale_db: float) -> Tone:
    interference = before.mean_square if before and before.detected else 0.0
    if not line.detected:
        # An interfering line of opposite phase could be hiding a tone as strong as itself.
        seen = max(line.mean_square, 0) + _COVERAGE_FACTOR * line.deviation
        bound = (math.sqrt(seen) + math.sqrt(interference)) ** 2
        return Tone(frequency_hz, "below_noise", 10 * math.log10(bound) + full_scale_db)
    # Two lines at one frequency add by amplitude, in a phase that is unknown.
    interference_db = _DB_PER_RELATIVE_CHANGE * 2 * math.sqrt(interference / line.mean_square)
    if interference_db > _MOST_INTERFERENCE_DB:
        return Tone(frequency_hz, "disturbed")
    noise_db = _DB_PER_RELATIVE_CHANGE * _COVERAGE_FACTOR * line.deviation / line.mean_square
    level_db = 10 * math.log10(line.mean_square) + full_scale_db
    return Tone(frequency_hz, "measured", level_db, math.hypot(noise_db, interference_db, _METHOD_DB))


class _Spectrum:
    def __init__(
        self,
        samples: NDArray[np.floating],
        sample_rate_hz: float,
        tones_hz: Sequence[float],
        burst_s: float | None = None,
    ) -> None:
        length_s = len(samples) / sample_rate_hz
        if length_s < MIN_DURATION_S:
            raise ValueError(f"tones need at least {MIN_DURATION_S:g} s of sound, not {length_s:.3g} s")
        window = signal.windows.tukey(len(samples), 2 * taper_s(length_s) / length_s)
        energy = float(np.sum(window**2))
        # Bins at half the resolution make a line's sum independent of where it falls between them.
        size = fft.next_fast_len(2 * len(samples), real=True)
        window_s = energy / sample_rate_hz
        self._gate_s = (burst_s, RAMP_S) if burst_s else (window_s, taper_s(length_s))
        self._duty = (burst_s or window_s) / window_s
        self._bin_hz = sample_rate_hz / size
        self._tones_hz = tones_hz
        # Scaled so that the squared magnitudes add up to the mean square.
        self._bins = fft.rfft((samples - samples.mean()) * window, size) * math.sqrt(2 / (size * energy))

    def line(self, frequency_hz: float) -> _Line:
        centre = frequency_hz / self._bin_hz
        widest = self._widest_half_width_hz(frequency_hz) / self._bin_hz
        reach = widest + max(80, 8 / self._bin_hz, 0.02 * centre)
        # Equal flanks on both sides cancel the slope of the noise.
        reach = min(reach, max(0.4 * centre, widest + 8))
        index = np.arange(max(1, math.ceil(centre - reach)), min(len(self._bins), math.floor(centre + reach) + 1))
        bins, distance = self._bins[index], np.abs(index - centre)
        power = np.abs(bins) ** 2

        flank = np.ones(len(index), dtype=bool)
        for tone_hz in self._tones_hz:
            flank &= np.abs(index * self._bin_hz - tone_hz) > self._widest_half_width_hz(tone_hz)
        if flank.sum() < 8:
            raise ValueError(f"no room to read the noise around {frequency_hz:g} Hz")
        # Foreign lines in the flanks are not noise. Noise passes 12 times its median in one bin of 4000.
        flank &= power <= 12 * np.median(power[flank])
        noise = _Noise(float(power[flank].mean()), int(flank.sum()), _bins_per_freedom(bins * flank))

        half_widths = np.geomspace(2.0, widest, round(math.log(widest / 2) / math.log(1.4)) + 1)
        inside = distance <= half_widths[:, None]
        line = _find_line(inside @ power, inside.sum(axis=1), noise)
        seen_share = self._duty * (1 - _skirt_share(line.bins * self._bin_hz / 2, *self._gate_s))
        return _Line(line.detected, line.mean_square / seen_share, line.deviation / seen_share, line.bins)

    def _widest_half_width_hz(self, frequency_hz: float) -> float:
        """Room for turbulence, for the difference between two sound cards' clocks, and for the window."""
        return max(0.5 + 0.0015 * frequency_hz, 10 * self._bin_hz)


@lru_cache(maxsize=1024)
def _skirt_share(half_width_hz: float, duration_s: float, ramp_s: float) -> float:
    """The share of a tone's energy that its ends, raised-cosine ramps, spread beyond this distance from it."""
    offsets_hz = np.geomspace(half_width_hz, half_width_hz + 4 / ramp_s, 200)
    ramp_gain = (np.sinc(offsets_hz * ramp_s + 0.5) + np.sinc(offsets_hz * ramp_s - 0.5)) * np.pi / 4
    return float(np.trapezoid((ramp_gain / offsets_hz) ** 2, offsets_hz)) / (np.pi**2 * duration_s)


@dataclass(frozen=True)
class _Noise:
    per_bin: float
    bins: int
    bins_per_freedom: float

    def chance_of(self, total: NDArray[np.float64], bins: NDArray[np.int64]) -> NDArray[np.float64]:
        """How likely noise alone is to put this much power into so many bins (an F test)."""
        freedom, flank_freedom = 2 * bins / self.bins_per_freedom, 2 * self.bins / self.bins_per_freedom
        return np.asarray(special.fdtrc(freedom, flank_freedom, total / (bins * self.per_bin)))

    def deviation(self, line: float, bins: int) -> float:
        """Of a line's power: from the noise in its bins, from the noise's estimate, and from their product."""
        variance = self.per_bin**2 * (bins + bins**2 / self.bins) + 2 * self.per_bin * max(line, 0)
        return math.sqrt(self.bins_per_freedom * variance)


def _bins_per_freedom(flank_bins: NDArray[np.complex128]) -> float:
    """Zero padding ties neighbouring bins together, and so does noise in bursts, as from a gust or a truck."""
    envelope = np.abs(fft.ifft(flank_bins, 2 * len(flank_bins))) ** 2
    return max(2.0, float(np.mean(envelope**2) / (2 * np.mean(envelope) ** 2)))


def _find_line(totals: NDArray[np.float64], bins: NDArray[np.int64], noise: _Noise) -> _Line:
    """`totals` is the power within each width of the ladder, and `bins` the number of bins there."""
    excess = totals - bins * noise.per_bin
    chances = noise.chance_of(totals, bins)
    detected = bool(chances.min() < _FALSE_ALARM_PROBABILITY / len(bins))
    last = len(bins) - 1
    step = last
    if detected:
        step = int(np.argmax(excess / np.sqrt(bins)))
        while step < last:
            ring_bins = np.maximum(bins[step + 1 :] - bins[step], 1)
            rings = noise.chance_of(np.maximum(totals[step + 1 :] - totals[step], 0), ring_bins)
            step += 1  # One step more in any case, for the skirts that are too weak to show.
            if rings.min() > 0.01:
                break
    return _Line(
        detected and excess[step] > 0, float(excess[step]), noise.deviation(excess[step], bins[step]), int(bins[step])
    )

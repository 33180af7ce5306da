"""One microphone's samples of a shot and of its background, prepared for the detector."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import TypeGuard

import numpy as np
from numpy.typing import NDArray

from dsp.decibels import DB_PER_RELATIVE_CHANGE
from dsp.tones.band import Band
from dsp.tones.interference import hum_power, humming_mains_hz, is_on_mains_harmonic
from dsp.tones.spectrum import Spectrum
from dsp.tones.weighting import WeightedBand, weigh

_NARROWEST_ENVELOPE_HZ = 0.4
_FLUCTUATION_NEEDS_SNR = 4


def is_sound(samples: NDArray[np.floating] | None) -> TypeGuard[NDArray[np.floating]]:
    return samples is not None and bool(np.isfinite(samples).all() and np.ptp(samples))


class Channel:
    """The samples must be sound. A background that is not sound is left out."""

    def __init__(
        self,
        samples: NDArray[np.floating],
        sample_rate_hz: float,
        frequencies_hz: Sequence[float],
        background: NDArray[np.floating] | None,
        burst_s: float | None,
    ) -> None:
        self.spectrum, self._burst_s = Spectrum(samples, sample_rate_hz, frequencies_hz), burst_s
        self.before = Spectrum(background, sample_rate_hz, frequencies_hz) if is_sound(background) else None
        self.duty = burst_s / self.spectrum.window_s if burst_s else 1.0
        self.bands = weigh([Band(self.spectrum, frequency_hz) for frequency_hz in frequencies_hz], burst_s)
        self._background_bands: dict[float, WeightedBand] = {}

    def background_band(self, frequency_hz: float) -> WeightedBand:
        assert self.before
        if frequency_hz not in self._background_bands:
            (self._background_bands[frequency_hz],) = weigh([Band(self.before, frequency_hz)])
        return self._background_bands[frequency_hz]

    def new_hum(self, frequency_hz: float) -> float:
        """The mean square that hum may have added to a tone, if the hum began after the background."""
        if not is_on_mains_harmonic(self.spectrum, frequency_hz):
            return 0.0
        return max((hum_power(self.spectrum, frequency_hz, mains_hz) for mains_hz in self._new_mains_hz), default=0.0)

    @cached_property
    def _new_mains_hz(self) -> set[int]:
        if self.before and (humming_hz := humming_mains_hz(self.spectrum)):
            return humming_hz - humming_mains_hz(self.before)
        return set()

    def fluctuation_db(self, index: int, width: int, mean_square: float) -> float | None:
        """The standard deviation of the level while the tone sounds, without the part that the noise adds."""
        spectrum, band = self.spectrum, self.bands[index].band
        half_width_hz = max(width * spectrum.bin_hz, _NARROWEST_ENVELOPE_HZ)
        near = spectrum.around(band.frequency_hz, half_width_hz)
        snr = mean_square / (band.floor_per_bin * (near.stop - near.start))
        if snr < _FLUCTUATION_NEEDS_SNR:
            return None
        intensity = spectrum.intensity(spectrum.bins[near])
        per_s = len(intensity) / spectrum.length_s
        sounding = round(per_s * (self._burst_s or spectrum.window_s))
        start = int(np.argmax(np.convolve(intensity, np.ones(sounding), "valid")))
        ringing = math.ceil(per_s * (0.25 + 1 / half_width_hz))
        steady = intensity[start + ringing : start + sounding - ringing]
        if len(steady) < max(8, sounding / 3):
            return None
        return math.sqrt(max(0, float(np.var(10 * np.log10(steady))) - 2 * DB_PER_RELATIVE_CHANGE**2 / snr))

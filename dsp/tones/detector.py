"""Each tone's level, its uncertainty, and a status that says whether the level is valid."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal, TypeGuard

import numpy as np
from numpy.typing import NDArray

from dsp.decibels import power_db
from dsp.tones.interference import (
    PASSING_PEAKEDNESS,
    hum_power,
    humming_mains_hz,
    passing_power,
    peakedness,
    stray_power,
)
from dsp.tones.line import Line, find_line
from dsp.tones.spectrum import Spectrum

ToneStatus = Literal["measured", "below_noise", "disturbed", "clipped"]

_COVERAGE_FACTOR = 1.96
_MOST_INTERFERENCE_DB = 1.0
_METHOD_DB = 0.03  # the error that remains after the correction for a line's spectral skirts
_DB_PER_RELATIVE_CHANGE = 10 / math.log(10)
_NARROWEST_ENVELOPE_HZ = 0.4
_FLUCTUATION_NEEDS_SNR = 4
# Maijala (2013): the band's rise over the background that a shot needed, for tones up to each frequency.
_CLASSIC_RULE = ((56, 16), (112, 12), (180, 7), (math.inf, 1))


@dataclass(frozen=True)
class Tone:
    """`level_db` is the level if `measured`, an upper bound (97.5 %) if `below_noise`, and otherwise None.

    Digital silence is `below_noise` without a bound.
    """

    frequency_hz: float
    status: ToneStatus
    level_db: float | None = None
    uncertainty_db: float | None = None  # half the 95 % interval
    fluctuation_db: float | None = None  # the standard deviation of the level over time
    band_snr_db: float | None = None  # the third octave's rise over the background

    @property
    def passes_classic_rule(self) -> bool | None:
        needed_db = next(needed_db for up_to_hz, needed_db in _CLASSIC_RULE if self.frequency_hz <= up_to_hz)
        return None if self.band_snr_db is None else self.band_snr_db >= needed_db


def measure_tones(
    samples: NDArray[np.floating],
    sample_rate_hz: float,
    frequencies_hz: Sequence[float],
    full_scale_db: float | NDArray[np.float64],
    *,
    background: NDArray[np.floating] | None = None,
    burst_s: float | None = None,
) -> list[Tone]:
    """Measure each tone in one channel. `full_scale_db` is one value, or one for each tone.

    `background` is a recording without the tones; a line found there, such as mains hum, disturbs its tone. The tones
    last throughout `samples`, unless `burst_s` says that they sound for that long somewhere between the tapers. A burst
    is measured by its energy, so its time of arrival need not be known.
    """
    if not np.isfinite(samples).all():
        return [Tone(frequency_hz, "disturbed") for frequency_hz in frequencies_hz]
    if not np.ptp(samples):
        return [Tone(frequency_hz, "below_noise") for frequency_hz in frequencies_hz]
    before = Spectrum(background, sample_rate_hz, frequencies_hz) if _is_sound(background) else None
    analysis = _Analysis(Spectrum(samples, sample_rate_hz, frequencies_hz), before, burst_s)
    offsets_db = np.broadcast_to(full_scale_db, len(frequencies_hz)).tolist()
    return [analysis.tone(*each) for each in zip(frequencies_hz, offsets_db, strict=True)]


def weakest_measurable_db(
    background: NDArray[np.floating],
    sample_rate_hz: float,
    frequencies_hz: Sequence[float],
    full_scale_db: float | NDArray[np.float64],
    burst_s: float,
) -> list[float] | None:
    """The level at which each tone would nearly always be measured in this noise. None if there is no sound."""
    if not _is_sound(background):
        return None
    spectrum, tones_hz = Spectrum(background, sample_rate_hz, frequencies_hz), np.array(frequencies_hz)
    densities = np.array([spectrum.noise(tone_hz).per_bin for tone_hz in tones_hz]) / spectrum.bin_hz
    # The energy that a line of the usual width needs to be measured, divided by the noise's spectral density.
    needed = 25 + 5 * np.sqrt(tones_hz / 800 * burst_s)
    return list((10 * np.log10(densities * needed / burst_s) + full_scale_db).tolist())


def _is_sound(samples: NDArray[np.floating] | None) -> TypeGuard[NDArray[np.floating]]:
    return samples is not None and bool(np.isfinite(samples).all() and np.ptp(samples))


class _Analysis:
    def __init__(self, spectrum: Spectrum, before: Spectrum | None, burst_s: float | None) -> None:
        self._spectrum, self._before, self._burst_s = spectrum, before, burst_s
        self._duty = burst_s / spectrum.window_s if burst_s else 1.0
        self._new_hum_hz = humming_mains_hz(spectrum) - humming_mains_hz(before) if before else set()

    def tone(self, frequency_hz: float, full_scale_db: float) -> Tone:
        line = find_line(self._spectrum, frequency_hz, self._burst_s)
        foreign_line = self._foreign_line(frequency_hz)
        tone = Tone(frequency_hz, "disturbed", band_snr_db=self._band_snr_db(frequency_hz))
        if not line.detected:
            # A foreign line of opposite phase could be hiding a tone as strong as itself.
            seen = max(line.mean_square, 0) + _COVERAGE_FACTOR * line.deviation
            bound_db = 20 * math.log10(math.sqrt(seen) + math.sqrt(foreign_line)) + full_scale_db
            return replace(tone, status="below_noise", level_db=bound_db)

        half_width_hz = max(line.half_width_hz, _NARROWEST_ENVELOPE_HZ)
        near = self._spectrum.around(frequency_hz, half_width_hz)
        intensity = self._spectrum.intensity(self._spectrum.bins[near])
        snr = line.mean_square / (line.noise.per_bin * (near.stop - near.start))
        # Two lines at one frequency add by amplitude, in a phase that is unknown.
        foreign = 2 * math.sqrt(foreign_line * line.mean_square)
        foreign += (
            passing_power(self._spectrum, frequency_hz, self._duty) + stray_power(self._spectrum, frequency_hz, line)
        ) / self._duty
        interference_db = _DB_PER_RELATIVE_CHANGE * foreign / line.mean_square
        uncertainty_db = math.hypot(self._scatter_db(line, intensity, snr), interference_db, _METHOD_DB)
        # In steady noise, the uncertainty of a weak tone is reliable, so only interference rejects the tone. In the
        # noise of a passing sound it is not reliable, so the whole uncertainty must be within the limit.
        doubt_db = uncertainty_db if line.noise.is_bursty else interference_db
        if doubt_db > _MOST_INTERFERENCE_DB or peakedness(intensity) * self._duty > PASSING_PEAKEDNESS:
            return tone

        return replace(
            tone,
            status="measured",
            level_db=10 * math.log10(line.mean_square) + full_scale_db,
            uncertainty_db=uncertainty_db,
            fluctuation_db=self._fluctuation_db(intensity, half_width_hz, snr),
        )

    def _foreign_line(self, frequency_hz: float) -> float:
        """The mean square of a foreign line at this frequency, or 0.

        The line is either present in the background, or expected from mains hum that began after the background.
        """
        powers = [hum_power(self._spectrum, frequency_hz, mains_hz) for mains_hz in self._new_hum_hz]
        if self._before and (line := find_line(self._before, frequency_hz)).detected:
            powers.append(line.mean_square)
        return max(powers, default=0.0)

    def _band_snr_db(self, frequency_hz: float) -> float | None:
        if self._before is None:
            return None
        ratio = self._spectrum.third_octave(frequency_hz) / self._before.third_octave(frequency_hz)
        return power_db(1 + (ratio - 1) / self._duty if ratio > 1 else ratio)

    def _scatter_db(self, line: Line, intensity: NDArray[np.float64], snr: float) -> float:
        relative = line.deviation / line.mean_square
        if not self._burst_s:
            # The window's tapers hide a part of the samples, in which a fading tone may have differed from its mean.
            tapered = math.ceil(len(intensity) * self._spectrum.taper_s / self._spectrum.length_s)
            scintillation = max(0, peakedness(intensity[tapered:-tapered]) - 1 - 2 / snr)
            hidden_share = 1 - self._spectrum.window_s / self._spectrum.length_s
            relative = math.hypot(relative, hidden_share * math.sqrt(scintillation))
        return _DB_PER_RELATIVE_CHANGE * _COVERAGE_FACTOR * relative

    def _fluctuation_db(self, intensity: NDArray[np.float64], half_width_hz: float, snr: float) -> float | None:
        """The standard deviation of the level while the tone sounds, without the part that the noise adds."""
        per_s = len(intensity) / self._spectrum.length_s
        sounding = round(per_s * (self._burst_s or self._spectrum.window_s))
        start = int(np.argmax(np.convolve(intensity, np.ones(sounding), "valid")))
        ringing = math.ceil(per_s * (0.25 + 1 / half_width_hz))
        steady = intensity[start + ringing : start + sounding - ringing]
        if snr < _FLUCTUATION_NEEDS_SNR or len(steady) < max(8, sounding / 3):
            return None
        return math.sqrt(max(0, float(np.var(10 * np.log10(steady))) - 2 * _DB_PER_RELATIVE_CHANGE**2 / snr))

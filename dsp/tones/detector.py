"""Each tone's level, its uncertainty, and a status that says whether the level is valid."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from dsp.decibels import DB_PER_RELATIVE_CHANGE, power_db
from dsp.tones.channel import Channel, is_sound
from dsp.tones.estimate import COVERAGE_FACTOR, Estimate, estimate
from dsp.tones.foreign import has_narrow_line
from dsp.tones.interference import is_on_mains_harmonic
from dsp.tones.profile import Profile
from dsp.tones.spectrum import Spectrum
from dsp.tones.spread import find_spread

ToneStatus = Literal["measured", "below_noise", "disturbed", "clipped"]

_MOST_DOUBT_DB = 3.0  # for all causes but the noise
_JUST_DETECTED = 0.5  # half the 95 % interval, compared with the mean square
_METHOD_DB = 0.03  # the error that remains after the correction for a line's spectral skirts
_NEGLIGIBLE_SHARE = 1e-5  # A foreign line this much weaker than a tone moves it by less than `_METHOD_DB`.
# Maijala (2013): the band's rise over the background that a shot needed, for tones up to each frequency.
_CLASSIC_RULE = ((56, 16), (112, 12), (180, 7), (math.inf, 1))


@dataclass(frozen=True)
class Tone:
    """`level_db` is the level if `measured`, an upper bound (97.5 %) if `below_noise`, and otherwise None.

    A tone that another sound has spoiled is `below_noise` too, unless that may be mains hum or no bound holds.
    Digital silence is `below_noise` without a bound.
    """

    frequency_hz: float
    status: ToneStatus
    level_db: float | None = None
    uncertainty_db: float | None = None  # half the 95 % interval
    fluctuation_db: float | None = None  # the standard deviation of the level over time
    band_snr_db: float | None = None  # the third octave's rise over the background
    masked: bool = False  # `below_noise` because of another sound at this frequency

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

    `background` is a recording without the tones; a line found there, such as mains hum, makes its tone uncertain or
    spoils it. The tones last throughout `samples`, unless `burst_s` says that they sound together for that long
    somewhere between the tapers. A burst's time of arrival need not be known.
    """
    if not np.isfinite(samples).all():
        return [Tone(frequency_hz, "disturbed") for frequency_hz in frequencies_hz]
    if not np.ptp(samples):
        return [Tone(frequency_hz, "below_noise") for frequency_hz in frequencies_hz]
    channel = Channel(samples, sample_rate_hz, frequencies_hz, background, burst_s)
    return measure_channels([channel], [full_scale_db])


def measure_channels(channels: Sequence[Channel], full_scales_db: Sequence[float | NDArray[np.float64]]) -> list[Tone]:
    """The tones' mean square over the channels. All must have equally long samples, and equally long backgrounds."""
    count = len(channels[0].bands)
    if not count:
        return []
    scales_db = np.array([np.broadcast_to(each, count) for each in full_scales_db], dtype=float).T
    offsets_db = scales_db.max(axis=1)
    gains = (10 ** ((scales_db - offsets_db[:, None]) / 10) / len(channels)).tolist()
    profiles = [Profile([channel.bands[index] for channel in channels], gains[index]) for index in range(count)]
    shares = [list(zip(channels, each, strict=True)) for each in gains]
    backgrounds, new_hums = list(map(_background, shares, profiles)), list(map(_new_hum, shares, profiles))
    # Hum on several tones would make all lines seem narrow.
    clean = [
        profile
        for profile, background, new_hum in zip(profiles, backgrounds, new_hums, strict=True)
        if not new_hum and not (background and has_narrow_line(background))
    ]
    spread, tones = find_spread(clean or profiles), []
    for index, profile in enumerate(profiles):
        line = estimate(profile, spread, backgrounds[index])
        tone = _judge(profile, line, new_hums[index], float(offsets_db[index]))
        tone = replace(tone, band_snr_db=_band_snr_db(shares[index], tone.frequency_hz))
        if tone.status == "below_noise" and spread.is_out_of_reach:
            tone = replace(tone, status="disturbed", level_db=None, masked=False)  # No bound holds.
        if tone.status == "measured" and len(channels) == 1:
            tone = replace(tone, fluctuation_db=channels[0].fluctuation_db(index, line.width, line.mean_square))
        tones.append(tone)
    return tones


def weakest_measurable_db(
    background: NDArray[np.floating],
    sample_rate_hz: float,
    frequencies_hz: Sequence[float],
    full_scale_db: float | NDArray[np.float64],
    burst_s: float,
) -> list[float] | None:
    """The level at which each tone would nearly always be measured in this noise. None if there is no sound."""
    if not is_sound(background):
        return None
    spectrum, tones_hz = Spectrum(background, sample_rate_hz, frequencies_hz), np.array(frequencies_hz)
    densities = np.array([spectrum.noise(tone_hz).per_bin for tone_hz in tones_hz]) / spectrum.bin_hz
    # The energy that a line of the usual width needs to be measured, divided by the noise's spectral density.
    needed = 25 + 5 * np.sqrt(tones_hz / 800 * burst_s)
    return list((10 * np.log10(densities * needed / burst_s) + full_scale_db).tolist())


def _judge(profile: Profile, line: Estimate, new_hum: float, offset_db: float) -> Tone:
    frequency_hz, foreign = profile.band.frequency_hz, max(line.background_line, new_hum)
    mean_square = line.mean_square - line.background_line
    if line.is_detected and mean_square > 0:
        # A foreign line may have stopped or grown. It also adds to the tone by amplitude, in a phase that is unknown.
        doubtful = line.doubtful + foreign + 2 * math.sqrt(foreign * mean_square * line.peak_share)
        doubt_db = math.hypot(
            -10 * math.log10(max(1e-9, 1 - doubtful / mean_square)),
            DB_PER_RELATIVE_CHANGE * COVERAGE_FACTOR * line.hidden_deviation,
        )
        if doubt_db <= _MOST_DOUBT_DB:
            noise_db = _noise_db(COVERAGE_FACTOR * line.deviation / mean_square)
            level_db = 10 * math.log10(mean_square) + offset_db
            return Tone(frequency_hz, "measured", level_db, math.hypot(noise_db, doubt_db, _METHOD_DB))
    if line.is_detected and foreign and is_on_mains_harmonic(profile.band.spectrum, frequency_hz):
        return Tone(frequency_hz, "disturbed")  # Hum stays until someone mends it, so it must not look like noise.
    # A foreign line of opposite phase could be hiding a tone as strong as itself.
    bound_db = 20 * math.log10(line.upper_bound**0.5 + foreign**0.5) + offset_db
    return Tone(frequency_hz, "below_noise", bound_db, masked=line.is_detected)


def _noise_db(relative: float) -> float:
    """A tone that is only just detected has probably been lifted by the noise, so its interval must reach lower."""
    return DB_PER_RELATIVE_CHANGE * relative * min(1.5, 1 + 2 * max(0, relative - _JUST_DETECTED))


def _background(shares: Sequence[tuple[Channel, float]], profile: Profile) -> Profile | None:
    """The background's profile, unless there is none or it is too weak to matter."""
    frequency_hz, width = profile.band.frequency_hz, profile.band.reach
    known, power = [(channel, gain) for channel, gain in shares if channel.before], 0.0
    for channel, gain in known:
        assert channel.before
        power += gain * channel.before.power[channel.before.around(frequency_hz, width * channel.spectrum.bin_hz)].sum()
    if not known or power < _NEGLIGIBLE_SHARE * profile.totals[width]:
        return None
    gains = [gain * len(shares) / len(known) for _, gain in known]
    return Profile([channel.background_band(frequency_hz) for channel, _ in known], gains)


def _new_hum(shares: Sequence[tuple[Channel, float]], profile: Profile) -> float:
    return sum(gain * channel.new_hum(profile.band.frequency_hz) for channel, gain in shares)


def _band_snr_db(shares: Sequence[tuple[Channel, float]], frequency_hz: float) -> float | None:
    during = before = 0.0
    for channel, gain in shares:
        if channel.before:
            during += gain * channel.spectrum.third_octave(frequency_hz)
            before += gain * channel.before.third_octave(frequency_hz)
    if not before:
        return None
    ratio = during / before
    return power_db(1 + (ratio - 1) / shares[0][0].duty if ratio > 1 else ratio)

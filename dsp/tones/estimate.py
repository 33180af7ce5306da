"""A tone's mean square from its profile, with each of the things that make it uncertain."""

import math
from dataclasses import dataclass

import numpy as np

from dsp.tones import foreign
from dsp.tones.fading import Fading
from dsp.tones.floor import read_floor
from dsp.tones.profile import Profile, Widths
from dsp.tones.spectrum import BINS_PER_RESOLUTION
from dsp.tones.spread import LADDER_RATIO, Spread, own_width

COVERAGE_FACTOR = 1.96
# In Gaussian noise, for all widths together. A tone is more likely to be there when most of the others are.
_FALSE_ALARM_PROBABILITY, _FALSE_ALARM_AMONG_TONES = 0.001, 0.004
_ROUGHNESS_BY_CHANCE, _GREATEST_ROUGHNESS = 1.5, 4.0
# The scatter is the greater of a measured value and the theory, so on average it is too high. Found by Monte Carlo.
_DEVIATION_FACTOR = 0.92
# The ramps of a tone this far above the noise reach into the bins beside its line.
_STRONG_SNR, _SKIRT_HZ = 100, 4.0


@dataclass(frozen=True)
class Estimate:
    """Powers are mean squares while the tone sounds."""

    is_detected: bool
    mean_square: float  # of the tone, with any line that was in the background
    noise_variance: float  # from the noise alone
    product_variance: float  # from the product of noise and tone, for a mean square of 1
    hidden_deviation: float  # relative: from fading in moments that count less, and from the line's tails
    doubtful: float  # power that may or may not be the tone's
    left_out: float  # all power that is left out and could be the tone's
    background_line: float
    peak_share: float  # of the line's power, in its strongest resolution cell
    width: int

    @property
    def deviation(self) -> float:
        return math.sqrt(self.noise_variance + self.product_variance * max(0, self.mean_square))

    @property
    def upper_bound(self) -> float:
        """The mean square that would give a result this low in 2.5 % of the shots."""
        seen, half = max(0, self.mean_square) + self.left_out, COVERAGE_FACTOR**2 * self.product_variance / 2
        noise = half + math.sqrt(half**2 + 2 * half * seen + COVERAGE_FACTOR**2 * self.noise_variance)
        return seen + math.hypot(noise, COVERAGE_FACTOR * self.hidden_deviation * (seen + noise))


def estimate(profile: Profile, spread: Spread, background: Profile | None) -> Estimate:
    """The tone is detected if the sum within any width of a ladder is significant, and measured within the widest."""
    band, usual = profile.band, Spread().width(profile)
    width = own_width(profile, spread.width(profile))
    widths, share = _ladder(width), float(profile.shares[width])
    floor = read_floor(profile, widths, _gap(profile, width))
    noise = float(floor.sums[-1])
    fading = Fading(profile, width, (profile.totals[width] - noise) / share, noise)
    spikes = fading.spikes()
    excess = float(profile.totals[width]) - noise - spikes

    line, hints = 0.0, np.zeros(len(widths))
    if background:
        line, hints = foreign.background_line(background, widths * band.spectrum.bin_hz)
    chances = floor.chances(profile.totals[widths] - spikes * np.sqrt(widths / width) - hints * profile.shares[widths])
    if spread.is_in_most_tones:
        is_significant = chances.min() < _FALSE_ALARM_AMONG_TONES / len(chances)
    else:  # An engine's harmonics can look like a few wide lines, so only the usual widths count.
        chances = chances[widths <= max(usual, widths[0])]
        is_significant = chances.min() < _FALSE_ALARM_PROBABILITY / len(chances)

    beside = foreign.stray(profile, floor, width, max(usual, math.ceil(1.5 * width)))
    nearby = foreign.stray(profile, floor, width, band.widest)
    # If the other tones show how wide the line is, power that lies apart from it is hardly the tone's.
    stray = max(beside, nearby * (0.1 if spread.is_shared and not beside else 1))
    wide = foreign.too_wide(profile, floor, width, math.ceil(LADDER_RATIO * max(usual, spread.width(profile))))
    tail, tail_deviation = spread.tail_beyond(profile, width)
    scale = (1 + tail) / share
    peak = float(np.convolve(profile.power[profile.within(width)], np.ones(2 * BINS_PER_RESOLUTION + 1)).max())
    peak_share = peak / max(excess, peak)
    noise_per_cell = noise / (2 * width + 1) * profile.correlated_bins
    if excess < _STRONG_SNR * noise:
        # Where the spectrum is rough, a weak foreign line may lie under a narrow tone and add to it by amplitude.
        roughness = min(max(1, float(floor.roughness[-1]) / _ROUGHNESS_BY_CHANCE), _GREATEST_ROUGHNESS)
        noise_per_cell *= 1 + (roughness - 1) * peak_share
    is_resolved = band.next_tone > width + 2 * BINS_PER_RESOLUTION
    return Estimate(
        is_detected=bool(is_resolved and excess > 0 and is_significant),
        mean_square=excess * scale,
        noise_variance=(_DEVIATION_FACTOR * floor.deviation * scale) ** 2 + float(hints[-1] / COVERAGE_FACTOR) ** 2,
        product_variance=2 * noise_per_cell * profile.shared_noise(width) * scale,
        hidden_deviation=math.hypot(fading.hidden_deviation(), tail_deviation),
        doubtful=(spikes + stray + foreign.glide_end(profile, width)) * scale + wide,
        left_out=(spikes + max(beside, nearby)) * scale,
        background_line=line,
        peak_share=peak_share,
        width=width,
    )


def _ladder(widest: int) -> Widths:
    steps = max(0, round(math.log(widest / BINS_PER_RESOLUTION, LADDER_RATIO)))
    return np.round(widest / LADDER_RATIO ** np.arange(steps, -1, -1)).astype(int)


def _gap(profile: Profile, width: int) -> int:
    """The width beyond which the noise is read."""
    is_strong = profile.totals[width] > _STRONG_SNR * profile.far_noise * (2 * width + 1)
    skirt = round(_SKIRT_HZ / profile.band.spectrum.bin_hz) if is_strong else 0
    return max(profile.band.widest, round(1.2 * width)) + skirt

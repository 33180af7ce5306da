"""Where in the samples the tones sound. They all start and end together."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from dsp.excitation import RAMP_S, effective_duration_s
from dsp.tones.band import BLOCK_S, Band
from dsp.tones.spectrum import ramped

_MOST_EVIDENCE = 4.0  # of one block and tone, so that no foreign sound decides where the burst is
_LEAST_CHANCE = 0.001  # of a start that is still possible, compared with the most likely one


@dataclass(frozen=True)
class Burst:
    """`duration_s` and the starts are those of a burst without ramps that has the same energy."""

    duration_s: float
    start_s: float
    earliest_start_s: float
    latest_start_s: float

    def envelope(self, times_s: NDArray[np.float64]) -> NDArray[np.float64]:
        ramps_s = (self.duration_s - effective_duration_s(self.duration_s)) / 2
        return ramped(times_s, self.start_s - ramps_s, self.start_s + self.duration_s + ramps_s, RAMP_S)

    def gate(self, times_s: NDArray[np.float64]) -> NDArray[np.float64]:
        """1 wherever the tones may sound."""
        end_s = self.latest_start_s + self.duration_s
        return ramped(times_s, self.earliest_start_s - 2 * RAMP_S, end_s + 2 * RAMP_S, RAMP_S)


def find_burst(bands: Sequence[Band], densities: Sequence[float], duration_s: float) -> Burst:
    """`densities` is what each tone adds to a block of its band while it sounds."""
    seen, noise = np.transpose([band.blocks for band in bands], (1, 0, 2))
    total = noise + np.array(densities)[:, None]
    # The logarithm of the likelihood ratio, for a tone with Rayleigh fading against noise alone.
    evidence = (seen / noise - seen / total - np.log(total / noise)).clip(-_MOST_EVIDENCE, _MOST_EVIDENCE).sum(axis=0)
    edges_s, running = np.arange(len(evidence) + 1) * BLOCK_S, np.append(0, np.cumsum(evidence))
    spare_s = bands[0].spectrum.length_s - duration_s
    margin_s = min(bands[0].spectrum.taper_s, spare_s / 2)
    starts_s = np.linspace(margin_s, spare_s - margin_s, 64)
    likelihoods = np.interp(starts_s + duration_s, edges_s, running) - np.interp(starts_s, edges_s, running)
    chances = np.exp(likelihoods - likelihoods.max())
    possible_s = starts_s[chances > _LEAST_CHANCE]
    return Burst(duration_s, float(chances @ starts_s / chances.sum()), possible_s[0], possible_s[-1])

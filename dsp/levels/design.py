"""The filters of the multirate bank.

Each stage filters the bands that need its rate, and hands a low-passed signal at half the rate to the next, so
that all the lower octaves together cost less than the highest.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import NDArray
from scipy import optimize, signal

from dsp.levels.bands import bands_for, centre_hz, edges_hz
from dsp.levels.kernels import SECTIONS, WEIGHTINGS
from dsp.levels.weighting import a_weighting, c_weighting, z_weighting

# A band moves to a lower rate only while its upper edge stays below this share of that rate.
_HIGHEST_EDGE_PER_RATE = 0.3
# A Butterworth filter passes 2.6 % more noise than its ideal band. Slightly narrower bands correct their sum.
_WIDTH = 0.985
_PASS_THROUGH = (1.0, 0.0, 0.0, 1.0, 0.0, 0.0)


@dataclass(frozen=True)
class Design:
    """The filters as the kernel needs them: each section is scaled to b0 = 1, and `gains` restores the gain."""

    coefficients: NDArray[np.float64]  # (filter, section, 4)
    gains: NDArray[np.float64]
    stage_ends: NDArray[np.int64]
    halvings: NDArray[np.int64]  # how many times each filter's sample rate has been halved
    band_filters: NDArray[np.int64]  # rising in frequency
    weights: NDArray[np.float64]  # (weighting, band): power gain at the band's centre

    @property
    def anti_alias_gain(self) -> float:
        return float(self.gains[-1])


@cache
def design(sample_rate_hz: float) -> Design:
    # Flat to 0.19 of the rate and 90 dB down from 0.3, beyond which a signal would fold into a band's skirt.
    anti_alias = signal.ellip(2 * SECTIONS, 0.002, 90, 0.19, fs=1, output="sos")
    filters = [weighting(sample_rate_hz) for weighting in (a_weighting, c_weighting, z_weighting)]
    halvings, band_filters = [0] * WEIGHTINGS, []
    stage_ends: list[int] = []

    def end_stage() -> None:
        filters.append(anti_alias)
        halvings.append(len(stage_ends))
        stage_ends.append(len(filters))

    bands_hz = bands_for(sample_rate_hz)
    for band_hz in reversed(bands_hz):
        edges = edges_hz(band_hz, _WIDTH)
        while edges[1] <= _HIGHEST_EDGE_PER_RATE * sample_rate_hz / 2 ** (len(stage_ends) + 1):
            end_stage()
        band_filters.append(len(filters))
        halvings.append(len(stage_ends))
        filters.append(_band_pass(edges, sample_rate_hz / 2 ** halvings[-1]))
    end_stage()

    sections = np.array([np.vstack([each, *[_PASS_THROUGH] * (SECTIONS - len(each))]) for each in filters])
    centres_hz = [centre_hz(band_hz) for band_hz in bands_hz]
    responses = [signal.sosfreqz(each, centres_hz, fs=sample_rate_hz)[1] for each in filters[:WEIGHTINGS]]
    return Design(
        coefficients=np.concatenate([sections[..., 1:3] / sections[..., :1], -sections[..., 4:]], axis=2),
        gains=sections[..., 0].prod(axis=1),
        stage_ends=np.array(stage_ends),
        halvings=np.array(halvings),
        band_filters=np.array(band_filters[::-1]),
        weights=np.abs(responses) ** 2,
    )


def _band_pass(edges: tuple[float, float], sample_rate_hz: float) -> NDArray[np.float64]:
    """A Butterworth band-pass. As the kernel expects, each section has a zero at 0 Hz and one at Nyquist."""
    sections = np.asarray(signal.butter(SECTIONS, edges, "bandpass", fs=sample_rate_hz, output="sos"))
    gain = sections[:, 0].prod()
    sections[:, :3] = 1, 0, -1
    if edges[1] > _HIGHEST_EDGE_PER_RATE * sample_rate_hz:
        sections[:, 4:], gain = _unwarped(sections[:, 4:], gain, edges[0] / sample_rate_hz, edges[1] / sample_rate_hz)
    sections[0, :3] *= gain
    return sections


def _unwarped(poles: NDArray[np.float64], gain: float, low: float, high: float) -> tuple[NDArray[np.float64], float]:
    """Move the poles (a1, a2 of each section) until the response is the analogue one.

    `low` and `high` are the band edges divided by the sample rate. Near the Nyquist frequency the bilinear transform
    widens the lower skirt, so that neighbouring bands would add up to 0.8 dB too much.
    """
    frequencies = np.r_[np.sqrt(low * high), np.linspace(low / 2, min(0.5, 1.3 * high), 300)]
    wanted = 1 / np.sqrt(1 + ((frequencies**2 - low * high) / (frequencies * (high - low))) ** (2 * SECTIONS))
    delay = np.exp(-2j * np.pi * frequencies)[:, None]
    # Above the band's edge the zeros at the Nyquist frequency fix the response, so errors count less there.
    weights = np.where(frequencies <= high, 1, 0.1)
    weights[0] = 30  # The centre is where a calibration is made.

    def errors(values: NDArray[np.float64]) -> NDArray[np.float64]:
        response = ((1 - delay**2) / (1 + values[1::2] * delay + values[2::2] * delay**2)).prod(axis=1)
        return np.asarray(weights * (values[0] * gain * np.abs(response) - wanted))

    fitted = optimize.least_squares(errors, np.r_[1, poles.ravel()], max_nfev=50).x
    moved = fitted[1:].reshape(-1, 2)
    is_stable = all(np.abs(np.roots([1, *section])).max() < 1 for section in moved)
    return (moved, gain * fitted[0]) if is_stable else (poles, gain)

"""A, C and Z frequency weightings (IEC 61672-1, Annex E) as second-order sections.

The bilinear transform alone reads 6 dB low at 16 kHz when sampling at 48 kHz. Here it is used only for the high-pass
poles; the low-pass poles are mapped exactly, and four fitted zeros correct the remaining error.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy import signal

_C_POLES_HZ = (20.598997, 20.598997)
_A_POLES_HZ = (*_C_POLES_HZ, 107.65265, 737.86223)
_LOW_PASS_POLE_HZ = 12194.217
_FITTED_ZEROS = 4
# Z is specified from 10 Hz up. Cutting below that keeps a converter's DC offset out of the level.
_Z_HIGH_PASS_HZ = 4.0


def a_weighting(sample_rate_hz: float) -> NDArray[np.float64]:
    return _weighting(_A_POLES_HZ, sample_rate_hz)


def a_weighting_db(frequencies_hz: Sequence[float]) -> NDArray[np.float64]:
    gains = _analogue_gain(_A_POLES_HZ, np.array([1000.0, *frequencies_hz]))
    return np.asarray(20 * np.log10(gains[1:] / gains[0]))


def c_weighting(sample_rate_hz: float) -> NDArray[np.float64]:
    return _weighting(_C_POLES_HZ, sample_rate_hz)


def z_weighting(sample_rate_hz: float) -> NDArray[np.float64]:
    return np.asarray(signal.butter(2, _Z_HIGH_PASS_HZ, "highpass", fs=sample_rate_hz, output="sos"))


def _analogue_gain(high_pass_poles_hz: Sequence[float], at_hz: NDArray[np.float64]) -> NDArray[np.float64]:
    gain = 1 / (1 + (at_hz / _LOW_PASS_POLE_HZ) ** 2)
    for pole_hz in high_pass_poles_hz:
        gain = gain * at_hz / np.hypot(at_hz, pole_hz)
    return gain


def _weighting(high_pass_poles_hz: Sequence[float], sample_rate_hz: float) -> NDArray[np.float64]:
    analogue_poles = -2 * np.pi * np.array(high_pass_poles_hz)
    zeros, poles, _ = signal.bilinear_zpk(np.zeros(len(analogue_poles)), analogue_poles, 1, sample_rate_hz)
    high_pass = signal.zpk2sos(zeros, poles, 1)
    low_pass_poles = np.full(2, np.exp(-2 * np.pi * _LOW_PASS_POLE_HZ / sample_rate_hz))

    fit_hz = np.linspace(10, min(20000, 0.46 * sample_rate_hz), 400)
    _, so_far = signal.freqz_zpk(zeros, np.r_[poles, low_pass_poles], 1, fit_hz, fs=sample_rate_hz)
    missing_gain = _analogue_gain(high_pass_poles_hz, fit_hz) / np.abs(so_far)
    fitted_zeros = _fit_zeros(2 * np.pi * fit_hz / sample_rate_hz, missing_gain)

    sections = np.vstack([high_pass, signal.zpk2sos(fitted_zeros, low_pass_poles, 1)])
    _, at_1_khz = signal.sosfreqz(sections, [1000.0], fs=sample_rate_hz)
    sections[-1, :3] /= abs(at_1_khz[0])
    return sections


def _fit_zeros(radians_per_sample: NDArray[np.float64], gain: NDArray[np.float64]) -> NDArray[np.complex128]:
    """Minimum-phase zeros with this gain's shape. An FIR filter's power gain is a cosine series."""
    cosines = np.cos(np.outer(radians_per_sample, np.arange(_FITTED_ZEROS + 1)))
    series = np.linalg.lstsq(cosines / gain[:, None] ** 2, np.ones(len(gain)), rcond=1e-6)[0]
    roots = np.roots(np.r_[series[:0:-1], 2 * series[0], series[1:]]).astype(np.complex128)
    return roots[np.argsort(np.abs(roots))[:_FITTED_ZEROS]]

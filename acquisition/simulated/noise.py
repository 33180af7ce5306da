"""Background noise, which grows with the wind."""

import numpy as np
from numpy.typing import NDArray
from scipy import signal

_THIRD_OCTAVE_AT_1_KHZ_HZ = 230.8
_CALM_LEVEL_DB = 10.0
_CALM_BAND_PA = 20e-6 * 10 ** (_CALM_LEVEL_DB / 20)
_DB_PER_M_S = 2.0


class Background:
    """Independent at each microphone: 10 dB in the 1 kHz band in calm air, and about 10 dB more at 40 Hz."""

    def __init__(self, sample_rate_hz: int, channels: int, random: np.random.Generator) -> None:
        self._random = random
        self._b, self._a = _colour(sample_rate_hz)
        self._state = np.zeros((channels, 2))

    def pressure_pa(self, frames: int, wind_speed_m_s: float) -> NDArray[np.float64]:
        """The next frames of noise, with shape (channels, frames)."""
        # Filtering makes uniform noise as good as Gaussian, and it is drawn three times as fast.
        white = self._random.uniform(-np.sqrt(3), np.sqrt(3), (len(self._state), frames))
        band_pa = _CALM_BAND_PA * wind_gain(wind_speed_m_s)
        coloured, self._state = signal.lfilter(self._b * band_pa, self._a, white, zi=self._state)
        return np.asarray(coloured)


def wind_gain(wind_speed_m_s: float) -> float:
    """The noise's pressure in this wind, relative to calm air."""
    return float(10 ** (_DB_PER_M_S * wind_speed_m_s / 20))


def calm_density_pa2_hz(frequencies_hz: NDArray[np.floating], sample_rate_hz: int) -> NDArray[np.float64]:
    gains = np.abs(signal.freqz(*_colour(sample_rate_hz), frequencies_hz, fs=sample_rate_hz)[1])
    return np.asarray((_CALM_BAND_PA * gains) ** 2 / (sample_rate_hz / 2))


def _colour(sample_rate_hz: int) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """A filter that turns white noise of power 1 into noise with that power in the 1 kHz band."""
    zeros, poles = (np.exp(-2 * np.pi * np.array(hz) / sample_rate_hz) for hz in ([300], [15, 900]))
    b, a = signal.zpk2tf(np.r_[zeros, 0], poles, 1)
    gain_at_1_khz = abs(signal.freqz(b, a, [1000.0], fs=sample_rate_hz)[1][0])
    return b / (gain_at_1_khz * np.sqrt(_THIRD_OCTAVE_AT_1_KHZ_HZ / (sample_rate_hz / 2))), a

"""The signals of this station at their drive levels, and the ceiling that the sound card enforces."""

import math

import numpy as np
from numpy.typing import NDArray

from daemon.config.schema import Config
from daemon.config.shots import SourceConfig
from daemon.shot.timeline import Timeline
from dsp import excitation
from dsp.decibels import amplitude_ratio

EXCITATION_VERSION = 1
_LOWEST_SWEEP_HZ = 160  # Lower frequencies add little to a correlation peak.


class Signals:
    """`peak_limits` has, for each output (from 0), the largest sample that may ever be played on it."""

    def __init__(self, config: Config) -> None:
        self.peak_limits: dict[int, float] = {}
        rate_hz = config.audio.sample_rate_hz
        if injection := config.charge_injection:
            stimulus = excitation.tones([injection.frequency_hz], Timeline.CHECK_S, rate_hz)
            self.stimulus = stimulus * amplitude_ratio(injection.drive_dbfs)
            self.peak_limits[injection.output - 1] = _peak(self.stimulus)
        if (source := config.source) and config.power:
            drive = amplitude_ratio(source.drive_dbfs)
            self.check_tone = drive * excitation.tones([source.check_frequency_hz], Timeline.CHECK_S, rate_hz)
            self._tones = drive * excitation.tones(source.frequencies_hz, config.shot.tones_s, rate_hz)
            self._sweeps = drive * np.tile(_sweep(source, rate_hz), Timeline.SWEEPS)
            self._highest_step_db = config.power.highest_step_db
            loudest = self.shot(self._highest_step_db)
            self.peak_limits[source.output - 1] = min(1.0, max(map(_peak, (self.check_tone, *loudest))))

    def shot(self, step_db: float) -> tuple[NDArray[np.float32], NDArray[np.float32]]:
        """The tones and the sweeps."""
        if not step_db <= self._highest_step_db:
            raise ValueError(f"a step of {step_db:g} dB is above the ceiling")
        gain = np.float32(amplitude_ratio(step_db))
        return gain * self._tones, gain * self._sweeps


def _sweep(source: SourceConfig, sample_rate_hz: int) -> NDArray[np.float32]:
    """Where the loudspeaker is at its best, it is as loud as all tones together, and never louder."""
    powers = [amplitude_ratio(tone.sound_power_db + tone.directivity_db) ** 2 for tone in source.tones]
    lowest_hz, highest_hz = source.frequencies_hz[0], source.frequencies_hz[-1]
    if highest_hz > 2 * _LOWEST_SWEEP_HZ:
        lowest_hz = max(lowest_hz, _LOWEST_SWEEP_HZ)
    amplitude = np.float32(math.sqrt(sum(powers) / max(powers)))
    return amplitude * excitation.sweep(lowest_hz, highest_hz, Timeline.SWEEP_S, sample_rate_hz)


def _peak(samples: NDArray[np.float32]) -> float:
    return float(np.abs(samples).max())

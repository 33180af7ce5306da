"""The signals of this station at their drive levels, and the ceiling that the sound card enforces."""

import math
import zlib

import numpy as np
from numpy.typing import NDArray

from daemon.config.schema import Config
from daemon.config.shots import SourceConfig
from daemon.config.timeline import Span, Timeline
from dsp import excitation
from dsp.decibels import amplitude_ratio, mean_square

_DESIGN = 1  # Increase this when a code change makes the same settings give a different signal.


class Signals:
    """`peak_limits` has, for each output (from 0), the largest sample that may ever be played on it."""

    def __init__(self, config: Config) -> None:
        self.peak_limits: dict[int, float] = {}
        rate_hz, timeline = config.audio.sample_rate_hz, config.timeline
        if injection := config.charge_injection:
            self.stimulus = amplitude_ratio(injection.tone_dbfs) * injection.multitone.samples(
                Timeline.CHECK_S, rate_hz
            )
            self.peak_limits[injection.output - 1] = _peak(self.stimulus)
        if (source := config.loudspeaker) and config.power:
            drive = amplitude_ratio(source.drive_dbfs)
            self.check_tone = drive * excitation.tone(source.check_frequency_hz, Timeline.CHECK_S, rate_hz)
            self._parts = [(timeline.tones, drive * source.multitone.samples(config.shot.tones_s, rate_hz))]
            if config.sweeps:
                sweeps = drive * _sweep_amplitude(source) * np.concatenate(config.sweeps.parts(rate_hz))
                self._parts.append((timeline.sweeps, sweeps))
            self._highest_step_db = config.power.highest_step_db
            loudest = [samples for _, samples in self.shot(self._highest_step_db)]
            self.peak_limits[source.output - 1] = min(1.0, max(map(_peak, (self.check_tone, *loudest))))
            settings = [source.drive_dbfs, config.shot.tones_s, *source.frequencies_hz, *source.equaliser_db]
            self.version = _version(settings)

    def shot(self, step_db: float) -> list[tuple[Span, NDArray[np.float32]]]:
        """The tones and the sweeps, each with its place in the slot."""
        if not step_db <= self._highest_step_db:
            raise ValueError(f"a step of {step_db:g} dB is above the ceiling")
        return [(span, np.float32(amplitude_ratio(step_db)) * samples) for span, samples in self._parts]


def schedule_version(config: Config) -> str:
    """A hash of the settings that a receiver must share with the source to analyse a shot."""
    assert config.source
    timeline = config.timeline
    return _version([config.shot.interval_s, *timeline.tones, *timeline.sweeps, *config.source.frequencies_hz])


def _version(settings: list[float]) -> str:
    return f"{_DESIGN}-{zlib.crc32(' '.join(f'{each:.3f}' for each in settings).encode()):08x}"


def _sweep_amplitude(source: SourceConfig) -> float:
    """At the loudspeaker's strongest frequency, a sweep is as loud as all tones together. It is never louder."""
    responses = [mean_square(tone.sound_power_db + tone.directivity_db) for tone in source.tones]
    total = sum(
        response * mean_square(gain_db) for response, gain_db in zip(responses, source.equaliser_db, strict=True)
    )
    return min(math.sqrt(total / max(responses)), source.multitone.peak)


def _peak(samples: NDArray[np.float32]) -> float:
    return float(np.abs(samples).max())

"""Real recordings, played as the background noise of the simulated site.

Time is divided into scenes, one for each slot. For each scene the seed picks one recording and a place in it, so a shot
and its background hear one unbroken stretch if the recording is long enough. The files are read as they are played.
"""

import math
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import soxr
from numpy.typing import NDArray

from acquisition.audio.recording import Recording
from acquisition.errors import AcquisitionError
from acquisition.simulated.noise import wind_gain
from acquisition.simulated.site import Microphone, Site

SHORTEST_CLIP_S = 1.0

_TOGETHER_M = 20.0
_FADE_S = 0.25
_READ_S = 0.5
# A repeat's speed differs by up to this divided by the clip's length. That moves 40 Hz by four of the clip's own bins.
_SPEED_CHANGE_S = 0.1
_LEAST_SPEED_CHANGE = 0.01


@dataclass(frozen=True)
class Clip:
    path: Path
    sample_rate_hz: int
    frames: int
    channels: Sequence[int]  # those that are used, from 0
    means: Sequence[float]  # the DC offset of each of them
    full_scale_pa: float

    @property
    def duration_s(self) -> float:
        return self.frames / self.sample_rate_hz


@dataclass(frozen=True)
class Scenes:
    """A scene starts `lead_s` before each multiple of `interval_s`. Its first `heard_s` matter most.

    `analysed_s` is the longest time that is analysed as one spectrum.
    """

    interval_s: float
    lead_s: float
    heard_s: float
    analysed_s: float


class RecordedNoise:
    """Microphones that stand together hear the same moment. Those that are far apart hear different moments."""

    def __init__(self, site: Site, clips: Sequence[Clip], scenes: Scenes, seed: int, *, follows_wind: bool) -> None:
        self._rate_hz, self._clips, self._scenes, self._seed = site.sample_rate_hz, clips, scenes, seed
        self._follows_wind, self._microphones = follows_wind, len(site.microphones)
        self._places = [_Place(rows, self._rate_hz, scenes) for rows in _standing_together(site.microphones)]
        self._scene: int | None = None
        self._next_frame: int | None = None

    def pressure_pa(self, first_frame: int, frames: int, wind_speed_m_s: float) -> NDArray[np.float64]:
        """With shape (microphones, frames)."""
        scene = int((first_frame / self._rate_hz + self._scenes.lead_s) // self._scenes.interval_s)
        if first_frame != self._next_frame:
            self.close()
        if scene != self._scene:
            self._start(scene, first_frame)
        self._next_frame = first_frame + frames
        pressures_pa = np.empty((self._microphones, frames))
        for place in self._places:
            pressures_pa[place.rows] = place.pressure_pa(first_frame, frames)
        return pressures_pa * wind_gain(wind_speed_m_s) if self._follows_wind else pressures_pa

    def close(self) -> None:
        self._scene = None
        for place in self._places:
            place.close()

    def _start(self, scene: int, frame: int) -> None:
        random = np.random.default_rng([self._seed, 7, scene])
        durations_s = np.array([each.duration_s for each in self._clips])
        clip = self._clips[random.choice(len(durations_s), p=durations_s / durations_s.sum())]
        self._scene = scene
        for place, its_random in zip(self._places, random.spawn(len(self._places)), strict=True):
            place.start(clip, frame, its_random)


def _standing_together(microphones: Sequence[Microphone]) -> list[list[int]]:
    """Groups of indices, by the distance from the source."""
    groups: list[list[int]] = []
    last_m = -math.inf
    for row, microphone in sorted(enumerate(microphones), key=lambda each: each[1].distance_m):
        if microphone.distance_m - last_m > _TOGETHER_M:
            groups.append([])
        groups[-1].append(row)
        last_m = microphone.distance_m
    return [sorted(group) for group in groups]


class _Place:
    """The sound at one group of microphones: passes through a clip, each fading into the next."""

    def __init__(self, rows: list[int], rate_hz: int, scenes: Scenes) -> None:
        self.rows, self._rate_hz, self._scenes = rows, rate_hz, scenes
        self._fade_frames = round(_FADE_S * rate_hz)
        self._passes: list[_Pass] = []

    def start(self, clip: Clip, frame: int, random: np.random.Generator) -> None:
        self._clip, self._random = clip, random
        for each in self._passes:
            each.end_frame = min(each.end_frame, frame + self._fade_frames)
        spare_s = clip.duration_s - self._scenes.heard_s - 2 * _FADE_S
        from_s = random.uniform(0, spare_s if spare_s > 0 else clip.duration_s - 2 * _FADE_S)
        # After a pause there is nothing to fade from, so the fade lies in the past.
        self._add_pass(frame if self._passes else frame - self._fade_frames, from_s, speed=1.0)

    def pressure_pa(self, first_frame: int, frames: int) -> NDArray[np.float64]:
        while (seam_frame := self._passes[-1].end_frame - self._fade_frames) < first_frame + frames:
            self._add_pass(seam_frame, 0.0, self._speed_of_a_repeat())
        total_pa = np.zeros((len(self.rows), frames))
        for each in self._passes:
            each.add_to(total_pa, first_frame)
            if each.end_frame <= first_frame + frames:
                each.close()
        self._passes = [each for each in self._passes if each.end_frame > first_frame + frames]
        return total_pa

    def close(self) -> None:
        while self._passes:
            self._passes.pop().close()

    def _speed_of_a_repeat(self) -> float:
        """The same sound twice in one spectrum would make its chance peaks look like lines."""
        if self._clip.duration_s > self._scenes.analysed_s:
            return 1.0
        change = max(_SPEED_CHANGE_S / self._clip.duration_s, _LEAST_SPEED_CHANGE)
        return 1 + self._random.uniform(-change, change)

    def _add_pass(self, frame: int, from_s: float, speed: float) -> None:
        self._passes.append(_Pass(self._clip, from_s, speed, self._rate_hz, len(self.rows), frame))


class _Pass:
    """A clip from `from_s` to its end, at the card's rate, with a fade at both ends. It starts at `frame`."""

    def __init__(self, clip: Clip, from_s: float, speed: float, rate_hz: int, microphones: int, frame: int) -> None:
        self._clip, self._fade_frames = clip, round(_FADE_S * rate_hz)
        self._channels, self._means = list(clip.channels[:microphones]), np.array(clip.means[:microphones], np.float32)
        self._start_frame = self._frame = frame
        self.end_frame = frame + int((clip.duration_s - from_s) / speed * rate_hz)
        self._resampler = soxr.ResampleStream(clip.sample_rate_hz * speed, rate_hz, len(self._channels))
        self._ready = np.empty((0, len(self._channels)), dtype=np.float32)  # from `_frame` on
        with ExitStack() as stack:
            self._recording = stack.enter_context(Recording(clip.path))
            self._recording.skip_to(int(from_s * clip.sample_rate_hz), clip.frames)
            self.close = stack.pop_all().close

    def add_to(self, total_pa: NDArray[np.float64], first_frame: int) -> None:
        frames = np.arange(max(first_frame, self._start_frame), min(first_frame + total_pa.shape[1], self.end_frame))
        if not len(frames):
            return
        samples = self._take(int(frames[-1]) + 1 - self._frame)[-len(frames) :]
        # The squares of two such fades add up to 1, so the level stays the same across a seam.
        from_an_end = np.minimum(frames - self._start_frame, self.end_frame - frames)
        gains_pa = self._clip.full_scale_pa * np.sin(np.pi / 2 * np.minimum(from_an_end / self._fade_frames, 1))
        columns = np.arange(len(total_pa)) % len(self._channels)
        total_pa[:, frames[0] - first_frame :][:, : len(frames)] += samples.T[columns] * gains_pa

    def _take(self, frames: int) -> NDArray[np.float32]:
        wanted = math.ceil(_READ_S * self._clip.sample_rate_hz)
        while len(self._ready) < frames:
            left = self._clip.frames - self._recording.position
            samples = self._recording.read(min(wanted, left))
            if len(samples) < min(wanted, left):
                raise AcquisitionError(f"{self._clip.path} has become shorter since the simulation began")
            # Silence after the end brings the last samples out of the resampler.
            samples = np.pad(samples[:, self._channels] - self._means, ((0, wanted - len(samples)), (0, 0)))
            self._ready = np.concatenate([self._ready, self._resampler.resample_chunk(np.ascontiguousarray(samples))])
        taken, self._ready, self._frame = self._ready[:frames], self._ready[frames:], self._frame + frames
        return taken

"""A sound card wired to the simulated loudspeaker and microphones."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from acquisition.audio.card import AudioBlock, BreakCause, Latency
from acquisition.audio.playback import FADE_OUT_S, Playback, PlaybackRefusedError, Player
from acquisition.clock import Clock
from acquisition.simulated.atmosphere import Atmosphere
from acquisition.simulated.faults import FaultKind, Faults
from acquisition.simulated.noise import Background
from acquisition.simulated.path import SimulatedPath
from acquisition.simulated.road import SimulatedRoad
from acquisition.simulated.site import Site

_INJECTION_RATIO_DB = -40.0
_CONVERTER_NOISE = 1e-6


class SimulatedSwitch:
    def __init__(self, *, on: bool) -> None:
        self.on = on

    def set(self, on: bool) -> None:
        self.on = on


class _Sound(NamedTuple):
    """One signal on its way to one microphone."""

    microphone: int
    sent_frame: int
    delay_frames: int
    pressure_pa: NDArray[np.float32]


class SimulatedCard:
    """Frames count from 1970. While `listening` is off, time passes without audio being made."""

    def __init__(
        self,
        site: Site,
        peak_limits: Mapping[int, float],
        *,
        path: SimulatedPath | None,
        atmosphere: Atmosphere,
        switch: SimulatedSwitch,
        faults: Faults,
        clock: Clock,
        seed: int,
    ) -> None:
        self.listening, self.latency = True, Latency()
        self.within_earshot: list[SimulatedCard] = []  # of other stations
        self.road: SimulatedRoad | None = None
        self._site, self._path, self._atmosphere = site, path, atmosphere
        self._switch, self._faults, self._clock = switch, faults, clock
        self._rate_hz = site.sample_rate_hz
        self._frame = round(clock.now_s() * self._rate_hz)
        self._break: BreakCause | None = "opened"
        self._player = Player(self._rate_hz, peak_limits)
        self._outputs = max(peak_limits, default=-1) + 1
        self._sounds: list[_Sound] = []
        self._random = np.random.default_rng([seed, self._frame])
        self._background = Background(self._rate_hz, len(site.microphones), self._random)

    @property
    def fault(self) -> str | None:
        stalled = FaultKind.AUDIO_STALL in self._faults.active(self._clock.now_s())
        return "the sound card delivers no audio" if stalled else None

    def read(self) -> list[AudioBlock]:
        first_frame, self._frame = self._frame, max(self._frame, round(self._clock.now_s() * self._rate_hz))
        if self.fault or not self.listening:
            self._break = "opened" if self.fault else self._break or "skipped"
            self._player.scheduled, self._sounds = [], []
            return []
        if self._frame == first_frame:
            return []
        start_s = first_frame / self._rate_hz
        if FaultKind.AUDIO_OVERFLOW in self._faults.active(start_s):
            self._break = "overflow"
            return []
        outputs = np.empty((self._frame - first_frame, self._outputs), dtype=np.float32)
        self._player.fill(first_frame, outputs)
        block = AudioBlock(start_s, self._rate_hz, self._capture(first_frame, outputs), self._break)
        self._break = None
        return [block]

    def play(self, start_s: float, output: int, samples: NDArray[np.float32]) -> None:
        if self.fault:
            raise PlaybackRefusedError("the sound card is not running")
        frame = round(start_s * self._rate_hz)
        self._player.schedule(Playback(frame, output, samples))
        if self._path and output == self._path.loudspeaker.output:
            for card in (self, *self.within_earshot):
                card.hear(start_s, samples, self._faults.active(start_s))

    def hear(self, start_s: float, drive: NDArray[np.float32], faults: set[FaultKind]) -> None:
        """The loudspeaker is driven with this from that time on."""
        assert self._path
        arrivals, frame = self._path.carry(start_s, drive, faults), round(start_s * self._rate_hz)
        self._sounds += [_Sound(index, frame, *arrival) for index, arrival in enumerate(arrivals)]

    def silence(self) -> None:
        self._player.silence()
        end_frame = self._frame + round(FADE_OUT_S * self._rate_hz)
        self._sounds = [
            sound._replace(pressure_pa=sound.pressure_pa[: end_frame - sound.sent_frame])
            for sound in self._sounds
            if sound.sent_frame < self._frame
        ]

    def close(self) -> None:
        self.silence()

    def _capture(self, first_frame: int, outputs: NDArray[np.float32]) -> NDArray[np.float32]:
        frames, start_s = len(outputs), first_frame / self._rate_hz
        pressures_pa = self._background.pressure_pa(frames, self._atmosphere.at(start_s).wind_speed_m_s)
        self._add_sounds(first_frame, pressures_pa)
        if self.road:
            pressures_pa += self.road.pressure_pa(first_frame, frames, self._faults.active(start_s))
        microphones = self._site.microphones
        samples = np.zeros((frames, max(microphone.input for microphone in microphones) + 1), dtype=np.float32)
        for microphone, pressure_pa in zip(microphones, pressures_pa, strict=True):
            faults = self._faults.active(start_s, microphone.name)
            voltage = self._disturbed(pressure_pa, first_frame, faults) / _pascals(microphone.full_scale_db)
            if self._site.injection_output is not None and self._switch.on and FaultKind.SWITCH_STUCK not in faults:
                # Each capsule has its own capacitance, and so its own ratio.
                ratio = 10 ** ((_INJECTION_RATIO_DB + math.sin(microphone.input)) / 20)
                voltage += ratio * outputs[:, self._site.injection_output]
            if FaultKind.MICROPHONE_WEAK in faults:
                voltage *= 10 ** (-3 / 20)
            if FaultKind.MICROPHONE_DEAD in faults:
                voltage = self._random.normal(0, _CONVERTER_NOISE, frames)
            samples[:, microphone.input] = voltage
        return np.clip(samples, -1, 1, out=samples)

    def _add_sounds(self, first_frame: int, pressures_pa: NDArray[np.float64]) -> None:
        on_the_way = []
        for sound in self._sounds:
            heard_frames = first_frame - sound.sent_frame - sound.delay_frames
            if heard_frames < len(sound.pressure_pa):
                on_the_way.append(sound)
                target = pressures_pa[sound.microphone, max(0, -heard_frames) :]
                part = sound.pressure_pa[max(0, heard_frames) :][: len(target)]
                target[: len(part)] += part
        self._sounds = on_the_way

    def _disturbed(
        self, pressure_pa: NDArray[np.float64], first_frame: int, faults: set[FaultKind]
    ) -> NDArray[np.float64]:
        def sine_pa(frequency_hz: int, level_db: float) -> NDArray[np.float64]:
            time_s = (first_frame % self._rate_hz + np.arange(len(pressure_pa))) / self._rate_hz
            return math.sqrt(2) * _pascals(level_db) * np.sin(2 * np.pi * frequency_hz * time_s)

        if FaultKind.NOISE in faults:
            pressure_pa = pressure_pa + sine_pa(2200, 70)
        if faults & {FaultKind.CALIBRATOR, FaultKind.MICROPHONE_COVERED}:
            pressure_pa = pressure_pa / 30
        if FaultKind.CALIBRATOR in faults:
            pressure_pa = pressure_pa + sine_pa(1000, 94)
        if FaultKind.HUM in faults:
            pressure_pa = pressure_pa + sum(sine_pa(50 * harmonic, 30) for harmonic in range(1, 6))
        if FaultKind.OVERLOAD in faults:
            pressure_pa = pressure_pa + sine_pa(7, 150)
        return pressure_pa


def _pascals(level_db: float) -> float:
    return 20e-6 * math.pow(10, level_db / 20)

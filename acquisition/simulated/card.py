"""A sound card wired to the simulated loudspeaker and microphones."""

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
import soxr
from numpy.typing import NDArray

from acquisition.audio.card import AudioBlock, BreakCause, Latency
from acquisition.audio.playback import FADE_OUT_S, FED_WITHIN_S, Playback, PlaybackRefusedError, Player
from acquisition.audio.stream import BUFFER_S
from acquisition.clock import Clock
from acquisition.simulated.atmosphere import Atmosphere
from acquisition.simulated.faults import FaultKind, Faults
from acquisition.simulated.noise import Background
from acquisition.simulated.path import SimulatedPath
from acquisition.simulated.recorded_noise import RecordedNoise
from acquisition.simulated.road import SimulatedRoad
from acquisition.simulated.site import Site
from acquisition.simulated.timing import EXACT, CardTiming

_INJECTION_RATIO_DB = -40.0
_CONVERTER_NOISE = 1e-6
_SELF_NOISE_GAIN = 0.1  # of the simulator's noise in calm air, which stays under a recorded background
_BLOCK_S = 0.5


class SimulatedSwitch:
    def __init__(self, *, on: bool) -> None:
        self.on = on

    def set(self, on: bool) -> None:
        self.on = on


class _Sound(NamedTuple):
    """One signal on its way to one microphone."""

    microphone: int
    is_own: bool  # False if another station's card played the signal
    sent_frame: int
    delay_frames: int
    pressure_pa: NDArray[np.float32]


class _Emission(NamedTuple):
    start_s: float
    drive: NDArray[np.float32]


class SimulatedCard:
    """A simulated card that runs in true time, with frames counted from 1970.

    While `listening` is False, it generates no audio.

    `on_drive` gets the true time and the samples of each block in which the loudspeaker is driven.
    """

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
        timing: CardTiming = EXACT,
        inputs: int = 0,
        is_muted: Callable[[], bool] = lambda: False,
    ) -> None:
        self.listening, self.latency = True, Latency()
        self.within_earshot: list[SimulatedCard] = []  # of other stations
        self.road: SimulatedRoad | None = None
        self.recorded_noise: RecordedNoise | None = None
        self.on_drive: Callable[[float, NDArray[np.float32]], None] | None = None
        self._site, self._path, self._atmosphere = site, path, atmosphere
        self._switch, self._faults, self._clock, self._is_muted = switch, faults, clock, is_muted
        self._rate_hz, self._speed, self._opened_s = site.sample_rate_hz, timing.speed, clock.now_s()
        self._frame = self._frame_at(self._opened_s)
        self._break: BreakCause | None = "opened"
        self._player = Player(self._rate_hz, peak_limits, FED_WITHIN_S)
        wired = [site.injection_output or 0, site.loudspeaker.output if site.loudspeaker else 0]
        self._outputs = max(*wired, *peak_limits) + 1
        self._inputs = max(inputs, *(microphone.input + 1 for microphone in site.microphones))
        self._blocks: list[AudioBlock] = []
        self._sounds: list[_Sound] = []
        self._emissions: list[_Emission] = []
        self._random = np.random.default_rng([seed, self._frame])
        self._background = Background(self._rate_hz, len(site.microphones), self._random)

    @property
    def fault(self) -> str | None:
        stalled = FaultKind.AUDIO_STALL in self._faults.active(self._clock.now_s())
        return "the sound card delivers no audio" if stalled else None

    def read(self) -> list[AudioBlock]:
        self.advance()
        self._player.feed()
        blocks, self._blocks = self._blocks, []
        return blocks

    def advance(self) -> None:
        """Play and capture up to the current time, as a real driver does whether or not the station reads."""
        end_frame = max(self._frame, self._frame_at(self._clock.now_s()))
        if self.fault or not self.listening:
            self._break = "opened" if self.fault else self._break or "skipped"
            self._player.scheduled = []
            self._end_sound(self._frame)
            self._frame = end_frame
            self._sounds = [each for each in self._sounds if _heard_until(each) > end_frame]
            return
        block_frames = round(_BLOCK_S * self._rate_hz)
        while (left_frames := end_frame - self._frame) > 0:
            self._make_block(left_frames if left_frames < 1.5 * block_frames else block_frames)

    def play(self, start_s: float, output: int, samples: NDArray[np.float32]) -> None:
        if self.fault:
            raise PlaybackRefusedError("the sound card is not running")
        frame = self._frame_at(start_s)
        self._player.schedule(Playback(frame, output, samples))
        if self._path and output == self._path.loudspeaker.output:
            emission = _Emission(self._time_of(frame), samples)
            self._emissions = [*self._emissions[-2:], emission]
            self._receive(*emission, self._faults.active(start_s), is_own=True)
            for card in self.within_earshot:
                self._send(emission, card)

    def reach(self, card: "SimulatedCard") -> None:
        """Make `card` the only other card that hears this loudspeaker. It also gets the signals already played."""
        self.within_earshot = [card]
        for emission in self._emissions:
            if emission.start_s + len(emission.drive) / self._rate_hz > self._clock.now_s() - BUFFER_S:
                self._send(emission, card)

    def hear(self, start_s: float, drive: NDArray[np.float32], faults: set[FaultKind]) -> None:
        """Receive the signal `drive`, which another card plays on its loudspeaker from `start_s` on."""
        self._receive(start_s, drive, faults, is_own=False)

    def silence(self) -> None:
        self._player.silence()
        self._end_sound(self._frame)

    def close(self) -> None:
        self.silence()

    def _frame_at(self, time_s: float) -> int:
        return round((time_s + (self._speed - 1) * (time_s - self._opened_s)) * self._rate_hz)

    def _time_of(self, frame: int) -> float:
        nominal_s = frame / self._rate_hz
        return nominal_s - (1 - 1 / self._speed) * (nominal_s - self._opened_s)

    def _make_block(self, frames: int) -> None:
        first_frame, start_s = self._frame, self._time_of(self._frame)
        outputs = np.empty((frames, self._outputs), dtype=np.float32)
        self._player.fill(first_frame, outputs)
        self._frame += frames
        if self._player.take_interruption():
            self._end_sound(first_frame)
            self._break = self._break or "silenced"
        if self.on_drive and self._path and (drive := outputs[:, self._path.loudspeaker.output]).any():
            self.on_drive(start_s, drive)
        if FaultKind.AUDIO_OVERFLOW in self._faults.active(start_s) or len(self._blocks) * _BLOCK_S >= BUFFER_S:
            self._break = "overflow"
        else:
            self._blocks.append(AudioBlock(start_s, self._rate_hz, self._capture(first_frame, outputs), self._break))
            self._break = None
        if self._player.scheduled and self._is_muted():
            self._player.interrupt()

    def _send(self, emission: _Emission, card: "SimulatedCard") -> None:
        ours_hz, theirs_hz = self._rate_hz * self._speed, card._rate_hz * card._speed
        drive = emission.drive if ours_hz == theirs_hz else soxr.resample(emission.drive, ours_hz, theirs_hz)
        card.hear(emission.start_s, drive, self._faults.active(emission.start_s))

    def _receive(self, start_s: float, drive: NDArray[np.float32], faults: set[FaultKind], is_own: bool) -> None:
        assert self._path
        arrivals, frame = self._path.carry(start_s, drive, faults, self._speed), self._frame_at(start_s)
        self._sounds += [_Sound(index, is_own, frame, *arrival) for index, arrival in enumerate(arrivals)]

    def _end_sound(self, frame: int) -> None:
        """Fade the loudspeaker out from this frame on. Sound that was already emitted still reaches the microphones."""
        time_s = self._time_of(frame)
        self._emissions = [
            each._replace(drive=each.drive[: round((time_s + FADE_OUT_S - each.start_s) * self._rate_hz)])
            for each in self._emissions
            if each.start_s < time_s
        ]
        for card in (self, *self.within_earshot):
            card._shorten_sounds(time_s, is_own=card is self)

    def _shorten_sounds(self, time_s: float, is_own: bool) -> None:
        frame = self._frame_at(time_s)
        end_frame = frame + round(FADE_OUT_S * self._rate_hz)
        self._sounds = [
            sound._replace(pressure_pa=sound.pressure_pa[: end_frame - sound.sent_frame])
            if sound.is_own == is_own
            else sound
            for sound in self._sounds
            if sound.sent_frame < frame or sound.is_own != is_own
        ]

    def _capture(self, first_frame: int, outputs: NDArray[np.float32]) -> NDArray[np.float32]:
        frames, start_s = len(outputs), self._time_of(first_frame)
        pressures_pa = self._noise_pa(first_frame, frames, self._atmosphere.at(start_s).wind_speed_m_s)
        self._add_sounds(first_frame, pressures_pa)
        if self.road:
            pressures_pa += self.road.pressure_pa(first_frame, frames, self._faults.active(start_s))
        microphones = self._site.microphones
        samples = np.zeros((frames, self._inputs), dtype=np.float32)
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

    def _noise_pa(self, first_frame: int, frames: int, wind_speed_m_s: float) -> NDArray[np.float64]:
        if self.recorded_noise is None:
            return self._background.pressure_pa(frames, wind_speed_m_s)
        self_noise_pa = _SELF_NOISE_GAIN * self._background.pressure_pa(frames, 0)
        return self_noise_pa + self.recorded_noise.pressure_pa(first_frame, frames, wind_speed_m_s)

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
            pressure_pa = pressure_pa + sine_pa(1000, self._site.calibrator_db)
        if FaultKind.HUM in faults:
            pressure_pa = pressure_pa + sum(sine_pa(50 * harmonic, 30) for harmonic in range(1, 6))
        if FaultKind.OVERLOAD in faults:
            pressure_pa = pressure_pa + sine_pa(7, 150)
        return pressure_pa


def _heard_until(sound: _Sound) -> int:
    return sound.sent_frame + sound.delay_frames + len(sound.pressure_pa)


def _pascals(level_db: float) -> float:
    return 20e-6 * math.pow(10, level_db / 20)

"""Shots of known level in any sound, made independently of the tone detector and of the station's simulator."""

from dataclasses import dataclass

import numpy as np
import soundfile
import soxr
from scipy import fft

from tests.support.scenes import RATE_HZ, TONES_HZ

_SLOW_HZ = 64
_RAMP_S = 0.25
_BURST_MARGINS_S = 2.8  # as in the station, at a distance of 1 km


def load(path):
    samples, rate_hz = soundfile.read(path, always_2d=True)
    samples = soxr.resample(samples[:, 0], rate_hz, RATE_HZ, "VHQ")
    return samples / np.abs(samples).max()


def band_powers(samples, tones_hz):
    """The mean square in each tone's third octave."""
    time_s = np.arange(len(samples)) / RATE_HZ
    power = 2 * np.abs(fft.rfft(samples * np.minimum(1, np.minimum(time_s, time_s[::-1]) / 0.05))) ** 2
    bins_hz = fft.rfftfreq(len(samples), 1 / RATE_HZ)
    edges = np.searchsorted(bins_hz, np.outer(tones_hz, [10**-0.05, 10**0.05]))
    return np.array([power[low:high].sum() for low, high in edges]) / len(samples) ** 2


def _random_process(random, amplitudes):
    return fft.ifft(amplitudes * (random.standard_normal((len(amplitudes), 2)) @ [1, 1j]))


@dataclass(frozen=True)
class Shots:
    """Tones with Rayleigh fading, ±0.05 Hz at 40 Hz to ±1 Hz at 1.6 kHz, from a clock that is up to 100 ppm off.

    The tones last throughout the samples, or are a burst inside them. `wander_s` is the rms of the travel time during
    the shot, with an f^(-8/3) spectrum. `coherence` is that of the fading at any two microphones.
    """

    tones_hz: tuple[float, ...] = tuple(TONES_HZ)
    tones_s: float = 30
    background_s: float = 15
    is_burst: bool = False
    wander_s: float = 0
    coherence: float = 1

    @property
    def burst_s(self):
        """The duration without ramps that has the same energy."""
        return self.tones_s - 1.25 * _RAMP_S if self.is_burst else None

    @property
    def frames(self):
        """Of the background and the samples together."""
        return round((self.background_s + self.tones_s + self.is_burst * _BURST_MARGINS_S) * RATE_HZ)

    def split(self, noise):
        """The background, and the noise of the samples."""
        return np.split(noise[: self.frames], [round(self.background_s * RATE_HZ)])

    def tones(self, random, powers):
        """The samples for each microphone. `powers` holds the exact mean squares, as (microphone, tone)."""
        time_s = np.arange(round(self.tones_s * RATE_HZ)) / RATE_HZ
        slow_s = np.arange(fft.next_fast_len(round(max(64, 2 * self.tones_s) * _SLOW_HZ))) / _SLOW_HZ
        slow_hz = np.abs(fft.fftfreq(len(slow_s), slow_s[1]))
        wander = np.interp(time_s, slow_s, _random_process(random, np.append(0, slow_hz[1:] ** (-4 / 3))).real)
        sent_s = time_s * (1 + random.uniform(-1e-4, 1e-4)) - self.wander_s * wander / wander.std()
        ramps = np.sin(np.pi / 2 * np.minimum(1, np.minimum(time_s, time_s[::-1]) / _RAMP_S)) ** 2
        total = np.zeros((len(powers), len(time_s)))
        for tone_hz, tone_powers in zip(self.tones_hz, np.transpose(powers), strict=True):
            shape = np.exp(-np.log(2) / 2 * (slow_hz / np.interp(tone_hz, [40, 1600], [0.05, 1])) ** 2)
            common, carrier = _random_process(random, shape), np.exp(2j * np.pi * tone_hz * sent_s)
            for samples, power in zip(total, tone_powers, strict=True):
                fading = np.sqrt(self.coherence) * common + np.sqrt(1 - self.coherence) * _random_process(random, shape)
                tone = (np.interp(time_s, slow_s, fading * np.exp(2j * np.pi * random.random())) * carrier).real
                tone = tone * ramps if self.is_burst else tone
                samples += tone * np.sqrt(power * (self.burst_s or self.tones_s) * RATE_HZ / (tone @ tone))
        margins = self.frames - round(self.background_s * RATE_HZ) - len(time_s)
        lead = round(margins * random.uniform(0.35, 0.65))
        return np.pad(total, [(0, 0), (lead, margins - lead)])

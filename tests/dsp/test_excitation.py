import numpy as np
import pytest
from scipy import fft

from dsp import excitation
from tests.support.scenes import TONES_HZ

SWEEPS = excitation.Sweeps(160, 1600, 1, 3)


def test_the_standard_tones_have_a_lower_crest_factor_than_any_of_many_random_phases():
    chosen = excitation.multitone(tuple(TONES_HZ), (1,) * 13)
    turns = 2 * np.pi * np.outer(np.arange(9600) / 48000, TONES_HZ)
    phases = np.random.default_rng(0).uniform(0, 7, (200, 13))
    assert chosen.peak < 0.95 * min(np.abs(np.sin(turns + each).sum(axis=1)).max() for each in phases)


@pytest.mark.parametrize("frequencies_hz", [(31.5, 63, 125), (40, 80, 160), (39.81, 79.43, 158.49)])
def test_each_tone_has_its_amplitude_and_no_sample_passes_the_stated_peak(frequencies_hz):
    chosen = excitation.multitone(frequencies_hz, (1, 0.5, 2))
    samples = chosen.samples(22, 48000)
    assert 0.9 * chosen.peak < np.abs(samples).max() <= chosen.peak
    spectrum = np.abs(fft.rfft(samples[48000:-48000] * np.hanning(960000), 4 * 960000)) / 240000
    assert [spectrum[round(80 * hz)] for hz in frequencies_hz] == pytest.approx([1, 0.5, 2], rel=0.01)


@pytest.mark.parametrize("samples", [excitation.tone(40, 4, 48000), *SWEEPS.parts(48000)])
def test_signals_begin_and_end_softly(samples):
    assert np.abs(samples[:240]).max() < 0.01
    assert np.abs(samples[-240:]).max() < 0.01

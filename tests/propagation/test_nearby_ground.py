"""The ground's reflection at a microphone near the loudspeaker."""

import csv

import numpy as np
import pytest

from dsp.excitation import Sweeps
from dsp.response import band_response
from propagation.ground.impedance import Surface
from propagation.ground.nearby import Placement, Reflection, gains_db
from propagation.ground.nearby_fit import fit_reflection

MONITOR = Placement(5, 2, 2)
TONES_HZ = [80, 160, 200, 315, 500, 630, 1000]


def test_the_gains_give_the_level_differences_of_another_program(reference_data):
    """Its bands are means over a third octave, at 340 m/s."""
    with (reference_data / "ground" / "level_difference_computed.csv").open() as file:
        rows = list(csv.DictReader(file))
    for row in rows:
        surface, levels_db = Surface(float(row["flow_resistivity_kpa_s_m2"])), []
        at_hz = 1000 * 10 ** np.linspace(-0.0475, 0.0475, 20)
        for height in ("upper_m", "lower_m"):
            place = Placement(float(row["range_m"]), float(row["source_m"]), float(row[height]))
            reflected = place.factors(surface, at_hz) * np.exp(2j * np.pi * at_hz * place.delay_s(14.5))
            levels_db.append(
                10 * np.log10(np.average(10 ** (gains_db(reflected) / 10), weights=at_hz) / place.direct_m**2)
            )
        assert levels_db[0] - levels_db[1] == pytest.approx(float(row["db_1000hz"]), abs=0.05)


def test_a_dip_moves_with_the_speed_of_sound():
    """From 0 °C to 30 °C the speed rises by 5.35 %."""
    reflection = Reflection((100, 1000), (0.5, 0.5), delay_s=0.004, temperature_c=0)
    assert (reflection.gain_db(625, 0), reflection.gain_db(625 * 1.0535, 30)) == pytest.approx((-6.02, -6.02), abs=0.01)
    assert reflection.wander_db(660, 0, 3) > 3 * reflection.wander_db(500, 0, 3)


@pytest.mark.parametrize("echo", [0.75, 0])
def test_a_sweep_finds_an_echo_beside_a_loudspeakers_resonance(echo):
    """The echo is a plain delay, 5 % later than the placement says. The resonance rings at 300 Hz."""
    rate_hz, delay = 6000, 26
    played = np.concatenate(Sweeps(80, 1600, 4, 1).parts(rate_hz))
    time_s = np.arange(300) / rate_hz
    loudspeaker = (time_s == 0) + 0.06 * np.exp(-250 * time_s) * np.cos(2 * np.pi * 300 * time_s)
    recorded = np.pad(np.convolve(played, loudspeaker), 3000)
    noise = np.random.default_rng(1).normal(0, 0.01, (2, len(recorded)))
    recorded = recorded + echo * np.roll(recorded, delay) + noise[0]
    response = band_response(played, recorded, noise[1], rate_hz, np.arange(80, 1600, 12.0))
    fit = fit_reflection(*response, MONITOR, 20_000, 15, TONES_HZ)
    assert fit.is_found == bool(echo)
    if echo:
        true_db = 20 * np.log10(np.abs(1 + echo * np.exp(2j * np.pi * np.array(TONES_HZ) * delay / rate_hz)))
        errors_db = np.abs([fit.reflection.gain_db(each, 15) for each in TONES_HZ] - true_db)
        assert fit.reflection.delay_s == pytest.approx(delay / rate_hz, rel=0.005)
        assert (errors_db < np.minimum(fit.uncertainties_db, 0.6)).all()

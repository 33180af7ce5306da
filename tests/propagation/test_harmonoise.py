import json
from dataclasses import replace

import numpy as np
import pytest

from propagation.atmosphere import LogLinearProfile, TabulatedProfile
from propagation.models import harmonoise
from propagation.spectrum import Spectrum, mean_loss_db
from tests.support import exact_waves as exact
from tests.support.paths import STILL, losses_db, path_of
from tests.support.wave_cases import engine_path, weather

PATH = path_of(300, 2, 4)


@pytest.mark.parametrize(
    ("profile_class", "log_m_s", "linear_per_s"),
    [(1, -1, -0.12), (5, -1, 0.12), (7, -0.4, -0.04), (13, 0, 0), (19, 0.4, 0.04), (21, 1, -0.12), (25, 1, 0.12)],
)
def test_a_class_is_the_wave_solution_for_the_profile_of_tables_8_and_9(profile_class, log_m_s, linear_per_s):
    profile = LogLinearProfile(340, log_m_s, linear_per_s)
    tones_hz = [10 ** (1.8 + eighth / 80) for eighth in (-3, -1, 1, 3)]
    expected_db = mean_loss_db([exact.wavenumber_integral_db(PATH, profile, each, 100) for each in tones_hz])
    found_db = harmonoise.class_loss_db(PATH, Spectrum((63,), "third-octave"), profile_class)
    assert found_db == pytest.approx([expected_db], abs=0.05)
    assert harmonoise.class_of(PATH, weather(profile)) == profile_class


@pytest.mark.parametrize("profile_class", [0, 26])
def test_there_are_25_classes(profile_class):
    with pytest.raises(ValueError, match="from 1 to 25"):
        harmonoise.class_profile(profile_class)


def test_a_measured_profile_is_fitted_and_a_known_class_wins():
    heights_m = np.geomspace(0.05, 200, 60)
    measured = weather(TabulatedProfile(tuple(heights_m), tuple(LogLinearProfile(331, 0.5, -0.05).at(heights_m))))
    assert harmonoise.class_of(PATH, measured) == 17
    assert harmonoise.class_of(PATH, replace(measured, profile_class=3)) == 3


def test_the_cap_leaves_out_the_air_and_a_band_loses_less_than_its_centre():
    path, upwind = path_of(2000, 2, 2), weather(LogLinearProfile(340, -1, -0.04))
    (band,) = harmonoise.predict(path, upwind, Spectrum((2000,), "third-octave"))
    centre_db = 2000 * STILL.air.absorption_db_per_m(10**3.3)
    assert band.air_db == pytest.approx(centre_db * (1.0053255 - 0.00122622 * centre_db) ** 1.6)  # Eq. 21
    assert band.excess_db == pytest.approx(15 + band.air_db)
    assert band.caveats == ()


@pytest.mark.parametrize(
    ("path", "conditions", "words"),
    [
        (path_of(100, 1, 1, barriers=[(20, 8)]), STILL, "behind a barrier it can be more"),
        (PATH, weather(LogLinearProfile(340, 3)), "outermost class"),
        (PATH, weather(None), "profile is unknown"),
        (path_of(10, 30, 2), STILL, "more steeply"),
    ],
)
def test_it_says_when_it_is_outside_its_range(path, conditions, words):
    assert words in " ".join(harmonoise.predict(path, conditions, Spectrum((500,)))[0].caveats)


def test_downward_refraction_costs_more_than_still_air():
    path, spectrum = path_of(3240, 2, 2), Spectrum((2000,), "third-octave")
    still, night = (harmonoise.cost(path, replace(STILL, profile_class=each), spectrum) for each in (13, 25))
    assert night.cpu_s > 100 * still.cpu_s > 0


def test_the_neutral_class_matches_the_engine_where_the_engine_is_exact(reference_data):
    spectra = json.loads((reference_data / "standards" / "harmonoise_p2p.json").read_text())
    uniform = {name for name, geometry in spectra["geometries"].items() if len(geometry["sigma_kpa_s_m2"]) == 1}
    chosen = [case for case in spectra["cases"] if case["geometry"] in uniform and not case["averaging"]]
    assert len(chosen) == 4
    for case in chosen:
        found_db = losses_db(
            harmonoise, engine_path(spectra["geometries"][case["geometry"]]), spectra["frequencies_hz"]
        )
        assert found_db == pytest.approx(np.minimum(-np.array(case["level_re_free_db"]), 15), abs=0.1)

import json
import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, special

from propagation.atmosphere import GaussianTurbulence, LogLinearProfile, VonKarmanTurbulence
from propagation.coherence import decorrelation_m
from propagation.diffraction import over_edge
from propagation.ground.impedance import Surface
from propagation.ground.presets import PRESETS, RIGID
from propagation.models import cnossos, iso9613, ray
from propagation.path import Foliage
from propagation.spectrum import Spectrum
from tests.support.paths import ASPHALT, GRASS, STILL, losses_db, path_of

HARD = [(0, 0, RIGID)]


def test_over_grass_it_matches_wavenumber_integration():
    losses = losses_db(ray, path_of(300, 2, 2), [40, 80, 160, 315, 630, 1000, 1600])
    assert losses == pytest.approx([-5.82, -4.67, 1.22, 21.87, 14.41, 8.31, 3.34], abs=0.05)


def test_it_gives_the_ground_effect_of_alberolas_range():
    path = path_of(200, 0.6, 1.4, [(0, 0, Surface(300, "attenborough"))])
    losses = losses_db(ray, path, [63, 125, 250, 500, 1000, 2000])
    assert losses == pytest.approx([-4.44, -0.63, 11.97, 25.35, 20.30, 11.88], abs=0.02)


@pytest.mark.parametrize(
    ("name", "within_db"),
    [("grass_75m", 0.02), ("grass_100m", 0.02), ("grass_300m", 0.02), ("hard_100m", 0.02), ("hard_then_grass_100m", 2)],
)
def test_in_still_air_it_agrees_with_the_harmonoise_engine(reference_data, name, within_db):
    engine = json.loads((reference_data / "standards" / "harmonoise_p2p.json").read_text())
    scene = engine["geometries"][name]
    case = next(each for each in engine["cases"] if each["geometry"] == name and not each["averaging"])
    ground = [(x, 0, Surface(s)) for x, s in zip([0, *scene["segment_end_x_m"]], scene["sigma_kpa_s_m2"], strict=False)]
    path = path_of(scene["segment_end_x_m"][-1], scene["source_height_m"], scene["receiver_height_m"], ground)
    expected_db = [-each for each in case["level_re_free_db"]]
    assert losses_db(ray, path, engine["frequencies_hz"]) == pytest.approx(expected_db, abs=within_db)


def test_an_even_slope_is_flat_ground_turned():
    turned = path_of(300 * 0.995, 2 / 0.995, 2 / 0.995, [(0, 100, GRASS), (995, 199.87, GRASS)])
    assert losses_db(ray, turned, [80, 315, 1000]) == pytest.approx([-4.67, 21.87, 8.31], abs=0.05)


@pytest.mark.parametrize("end", [(30, -12), (30, 0), (30, 2.9), (30, 3.1), (30, 12)])
def test_diffraction_matches_macdonalds_exact_integral_for_a_rigid_half_plane(end):
    start, wavenumber = (-10, -1), 9.0
    around_m = math.hypot(*start) + math.hypot(*end)

    def wave(direct_m, is_lit):
        def integrand(s):
            root = np.sqrt(s**2 + 2 * wavenumber * direct_m)
            return special.hankel1(1, wavenumber * direct_m + s**2) / root

        # From the shadow's boundary to infinity, the integral is half the free field.
        part = integrate.quad(
            integrand, 0, math.sqrt(wavenumber * (around_m - direct_m)), complex_func=True, limit=2000
        )
        return np.exp(1j * wavenumber * direct_m) / (2 * direct_m) + (1 if is_lit else -1) * 1j * wavenumber * part[0]

    exact = wave(math.dist(start, end), end[1] > 3) + wave(math.dist((10, -1), end), False)
    assert over_edge(start, (0, 0), end, wavenumber, rigid=True) == pytest.approx(exact, rel=0.005)


def test_the_gaussian_coherence_is_daigles_closed_form():
    expected_m = math.sqrt(math.pi) * 3e-6 * 1.1 * (1 - math.sqrt(math.pi) / 2 * math.erf(2 / 1.1) / (2 / 1.1))
    assert decorrelation_m(GaussianTurbulence(3e-6, 1.1), 2, 288, 340) == pytest.approx(expected_m, rel=1e-3)


@pytest.mark.parametrize(("ct2", "cv2"), [(0.05, 0), (0, 0.3)])
def test_with_a_large_outer_scale_the_coherence_is_kolmogorovs(ct2, cv2):
    index_structure = (ct2 / 288**2 + 22 / 3 * cv2 / 340**2) / 4
    found_m = decorrelation_m(VonKarmanTurbulence(ct2, cv2, 1e5), 0.5, 288, 340)
    assert found_m == pytest.approx(0.546 * index_structure * 0.5 ** (5 / 3), rel=0.02)


def test_turbulence_fills_the_first_null_and_at_last_leaves_the_sum_of_the_energies():
    path, null_hz = path_of(100, 4, 4, HARD), 340 / 2 / (math.hypot(100, 8) - 100)
    assert losses_db(ray, path, [null_hz])[0] > 45
    coherence = math.exp(-((2 * math.pi * null_hz / 340) ** 2) * 100 * 1.4744e-6)  # Daigle's, for 4 m
    gusty = replace(STILL, turbulence=GaussianTurbulence(1e-6, 1.1))
    assert losses_db(ray, path, [null_hz], gusty) == pytest.approx([-10 * math.log10(2 - 2 * coherence)], abs=0.05)
    assert losses_db(ray, path, [20_000], gusty) == pytest.approx([-3.0], abs=0.02)


def test_a_band_averages_the_energy_of_its_tones():
    tones_db = losses_db(ray, path_of(100, 4, 4, HARD), 10 ** np.linspace(2.55, 2.85, 601)[1::2])
    expected_db = -10 * np.log10(np.mean(10 ** (-np.array(tones_db) / 10)))
    assert losses_db(ray, path_of(100, 4, 4, HARD), [500], width="octave") == pytest.approx([expected_db], abs=0.02)


def test_foliage_adds_the_loss_of_iso_9613_2():
    wooded = path_of(300, 2, 2, foliage=(Foliage(100, 200, 20),))
    assert losses_db(ray, wooded, [1000]) == pytest.approx([8.31 + 6], abs=0.05)


def test_swapping_the_ends_changes_nothing():
    there = path_of(200, 1, 3, [(0, 0, ASPHALT), (20, 1, GRASS), (200, 2, GRASS)], [(30, 3), (150, 4)])
    back = path_of(200, 3, 1, [(0, 2, GRASS), (180, 1, ASPHALT), (200, 0, GRASS)], [(50, 4), (170, 3)])
    assert losses_db(ray, there, [50, 300, 2000]) == pytest.approx(losses_db(ray, back, [50, 300, 2000]), abs=0.01)


def test_it_says_when_the_air_refracts_or_the_ground_is_not_flat():
    def caveats(path, conditions=STILL):
        return ray.predict(path, conditions, Spectrum((500,)))[0].caveats

    assert caveats(path_of(300, 2, 2)) == ()
    assert caveats(path_of(300, 2, 2), replace(STILL, profile=LogLinearProfile(340, 0.4))) == (
        "refraction is left out",
    )
    valley = path_of(400, 2, 2, [(0, 0, GRASS), (200, -6, GRASS), (400, 0, GRASS)])
    assert caveats(valley) == ("uneven ground is taken as flat",)
    second_barrier_out_of_sight = path_of(166, 1, 3.8, HARD, [(26, 2.6), (119, 3.2)])
    assert caveats(second_barrier_out_of_sight) == ("several edges are approximated",)


@given(
    distance_m=st.floats(1, 30_000),
    heights_m=st.tuples(st.floats(0.001, 500), st.floats(0.001, 500)),
    ground=st.lists(st.tuples(st.floats(-100, 100), st.sampled_from(list(PRESETS.values()))), min_size=1, max_size=5),
    barriers=st.dictionaries(st.sampled_from([0.1, 0.25, 0.5, 0.99]), st.floats(0.001, 100), max_size=3),
    log_m_s=st.sampled_from([0, 1]),
)
def test_the_quick_models_give_a_finite_loss_for_any_terrain(distance_m, heights_m, ground, barriers, log_m_s):
    stretches = [(index * distance_m / 4, *each) for index, each in enumerate(ground)]
    path = path_of(distance_m, *heights_m, stretches, [(at * distance_m, barriers[at]) for at in sorted(barriers)])
    conditions = replace(STILL, profile=LogLinearProfile(340, log_m_s), turbulence=VonKarmanTurbulence(0.01, 0.1))
    for model in (ray, cnossos, iso9613):
        lowest_db, *others_db = losses_db(model, path, [10, 500, 20_000], conditions)
        assert -45 < lowest_db < 250  # A porous layer guides infrasound, which then spreads in two dimensions only.
        assert all(-20 < loss_db < 250 for loss_db in others_db)

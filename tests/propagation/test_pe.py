"""The parabolic equation in air without turbulence, against solutions that share no method with it."""

import json
import math
from dataclasses import replace

import numpy as np
import pytest

from propagation.atmosphere import LogLinearProfile, TabulatedProfile
from propagation.case import Case, require_within
from propagation.ground.impedance import Surface
from propagation.models import pe, ray
from propagation.models.model import Cost, RefusedError
from propagation.path import Foliage
from propagation.sources import Line, Source
from propagation.spectrum import Spectrum, mean_loss_db
from tests.support import exact_waves as exact
from tests.support import wave_cases as cases
from tests.support.paths import ASPHALT, GRASS, STILL, losses_db, path_of
from tests.support.wave_cases import random_cases, solved_db, weather

DOWNWIND, UPWIND = LogLinearProfile(340, 1), LogLinearProfile(340, -1)


def tone(path, frequency_hz, conditions=STILL):
    return pe.predict(path, conditions, Spectrum((frequency_hz,)))[0]


def test_every_reference_level_in_refracting_air(reference_data):
    for case in json.loads((reference_data / "refraction" / "reference_levels.json").read_text()):
        ground = [(0, 0, Surface(case["flow_resistivity_kpa"]))]
        path = path_of(case["distance_m"], case["source_height_m"], case["receiver_height_m"], ground)
        found_db = losses_db(pe, path, case["frequencies_hz"], weather(LogLinearProfile(340, case["a"], case["b"])))
        assert found_db == pytest.approx(case["excess_db"], abs=0.2), case["name"]


@pytest.mark.parametrize("surface", [Surface(40), GRASS, ASPHALT, cases.RIGID])
@pytest.mark.parametrize("geometry", [(300, 2, 2), (75, 0.75, 5), (3240, 2, 1.2), (200, 80, 1.5), (100, 0, 0)])
def test_still_air_gives_the_spherical_wave(geometry, surface):
    path, frequencies_hz = path_of(*geometry, [(0, 0, surface)]), (40, 100, 250, 630, 1600)
    expected_db = np.minimum([exact.spherical_wave_db(path, each) for each in frequencies_hz], 60)
    assert losses_db(pe, path, frequencies_hz) == pytest.approx(expected_db, abs=0.1)


def test_still_air_on_random_paths_and_layered_grounds():
    for path, air, frequency_hz in random_cases(40, most_wavelengths=5000):
        assert solved_db(path, air, frequency_hz) == pytest.approx(exact.complex_images_db(path, frequency_hz), abs=0.1)


def test_refraction_on_random_paths_matches_wavenumber_integration():
    for path, air, frequency_hz in random_cases(20, refracting=True, most_wavelengths=600):
        expected_db = exact.wavenumber_integral_db(path, air, frequency_hz, cases.above_all_rays_m(path, frequency_hz))
        assert min(solved_db(path, air, frequency_hz), 40) == pytest.approx(min(expected_db, 40), abs=0.2)


def test_a_source_high_above_the_receiver_sees_the_true_profile():
    path, air = path_of(175, 79, 0.9), LogLinearProfile(340, 1.3, 0.11, 0.01)
    assert solved_db(path, air, 614) == pytest.approx(exact.wavenumber_integral_db(path, air, 614, 110), abs=0.05)


def test_sound_comes_back_from_an_inversion_aloft():
    path, air = path_of(2000, 2, 2), TabulatedProfile((0, 80, 120, 400), (340, 338, 348, 348))
    expected_db = exact.wavenumber_integral_db(path, air, 80, 250)
    assert expected_db < 10
    assert solved_db(path, air, 80) == pytest.approx(expected_db, abs=0.2)


def test_a_layer_aloft_is_heard_short_of_its_caustic():
    path, air = path_of(1300, 2, 2), TabulatedProfile((0, 80, 120, 400), (340, 338, 348, 348))
    assert solved_db(path, air, 80) == pytest.approx(exact.wavenumber_integral_db(path, air, 80, 250), abs=0.2)


def test_a_finer_grid_changes_little_on_rugged_paths():
    for case in random_cases(30, refracting=True, rugged=True, most_wavelengths=1500):
        assert min(solved_db(*case), 30) == pytest.approx(min(solved_db(*case, fineness=2), 30), abs=0.5)


@pytest.mark.parametrize("name", cases.GROUND_CHANGES)
def test_a_change_of_ground_matches_boundary_elements(name):
    path = cases.GROUND_CHANGES[name]
    assert losses_db(pe, path, [250]) == pytest.approx([exact.boundary_elements_db(path, 250)], abs=0.1)


@pytest.mark.parametrize("name", cases.TERRAINS)
def test_terrain_matches_boundary_elements(name):
    path = cases.TERRAINS[name]
    assert losses_db(pe, path, [250]) == pytest.approx([exact.boundary_elements_db(path, 250)], abs=0.25)


def test_a_sloping_plane_is_flat_ground_turned():
    slope = math.radians(10)
    sloping = path_of(200, 3, 3, [(-50, -50 * math.tan(slope), GRASS), (250, 250 * math.tan(slope), GRASS)])
    turned = path_of(200 / math.cos(slope), 3 * math.cos(slope), 3 * math.cos(slope))
    assert losses_db(pe, sloping, [500]) == pytest.approx([exact.spherical_wave_db(turned, 500)], abs=0.05)


@pytest.mark.parametrize("name", cases.SCREENED)
def test_a_barrier_matches_the_half_plane(name):
    path, frequencies_hz = cases.SCREENED[name], (125, 250, 500, 1000, 2000)
    expected_db = [exact.rigid_screen_db(path, each) for each in frequencies_hz]
    assert losses_db(pe, path, frequencies_hz) == pytest.approx(expected_db, abs=0.2)


def test_a_kerb_does_not_screen_a_low_tone():
    path = path_of(100, 1, 2, barriers=[(20, 0.1)])
    assert losses_db(pe, path, [63]) == pytest.approx([exact.spherical_wave_db(path, 63)], abs=0.05)


def test_swapping_source_and_receiver_in_still_air_changes_nothing():
    named = [*cases.GROUND_CHANGES.values(), *cases.TERRAINS.values(), *cases.SCREENED.values()]
    for path, frequency_hz in [(path, 400) for path in named] + [
        (path, frequency_hz) for path, _, frequency_hz in random_cases(20, rugged=True, most_wavelengths=1500)
    ]:
        swapped_db = losses_db(pe, cases.reversed_path(path), [frequency_hz])
        assert losses_db(pe, path, [frequency_hz]) == pytest.approx(swapped_db, abs=0.02)


def test_a_band_is_the_mean_energy_of_four_tones():
    path = path_of(100, 1.5, 1.5, [(0, 0, ASPHALT)])
    tones_db = [exact.spherical_wave_db(path, 10 ** (3.4 + eighth / 80)) for eighth in (-3, -1, 1, 3)]
    assert losses_db(pe, path, [2500], width="third-octave") == pytest.approx([mean_loss_db(tones_db)], abs=0.05)


def test_air_and_foliage_are_added():
    path = path_of(1000, 2, 2)
    bare, wooded = tone(path, 1000), tone(replace(path, foliage=(Foliage(0, 100, 30),)), 1000)
    assert bare.air_db == pytest.approx(4.08, abs=0.03)  # ISO 9613-2, Table 2, between 15 °C at 50 and at 80 %
    assert bare.excess_db == pytest.approx(exact.spherical_wave_db(path, 1000) + bare.air_db, abs=0.05)
    assert wooded.excess_db - bare.excess_db == pytest.approx(6, abs=0.05)


@pytest.mark.parametrize("barriers", [(), [(280, 4)]])
def test_receivers_that_share_a_march_get_their_own_results(barriers):
    ground = [(0, 0, ASPHALT), (100, 3, GRASS), (200, 0, GRASS)]
    paths = [
        path_of(distance_m, 2, height_m, ground, barriers)
        for distance_m, height_m in [(300, 2), (299.5, 1.5), (290, 2), (400, 25)]
    ]
    together = pe.predict_many(paths, weather(DOWNWIND), Spectrum((500,)))
    alone_db = [tone(path, 500, weather(DOWNWIND)).excess_db for path in paths]
    assert [each.excess_db for (each,) in together] == pytest.approx(alone_db, abs=0.1)


def test_a_road_in_still_air_agrees_with_the_ray_model():
    path, spectrum = path_of(100, 0.5, 4), Spectrum((125, 500, 2000))
    (ours,), (rays,) = (Case(name, (path,), STILL, spectrum, Source(Line())).predict() for name in ("pe", "ray"))
    assert [each.excess_db for each in ours] == pytest.approx([each.excess_db for each in rays], abs=0.2)
    assert abs(ours[1].excess_db - ray.predict(path, STILL, spectrum)[1].excess_db) > 1


def test_the_picture_holds_the_spherical_wave_everywhere():
    field = pe.field(path_of(400, 2, 2), STILL, 250, columns=20, rows=12)
    rows, columns = np.nonzero(np.isfinite(field.excess_db))
    assert len(rows) > 200
    points = zip(field.ranges_m[columns], field.elevations_m[rows], strict=True)
    expected_db = [exact.spherical_wave_db(path_of(range_m, 2, height_m), 250) for range_m, height_m in points]
    assert field.excess_db[rows, columns] == pytest.approx(expected_db, abs=0.1)


def test_the_picture_follows_the_terrain():
    path = cases.TERRAINS["hill"]
    field = pe.field(path, STILL, 125, columns=10, rows=30)
    is_underground = field.elevations_m[:, None] < [path.elevation_m(each) for each in field.ranges_m]
    assert is_underground.any()
    assert np.isnan(field.excess_db[is_underground]).all()
    expected_db = exact.boundary_elements_db(replace(path, receiver_height_m=field.elevations_m[8]), 125)
    assert field.excess_db[8, -1] == pytest.approx(expected_db, abs=0.3)


@pytest.mark.parametrize(
    ("path", "frequency_hz", "conditions", "words"),
    [
        (path_of(20, 50, 2), 250, STILL, "more steeply than 60°"),
        (path_of(30, 1, 2, barriers=[(3, 5)]), 500, STILL, "more steeply than 45°"),
        (cases.TERRAINS["berm"], 250, STILL, "slopes differ by more than 30°"),
        (path_of(10, 1, 1), 40, STILL, "fewer than 2 wavelengths between source and receiver"),
        (path_of(100, 1, 1, barriers=[(5, 2)]), 63, STILL, "a barrier and its neighbour"),
        (path_of(300, 2, 2), 40, weather(LogLinearProfile(340, 0, 3)), "refraction turns back"),
        (path_of(300, 2, 2), 250, weather(None), "profile is unknown"),
        (path_of(300, 2, 2), 315, weather(UPWIND), "real turbulence"),
        (path_of(3000, 2, 2), 1000, weather(UPWIND), "only a lower bound"),
    ],
)
def test_it_says_when_it_is_outside_its_range(path, frequency_hz, conditions, words):
    assert words in " ".join(tone(path, frequency_hz, conditions).caveats)


def test_an_ordinary_path_has_no_caveat():
    assert tone(path_of(1000, 2, 2), 1000, weather(DOWNWIND)).caveats == ()


def test_a_huge_case_is_refused_by_its_estimate():
    limit, inversion = Cost(600, 1000), weather(LogLinearProfile(340, 1, 0.12))
    require_within(pe.cost(path_of(3240, 2, 2), inversion, Spectrum((1600,))), limit)
    for estimate in (
        pe.cost(path_of(50_000, 2, 2), inversion, Spectrum((10_000,))),
        pe.field_cost(path_of(50_000, 2, 2), inversion, 10_000),
    ):
        with pytest.raises(RefusedError, match="would take"):
            require_within(estimate, limit)

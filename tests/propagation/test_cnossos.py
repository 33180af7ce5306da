from dataclasses import replace

import pytest

from propagation import section
from propagation.air import Air
from propagation.atmosphere import LogLinearProfile
from propagation.ground.impedance import Surface
from propagation.models import cnossos
from propagation.models.model import Conditions, Settings
from propagation.path import Foliage
from tests.support.paths import (
    ASPHALT,
    HARDENING,
    OCTAVES,
    RAMP,
    SOFTENING,
    STILL,
    WALL,
    levels_db,
    losses_db,
    path_of,
    standard_scene,
)

COOL = Conditions(Air(10, 70))
# ISO/TR 17534-4: homogeneous, favourable, and long-term with half of each.
CASES = {
    "TC01": (
        standard_scene([(0, 0, 0.0)]),
        [39.21, 39.16, 39.03, 38.86, 38.53, 37.36, 32.87, 16.54],
        [40.58, 40.52, 40.4, 40.23, 39.89, 38.72, 34.24, 17.9],
        [39.95, 39.89, 39.77, 39.6, 39.26, 38.09, 33.61, 17.27],
    ),
    "TC02": (
        standard_scene([(0, 0, 0.5)]),
        [37.71, 37.66, 37.53, 35.01, 29.82, 35.86, 31.37, 15.04],
        [38.39, 38.34, 38.22, 38.04, 36.45, 36.54, 32.05, 15.72],
        [38.07, 38.01, 37.89, 36.79, 34.29, 36.21, 31.73, 15.39],
    ),
    "TC03": (
        standard_scene([(0, 0, 1.0)]),
        [36.21, 36.16, 34.45, 26.19, 30.49, 34.36, 29.87, 13.54],
        [36.21, 36.16, 36.03, 31.63, 35.53, 34.36, 29.87, 13.54],
        [36.21, 36.16, 35.31, 29.71, 33.7, 34.36, 29.87, 13.54],
    ),
    "TC04": (
        standard_scene(SOFTENING),
        [37.59, 37.53, 37.41, 34.1, 29.29, 35.73, 31.25, 14.91],
        [38.21, 38.15, 38.03, 37.86, 36.48, 36.36, 31.87, 15.54],
        [37.91, 37.85, 37.73, 36.37, 34.23, 36.06, 31.57, 15.24],
    ),
    "TC05": (
        standard_scene(RAMP),
        [37.26, 37.21, 37.08, 36.91, 36.57, 35.41, 30.91, 14.54],
        [37.26, 37.21, 37.08, 36.91, 36.57, 35.41, 30.91, 14.54],
        [37.26, 37.21, 37.08, 36.91, 36.57, 35.41, 30.91, 14.54],
    ),
    "TC06": (
        standard_scene(RAMP, receiver_m=1.5),
        [37.53, 37.47, 37.35, 31.54, 36.34, 35.67, 31.18, 14.82],
        [37.53, 37.47, 37.31, 36.89, 36.84, 35.67, 31.18, 14.82],
        [37.53, 37.47, 37.33, 34.99, 36.6, 35.67, 31.18, 14.82],
    ),
    "TC07": (
        standard_scene(HARDENING, WALL),
        [32.54, 31.32, 29.6, 27.37, 22.22, 20.76, 13.44, -5.81],
        [32.85, 31.83, 30.35, 28.36, 25.78, 22.06, 14.81, -4.41],
        [32.7, 31.58, 29.99, 27.89, 24.36, 21.46, 14.18, -5.05],
    ),
    # Of these two, the path in the vertical plane. The building is two barriers.
    "TC09": (
        standard_scene(RAMP, [(170.4864, 7.8912)]),
        [30.28, 28.31, 25.86, 23.07, 19.93, 15.86, 8.41, -9.87],
        [30.47, 28.57, 26.16, 23.4, 20.29, 16.23, 8.79, -9.92],
        [30.38, 28.44, 26.01, 23.24, 20.11, 16.05, 8.6, -9.89],
    ),
    "TC10": (
        path_of(20, 1, 4, [(0, 0, Surface(200, ground_factor=0.5))], [(5, 10), (15, 10)]),
        *3 * [[40.19, 36.52, 33.38, 33.36, 33.33, 33.21, 32.74, 31.04]],
    ),
}


@pytest.mark.parametrize("case", CASES.values(), ids=CASES)
def test_it_reproduces_the_published_cases(case):
    for share, published_db in zip((0, 1, 0.5), case[1:], strict=True):
        conditions = replace(COOL, settings=Settings(favourable_share=share))
        assert levels_db(cnossos, case[0], conditions) == pytest.approx(published_db, abs=0.1)


def test_the_mean_planes_are_the_published_ones():
    path = CASES["TC06"][0]
    for to_m, offset_m, height_m in ((194.1649, -2.83, 3.83), (178.8361, -2.33, 3.33)):
        plane = section.mean_plane(path, 0, to_m)
        assert (plane.offset_m, plane.height_m(path.source)) == pytest.approx((offset_m, height_m), abs=0.01)


@pytest.mark.parametrize(
    ("log_m_s", "column", "caveats"),
    [(0.5, 2, ()), (0, 1, ()), (-0.5, 1, ("upward refraction, taken as homogeneous",))],
)
def test_the_profile_chooses_between_favourable_and_homogeneous(log_m_s, column, caveats):
    case, conditions = CASES["TC03"], replace(COOL, profile=LogLinearProfile(340, log_m_s))
    assert levels_db(cnossos, case[0], conditions) == pytest.approx(case[column], abs=0.1)
    assert cnossos.predict(case[0], conditions, OCTAVES)[0].caveats == caveats


def test_a_bent_ray_clears_a_barrier_that_hides_the_straight_one():
    # The arc rises 9.4 m over the chord, so only the favourable ground term is left: −3 (1 + 2 × 0.8) dB.
    path = path_of(600, 2, 2, [(0, 0, ASPHALT)], [(300, 4)])
    favourable = replace(STILL, settings=Settings(favourable_share=1))
    assert losses_db(cnossos, path, [1000], favourable) == pytest.approx([-7.8])
    assert losses_db(cnossos, path, [1000])[0] > 0


def test_two_edges_follow_the_directives_formulas():
    # By hand at 340 Hz: C″ = 2.684 and δ = 0.4475 give 17.08 dB. With an image δ = 0.806, which gives 19.52 dB,
    # and each side's −3 dB of ground becomes −2.36 dB.
    path = path_of(60, 1, 1, [(0, 0, ASPHALT)], [(20, 4), (40, 4)])
    assert losses_db(cnossos, path, [340]) == pytest.approx([17.08 - 2 * 2.36], abs=0.03)


def test_it_says_when_a_case_is_outside_its_range():
    path = path_of(900, 2, 1.2, foliage=(Foliage(0, 50, 10),))
    assert [each.split()[0] for each in cnossos.predict(path, COOL, OCTAVES)[0].caveats] == [
        "path",
        "receiver",
        "the",
        "no",
    ]

import csv
from dataclasses import replace

import numpy as np
import pytest

from propagation.air import Air
from propagation.ground.impedance import Surface
from propagation.models import iso9613
from propagation.models.model import Conditions, Settings
from propagation.path import Foliage, Stretch
from propagation.spectrum import OCTAVES_HZ, Spectrum
from propagation.weather import wind
from tests.support.paths import (
    ASPHALT,
    HARDENING,
    OCTAVES,
    RAMP,
    SOFTENING,
    WALL,
    levels_db,
    losses_db,
    path_of,
    standard_scene,
)

HARD = [(0, 0, ASPHALT)]
MILD = Conditions(Air(20, 70), wind_along_path_m_s=3)


def test_air_absorption_matches_every_transcribed_row_of_iso_9613_1(reference_data):
    with (reference_data / "standards" / "iso9613_1_table1.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert len(rows) == 132
    for row in rows:
        air = Air(float(row["temperature_c"]), float(row["relative_humidity_pct"]))
        absorption = 1000 * air.absorption_db_per_m(float(row["exact_hz"]))
        assert absorption == pytest.approx(float(row["alpha_db_per_km"]), rel=0.005)


def test_air_absorption_matches_table_2_of_iso_9613_2_to_its_rounding(reference_data):
    with (reference_data / "standards" / "iso9613_2_table2.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert len(rows) == 48
    for row in rows:
        air = Air(float(row["temperature_c"]), float(row["relative_humidity_pct"]))
        absorption = 1000 * air.absorption_db_per_m(float(row["exact_hz"]))
        assert absorption == pytest.approx(float(row["alpha_db_per_km"]), rel=0.006, abs=0.06)


def test_air_absorption_matches_maijalas_figure_for_sodankyla():
    assert 1000 * Air(2.7, 78, 1010).absorption_db_per_m(1600) == pytest.approx(8.15, abs=0.02)


# ISO/TR 17534-3
CASES = {
    "T01": (standard_scene([(0, 0, 0.0)]), "general", [39.9, 39.86, 39.7, 39.37, 38.95, 38.17, 35.47, 25.04]),
    "T02": (standard_scene([(0, 0, 0.5)]), "general", [39.9, 36.17, 33.02, 33.2, 36.11, 36.33, 33.63, 23.2]),
    "T03": (standard_scene([(0, 0, 1.0)]), "general", [39.9, 32.48, 26.33, 27.03, 33.27, 34.49, 31.79, 21.36]),
    "T04": (standard_scene(SOFTENING), "general", [39.9, 36.24, 35.23, 36.04, 36.95, 36.57, 33.87, 23.45]),
    "T05": (standard_scene(SOFTENING), "alternative", [34.9, 34.86, 34.71, 34.38, 33.95, 33.17, 30.48, 20.05]),
    "T06": (standard_scene(RAMP), "general", [39.88, 35.65, 29.7, 29.24, 34.82, 35.83, 33.13, 22.68]),
    "T07": (standard_scene(RAMP), "alternative", [35.36, 35.32, 35.16, 34.83, 34.4, 33.62, 30.92, 20.47]),
    "T08": (standard_scene(HARDENING, WALL), "general", [34.86, 30.85, 29.72, 29.01, 27.26, 26.01, 21.04, 8.02]),
}  # fmt: skip


@pytest.mark.parametrize(("path", "method", "published_db"), CASES.values(), ids=CASES)
def test_it_reproduces_the_published_cases(path, method, published_db):
    conditions = replace(MILD, settings=Settings(iso_ground=method))
    assert levels_db(iso9613, path, conditions) == pytest.approx(published_db, abs=0.05)
    assert not any(band.caveats for band in iso9613.predict(path, conditions, OCTAVES))


def added_db(path, plain, frequencies_hz, conditions=MILD):
    return np.subtract(losses_db(iso9613, path, frequencies_hz, conditions), losses_db(iso9613, plain, frequencies_hz))


def test_one_edge_is_capped_at_20_db_and_two_at_25():
    plain = path_of(60, 1, 1, HARD)
    assert added_db(path_of(60, 1, 1, HARD, [(20, 10)]), plain, [8000]) == pytest.approx([20])
    assert added_db(path_of(60, 1, 1, HARD, [(20, 10), (40, 10)]), plain, [8000]) == pytest.approx([25])


def test_two_edges_follow_equations_14_to_18():
    # By hand at 340 Hz: z = 2 × 20.224 + 20 − 60 = 0.4475, C₃ = 1.0625/0.3958 = 2.684 and K_met = 0.9205.
    path = path_of(60, 1, 1, HARD, [(20, 4), (30, 2), (40, 4)])
    assert added_db(path, path_of(60, 1, 1, HARD), [340]) == pytest.approx([14.0], abs=0.02)


def test_a_hill_screens_as_a_barrier_of_its_height_does():
    hill = path_of(100, 1, 1, [(0, 0, ASPHALT), (50, 5, ASPHALT), (100, 0, ASPHALT)])
    assert added_db(hill, path_of(100, 1, 1, HARD, [(50, 5)]), OCTAVES_HZ) == pytest.approx([0] * 8)


def test_a_barrier_fades_out_below_the_line_of_sight():
    plain = path_of(100, 4, 4, HARD)
    assert added_db(path_of(100, 4, 4, HARD, [(50, 4)]), plain, [1000]) == pytest.approx([4.77], abs=0.01)
    assert added_db(path_of(100, 4, 4, HARD, [(50, 1)]), plain, [1000]) == pytest.approx([0])


@pytest.mark.parametrize(
    ("belts", "expected_db"),
    [
        ([(20, 28, 15)], [0, 0]),
        ([(20, 35, 15)], [1, 2]),
        ([(20, 120, 15)], [4, 9]),
        ([(20, 80, 15), (60, 120, 15)], [4, 9]),
        ([(0, 400, 15)], [8, 18]),
        ([(150, 250, 4)], [0, 0]),  # The bent ray is 5.75 m high there.
    ],
)
def test_foliage_follows_table_a1(belts, expected_db):
    wooded = path_of(400, 2, 2, foliage=tuple(Foliage(*each) for each in belts))
    assert added_db(wooded, path_of(400, 2, 2), [250, 4000]) == pytest.approx(expected_db)


@pytest.mark.parametrize(("distance_m", "expected_db"), [(30, 0), (200, 1.6)])
def test_the_long_term_correction_begins_at_ten_times_the_heights(distance_m, expected_db):
    path = path_of(distance_m, 2, 2)
    assert added_db(path, path, [500], replace(MILD, settings=Settings(iso_c0_db=2))) == pytest.approx([expected_db])


def test_it_says_when_a_case_is_outside_its_range():
    (tone,) = iso9613.predict(path_of(3240, 2, 2), Conditions(Air(10, 70), wind_along_path_m_s=-3), Spectrum((40,)))
    assert [caveat.split()[0] for caveat in tone.caveats] == ["path", "no", "outside"]


@pytest.mark.parametrize(("resistivity", "factor"), [(12.5, 1), (200, 1), (500, 0.7), (2000, 0.3), (200000, 0)])
def test_the_ground_factor_follows_the_cnossos_classes(resistivity, factor):
    assert Stretch(0, 0, Surface(resistivity)).porous_share == pytest.approx(factor)


@pytest.mark.parametrize(
    ("east", "north", "direction_deg", "along_157"),
    [(0, -5, 0, 4.60), (-5, 0, 90, -1.95), (-1.954, 4.603, 157, -5), (1.954, -4.603, 337, 5)],
)
def test_wind_from_the_bearing_is_a_headwind(east, north, direction_deg, along_157):
    assert wind.direction_deg(east, north) == pytest.approx(direction_deg, abs=0.01)
    assert wind.along_path_m_s(east, north, 157) == pytest.approx(along_157, abs=0.01)

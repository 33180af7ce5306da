import csv
import math

import pytest

from propagation.air import Air
from propagation.models import iso9613
from propagation.models.model import Conditions
from propagation.path import SoundPath, Stretch
from propagation.weather import wind

OCTAVES_HZ = [1000 * 10 ** (0.3 * step) for step in range(-4, 4)]
MILD = Conditions(Air(20, 70), wind_along_path_m_s=3)


def test_air_absorption_matches_every_transcribed_row_of_iso_9613_1(reference_data):
    with (reference_data / "standards" / "iso9613_1_table1.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert len(rows) == 132
    for row in rows:
        air = Air(float(row["temperature_c"]), float(row["relative_humidity_pct"]))
        absorption = 1000 * air.absorption_db_per_m(float(row["exact_hz"]))
        assert absorption == pytest.approx(float(row["alpha_db_per_km"]), rel=0.005)


def test_air_absorption_matches_maijalas_figure_for_sodankyla():
    assert 1000 * Air(2.7, 78, 1010).absorption_db_per_m(1600) == pytest.approx(8.15, abs=0.02)


# ISO/TR 17534-3: a source of 93 dB at 1 m, and a receiver at 4 m, 194.16 m away.
@pytest.mark.parametrize(
    ("ground", "levels_db"),
    [
        ([(0, 0, 0.0)], [39.9, 39.86, 39.7, 39.37, 38.95, 38.17, 35.47, 25.04]),
        ([(0, 0, 0.5)], [39.9, 36.17, 33.02, 33.2, 36.11, 36.33, 33.63, 23.2]),
        ([(0, 0, 1.0)], [39.9, 32.48, 26.33, 27.03, 33.27, 34.49, 31.79, 21.36]),
        ([(0, 0, 0.2), (40.88, 0, 0.5), (143.07, 0, 0.9)], [39.9, 36.24, 35.23, 36.04, 36.95, 36.57, 33.87, 23.45]),
        (
            [(0, 0, 0.9), (40.88, 0, 0.5), (112.41, 0, 0.5), (143.07, 4.62, 0.2), (178.84, 10, 0.2)],
            [39.88, 35.65, 29.7, 29.24, 34.82, 35.83, 33.13, 22.68],
        ),
    ],
    ids=["T01", "T02", "T03", "T04", "T06"],
)
def test_the_general_method_reproduces_the_published_cases(ground, levels_db):
    path = SoundPath(194.1649, 1, 4, tuple(Stretch(start, elevation, 200, g) for start, elevation, g in ground))
    free_field_db = 93 - 11 - 20 * math.log10(path.straight_distance_m)
    predicted = iso9613.predict(path, MILD, OCTAVES_HZ)
    assert [free_field_db - tone.excess_db for tone in predicted] == pytest.approx(levels_db, abs=0.05)
    assert not any(tone.caveats for tone in predicted)


def test_it_says_when_a_case_is_outside_its_range():
    path = SoundPath(3240, 2, 2, (Stretch(0, 0, 200),))
    (tone,) = iso9613.predict(path, Conditions(Air(10, 70), wind_along_path_m_s=-3), [40])
    assert [caveat.split()[0] for caveat in tone.caveats] == ["path", "outside", "no"]


@pytest.mark.parametrize(("resistivity", "factor"), [(12.5, 1), (200, 1), (500, 0.7), (2000, 0.3), (200000, 0)])
def test_the_ground_factor_follows_the_cnossos_classes(resistivity, factor):
    assert Stretch(0, 0, resistivity).porous_share == pytest.approx(factor)


@pytest.mark.parametrize(
    ("east", "north", "direction_deg", "along_157"),
    [(0, -5, 0, 4.60), (-5, 0, 90, -1.95), (-1.954, 4.603, 157, -5), (1.954, -4.603, 337, 5)],
)
def test_wind_from_the_bearing_is_a_headwind(east, north, direction_deg, along_157):
    assert wind.direction_deg(east, north) == pytest.approx(direction_deg, abs=0.01)
    assert wind.along_path_m_s(east, north, 157) == pytest.approx(along_157, abs=0.01)

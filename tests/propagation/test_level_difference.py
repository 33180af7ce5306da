import numpy as np
import pytest

from propagation.ground.impedance import Surface
from propagation.ground.level_difference import GEOMETRIES, Geometry, class_index, fit_ground, level_difference_db
from tests.support.ground import NORDTEST_M, computed_rows, exact_difference_db

NORDTEST = GEOMETRIES["nordtest"]


def test_all_computed_differences_give_back_their_class_and_are_recognised_when_swapped(reference_data):
    rows = computed_rows(reference_data)
    assert len(rows) == 36
    assert {Geometry(*lengths_m) for lengths_m, _, _ in rows} == set(GEOMETRIES.values())
    for lengths_m, true, given_db in rows:
        fit = fit_ground(given_db, Geometry(*lengths_m), 15)
        assert (fit.status, fit.class_kpa_s_m2) == ("fitted", true)
        assert fit.lowest_kpa_s_m2 < true < (fit.highest_kpa_s_m2 or np.inf)
        assert fit.rms_error_db < 0.15
        assert fit_ground({hz: -db for hz, db in given_db.items()}, Geometry(*lengths_m), 15).status == "swapped"


# Weyl and Van der Pol's reflection is an approximation, which is least exact on very soft ground.
@pytest.mark.parametrize(
    ("resistivity", "temperature_c", "within_db"), [(20, 15, 0.3), (200, -20, 0.15), (200, 35, 0.15), (5000, 15, 0.15)]
)
def test_the_curve_is_that_of_an_exact_solution(resistivity, temperature_c, within_db):
    exact_db = [*exact_difference_db(resistivity, NORDTEST_M, temperature_c).values()]
    assert level_difference_db(Surface(resistivity), NORDTEST, temperature_c) == pytest.approx(exact_db, abs=within_db)


@pytest.mark.parametrize("true", [16, 63, 250, 630, 20_000])
def test_errors_of_1_cm_and_half_a_decibel_move_the_result_by_one_class_at_most(true):
    random = np.random.default_rng(true)
    for _ in range(4):
        exact_db = exact_difference_db(true, tuple(NORDTEST_M + random.choice([-0.01, 0.01], 4)))
        fit = fit_ground({hz: db + random.normal(0.5, 0.5) for hz, db in exact_db.items()}, NORDTEST, 15)
        assert fit.status == "fitted"
        assert abs(class_index(fit.flow_resistivity_kpa_s_m2) - class_index(true)) <= 1


def test_the_range_of_hard_ground_has_no_upper_end():
    assert fit_ground(exact_difference_db(20_000), NORDTEST, 15).highest_kpa_s_m2 is None


def test_a_geometry_that_hardly_sees_the_ground_gives_no_result():
    lengths_m = (2, 2, 1, 0.5)
    assert fit_ground(exact_difference_db(200, lengths_m), Geometry(*lengths_m), 15).status == "undetermined"

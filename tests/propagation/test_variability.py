import numpy as np
import pytest

from propagation.site.inputs import Shots
from propagation.site.variability import budget, screen, spread_against_level

MINUTES_S = 60.0 * np.arange(12 * 60)


def test_the_budget_parts_the_spread_of_alberolas_farthest_microphone():
    """Joule at 675.8 m: 0.36 dB of the source, 0.0007 dB/m of the air and 2.13 dB of refraction make 2.21 dB."""
    random, count = np.random.default_rng(1), 20_000
    power_db, air_db = random.normal(111.5, 0.36, count), random.normal(3, 0.0007 * 675.8, count)
    true_db = air_db + random.normal(5, 2.13, count) + random.normal(0, 1, count)
    limit_db = random.normal(9, 1, count)
    shots = Shots(3600.0 * np.arange(count), np.minimum(true_db, limit_db), true_db > limit_db, {})
    found = budget(shots, power_db, air_db, np.full(count, 1.96))
    assert (found.source_db, found.air_db, found.uncertainty_db) == pytest.approx((0.36, 0.473, 1), abs=0.01)
    assert (found.refraction_db, found.total_db, found.observed_db) == pytest.approx((2.13, 2.21, 2.21), abs=0.05)


def test_what_is_unknown_is_missing_from_the_budget():
    nothing = np.full(100, np.nan)
    shots = Shots(np.arange(100.0), np.tile([8.0, 12.0], 50), np.zeros(100, dtype=bool), {})
    found = budget(shots, nothing, nothing, nothing)
    assert (found.source_db, found.air_db, found.uncertainty_db, found.total_db) == (None, None, None, 2)


def traffic_db():
    return 55 + 3 * np.sin(MINUTES_S / 43200 * 2 * np.pi) + np.random.default_rng(2).normal(0, 3, len(MINUTES_S))


def test_a_meter_that_swings_by_the_minute_is_exposed_though_its_hours_look_normal():
    sound = screen(MINUTES_S, traffic_db())
    faulty = screen(MINUTES_S, traffic_db() + np.tile([5, -5], 360))
    assert (sound.verdict, faulty.verdict) == ("normal", "swinging")
    assert faulty.hour_db == pytest.approx(sound.hour_db, abs=0.3)


def test_a_stuck_meter_is_exposed_and_a_steady_source_is_not():
    steady_db = np.random.default_rng(3).normal(60, 0.5, len(MINUTES_S))
    assert [screen(MINUTES_S, each).verdict for each in (np.full(720, 31.2), steady_db)] == ["stuck", "normal"]


def test_five_hours_are_too_few_to_screen():
    assert screen(MINUTES_S[:300], traffic_db()[:300]) is None


def test_the_spread_falls_with_the_level_as_at_alberolas_fifty_sites():
    """4.5 dB at 50 dB(A), and 1.5 dB at 70."""
    random, levels_db = np.random.default_rng(4), np.linspace(50, 70, 50)
    spreads_db = [screen(MINUTES_S, random.normal(each, 12 - 0.15 * each, 720)).minute_db for each in levels_db]
    slope, intercept_db = spread_against_level(levels_db, np.array(spreads_db))
    assert (intercept_db + 50 * slope, intercept_db + 70 * slope) == pytest.approx((4.5, 1.5), abs=0.1)

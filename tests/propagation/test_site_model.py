from dataclasses import replace

import numpy as np
import pytest

from propagation.site.family import fit_tone
from propagation.site.inputs import calendar_inputs
from propagation.site.model import ToneModel
from propagation.site.terms import design
from tests.support.campaigns import SONIC, campaign, coverage_pct, drifting, estimates, rms


@pytest.fixture(scope="module")
def seen():
    return campaign(612)


@pytest.fixture(scope="module")
def unseen():
    return campaign(612, seed=2).every(5)


@pytest.fixture(scope="module")
def tone(seen):
    return fit_tone("far", 500, seen.shots)


@pytest.fixture(scope="module")
def found(tone, unseen):
    return estimates(tone, unseen.shots)


def means_db(found):
    return np.array([each.excess_db for each in found])


def widths_db(found):
    return np.array([each.upper_db - each.lower_db for each in found])


def only(shots, *names):
    return replace(shots, inputs={name: shots.inputs[name] for name in names})


def usual_weather(shots):
    return {name: float(np.median(values)) for name, values in shots.inputs.items()}


def test_the_law_is_recovered_where_dropping_the_censored_shots_is_biased(seen, unseen, found):
    assert seen.shots.below_noise.mean() == pytest.approx(0.4, abs=0.001)
    assert rms(means_db(found) - unseen.law_db) < 0.5
    dropped = fit_tone("far", 500, seen.shots.take(~seen.shots.below_noise))
    assert np.mean(means_db(estimates(dropped, unseen.shots)) - unseen.law_db) < -1


def test_the_interval_covers_unseen_shots_and_is_wider_upwind(unseen, found):
    assert 87 <= coverage_pct(found, unseen.true_db) <= 93
    along = unseen.shots.inputs["wind_along_path_m_s"]
    # The law's spread is exp(0.07 × 7) = 1.6 times larger between the means of these two classes.
    assert widths_db(found)[along < -2].mean() / widths_db(found)[along > 2].mean() == pytest.approx(1.65, abs=0.2)


@pytest.mark.parametrize("more", [(), ("wind_along_path_m_s", "wind_speed_m_s", "wind_gradient_per_s")])
def test_a_missing_sensor_widens_the_interval_which_still_covers(tone, unseen, found, more):
    blind = estimates(tone, unseen.shots, without=(*SONIC, *more))
    assert 87 <= coverage_pct(blind, unseen.true_db) <= 93
    assert widths_db(blind).mean() > 1.03 * widths_db(found).mean()
    assert "heat flux" in blind[0].lacking


def test_with_no_weather_at_all_it_gives_the_climate(tone, seen):
    assert tone.predict({}, None).excess_db == pytest.approx(seen.true_db.mean(), abs=1)


def test_the_chosen_terms_are_not_collinear(tone, seen):
    inputs = {**seen.shots.inputs, **calendar_inputs(seen.shots.time_s)}
    standard = {name: tone.scales[name].standard(name, inputs[name]) for name in tone.best.inputs}
    terms = design(list(tone.best.mean_db)[1:], standard, tone.scales, len(seen.shots))
    assert np.diag(np.linalg.inv(np.corrcoef(terms))).max() < 50


def test_weather_that_was_seen_is_seldom_flagged(found):
    assert np.mean([bool(each.caveats) for each in found]) < 0.03


def test_extrapolation_is_flagged_and_does_not_run_away(tone, seen):
    storm, absurd = (
        tone.predict(usual_weather(seen.shots) | {"wind_along_path_m_s": speed}, None) for speed in (25, 2500)
    )
    assert "extrapolated: wind_along_path_m_s is 25, outside" in storm.caveats[0]
    assert storm.excess_db == absurd.excess_db


def test_an_unseen_combination_of_seen_values_is_flagged(tone, seen):
    weather = usual_weather(seen.shots) | {"wind_along_path_m_s": 12, "wind_speed_m_s": 0.1}
    weather |= {"temperature_gradient_k_m": 0.15, "kinematic_heat_flux_k_m_s": 0.18}
    assert "combination" in tone.predict(weather, seen.shots.time_s[0]).caveats[0]


def test_a_short_record_is_provisional_and_knows_only_its_season():
    shots = campaign(6).shots
    tone = fit_tone("far", 500, shots)
    now, later = (tone.predict(usual_weather(shots), shots.time_s[0] + days * 86400) for days in (6, 180))
    assert now.caveats == ("provisional: learned from only 6.0 days",)
    assert "extrapolated: this time of year has not been seen" in later.caveats


@pytest.mark.parametrize(
    ("days", "share", "reason"), [(1, 0, "24 shots in 1.0 days"), (10, 0.95, "12 of 240 shots were above the noise")]
)
def test_too_little_data_is_said_and_predicts_nothing(days, share, reason):
    shots = campaign(days, below_noise_share=share).shots
    tone = fit_tone("far", 500, shots)
    assert tone.too_little_data.startswith(reason)
    assert tone.predict(usual_weather(shots), None) is None


def test_slow_noise_is_not_mistaken_for_an_effect_of_slow_weather():
    """Shots that are shuffled into folds would find a dozen terms here."""
    counts = []
    for seed in range(5):
        shots = campaign(90, seed=seed, below_noise_share=0).shots
        noise = replace(shots, excess_db=20 + 3 * drifting(np.random.default_rng(100 + seed), len(shots), 24))
        counts.append(len(fit_tone("far", 500, noise).best.mean_db) - 1)
    assert np.mean(counts) < 3


def test_a_base_model_brings_what_the_weather_does_not_tell():
    known = campaign(60, below_noise_share=0.2)
    shots = only(known.shots, "temperature_c")
    tone = fit_tone("far", 500, replace(shots, inputs={**shots.inputs, "base_db": known.law_db - 7}))
    assert tone.best.on_base
    assert tone.predict({"temperature_c": -10, "base_db": 13}, shots.time_s[0]).excess_db == pytest.approx(20, abs=1.5)
    assert tone.predict({"temperature_c": -10}, shots.time_s[0]).lacking == ("the base model's prediction",)


def test_a_loss_that_never_changes_is_learned():
    shots = campaign(5, below_noise_share=0).shots
    tone = fit_tone("far", 500, replace(shots, excess_db=np.full(len(shots), 12.0)))
    assert tone.predict(usual_weather(shots), None).excess_db == pytest.approx(12)


def test_the_model_predicts_the_same_from_its_json(tone, unseen, found):
    again = ToneModel.model_validate_json(tone.model_dump_json())
    assert estimates(again, unseen.shots.take(np.arange(50))) == found[:50]

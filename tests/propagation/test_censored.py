import numpy as np
import pytest
from scipy import optimize, stats

from propagation.site import censored
from propagation.site.completion import correlation
from propagation.site.scores import Skill, skills, weather_classes
from tests.support.campaigns import campaign, rms


def hidden(values, limits):
    return np.minimum(values, limits), values > limits


def test_the_mean_and_deviation_are_those_of_scipys_censored_fit():
    random = np.random.default_rng(1)
    values, bounded = hidden(random.normal(20, 6, 400), random.normal(21, 4, 400))
    expected = stats.norm.fit(stats.CensoredData.right_censored(values, bounded))
    assert censored.normal(values, bounded) == pytest.approx(expected, abs=0.02)


def test_the_regression_finds_the_maximum_that_a_general_optimiser_finds():
    random = np.random.default_rng(2)
    terms = np.vstack([np.ones(2000), random.normal(size=2000)])
    values, bounded = hidden(random.normal([10, 4] @ terms, np.exp([1, 0.3] @ terms)), random.normal(11, 3, 2000))

    def cost(trial):
        law = stats.norm(trial[:2] @ terms, np.exp(trial[2:] @ terms))
        return -np.where(bounded, law.logsf(values), law.logpdf(values)).sum()

    fitted = censored.regress(values, bounded, terms, terms)
    assert [*fitted.mean, *fitted.log_spread] == pytest.approx(optimize.minimize(cost, [9, 3, 1, 0]).x, abs=0.01)


def test_quantiles_are_those_of_scipys_kaplan_meier_curve():
    random = np.random.default_rng(3)
    values, bounded = hidden(random.gamma(4, 3, 300), random.uniform(5, 30, 300))
    curve = stats.ecdf(stats.CensoredData.right_censored(values, bounded)).cdf
    expected = [curve.quantiles[np.argmax(curve.probabilities >= share)] for share in (0.1, 0.5, 0.8)]
    assert [each.value for each in censored.quantiles(values, bounded, (0.1, 0.5, 0.8))] == expected


def test_a_quantile_beyond_the_noise_is_given_as_a_bound():
    low, high = censored.quantiles(*hidden(np.arange(1.0, 101), 40), (0.1, 0.9))
    assert (low.value, low.is_bound, high.value, high.is_bound) == (10, False, 40, True)


@pytest.fixture(scope="module")
def known():
    """Its wind raises the noise and changes the loss, as at a real site."""
    return campaign(200)


def test_the_noise_does_not_weaken_a_correlation(known):
    shots, seen = known.shots, ~known.shots.below_noise
    wind = shots.inputs["wind_along_path_m_s"]
    expected = np.corrcoef(known.true_db, wind)[0, 1]
    assert correlation(shots, wind) == pytest.approx(expected, abs=0.02)
    assert np.corrcoef(shots.excess_db[seen], wind[seen])[0, 1] > expected + 0.05


@pytest.mark.parametrize("shadow_db", [0, 30])
def test_a_score_is_that_of_the_true_loss(known, shadow_db):
    """A model that is far off upwind, where the noise hides most shots, must not get away with it."""
    upwind = known.shots.inputs["wind_along_path_m_s"] < -1
    predicted_db = known.law_db - 3 + shadow_db * upwind
    found = skills(known.shots, predicted_db, predicted_db - 4, predicted_db + 4)
    for name, rows in (("all", slice(None)), ("upwind", upwind)):
        errors_db = (known.true_db - predicted_db)[rows]
        assert (found[name].bias_db, found[name].rms_db) == pytest.approx((errors_db.mean(), rms(errors_db)), abs=0.5)
        assert found[name].coverage_pct == pytest.approx(100 * np.mean(np.abs(errors_db) <= 4), abs=3)


def test_too_few_measured_tones_give_no_score():
    known, nothing = campaign(5, below_noise_share=0.9), np.full(120, np.nan)
    assert skills(known.shots, known.law_db, nothing, nothing)["all"] == Skill(120, 90)


def test_one_stray_measurement_above_all_bounds_makes_no_median():
    values = np.append(np.arange(30.0, 50), 70)
    assert censored.firm_quantile(values, values < 70, 0.5)[:2] == (40, True)


def test_unknown_weather_is_in_no_class_but_all():
    inputs = {"wind_along_path_m_s": np.array([3, 0.5, -2, np.nan]), "stability_index": np.array([1.5, 4, 6, np.nan])}
    assert {name: np.flatnonzero(rows).tolist() for name, rows in weather_classes(inputs).items()} == {
        "all": [0, 1, 2, 3],
        "downwind": [0],
        "crosswind": [1],
        "upwind": [2],
        "unstable": [0],
        "neutral": [1],
        "stable": [2],
    }

import numpy as np
import pytest
from scipy import optimize, stats

from propagation.site import censored
from propagation.site.scores import skill, weather_classes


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


def test_censoring_does_not_weaken_a_correlation():
    random = np.random.default_rng(4)
    wind = random.normal(size=5000)
    values, bounded = hidden(-0.8 * wind + 0.6 * random.normal(size=5000), 0)
    assert censored.correlation(values, bounded, wind) == pytest.approx(-0.8, abs=0.02)
    assert np.corrcoef(values[~bounded], wind[~bounded])[0, 1] > -0.7


def test_a_score_counts_the_tones_below_the_noise():
    random = np.random.default_rng(5)
    predicted_db = random.normal(20, 5, 5000)
    excess_db, below_noise = hidden(predicted_db + random.normal(3, 4, 5000), random.normal(24, 3, 5000))
    found = skill(excess_db, below_noise, predicted_db, predicted_db - 4, predicted_db + 4)
    assert (found.bias_db, found.rms_db) == pytest.approx((3, 5), abs=0.2)
    assert found.coverage_pct == pytest.approx(100 * np.diff(stats.norm(3, 4).cdf([-4, 4]))[0], abs=2)
    assert (excess_db - predicted_db)[~below_noise].mean() < 2


def test_too_few_measured_tones_give_no_score():
    nothing = np.full(100, np.nan)
    found = skill(np.arange(100.0), np.arange(100) >= 10, np.zeros(100), nothing, nothing)
    assert (found.shots, found.below_noise_pct, found.bias_db, found.rms_db) == (100, 90, None, None)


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

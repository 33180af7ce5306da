"""Statistics of values of which some are only lower bounds.

All of them assume that, given what the statistic conditions on, the level of the noise says nothing about the loss.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from propagation.site.inputs import Flags, Floats

# Weak priors keep a coefficient finite when, say, every shot in snow was below the noise.
MEAN_PRIOR = 1 / 50**2
SPREAD_PRIOR = 1 / 0.5**2
FEWEST_MEASURED = 5
LEAST_MEASURED_SHARE = 0.2
_LEAST_SPREAD = 1e-3
_MOST_STEPS = 60


def hazard(z: Floats) -> Floats:
    """The mean of a standard normal value that is known to exceed z."""
    return np.asarray(math.sqrt(2 / math.pi) / special.erfcx(z / math.sqrt(2)))


class Slopes(NamedTuple):
    """The log likelihood, and for each value its first and negated second derivatives by mean and ln(spread)."""

    log_likelihood: float
    by_mean: Floats
    by_spread: Floats
    mean_weight: Floats
    spread_weight: Floats
    cross_weight: Floats


def slopes(values: Floats, bounded: Flags, mean: Floats, log_spread: Floats) -> Slopes:
    precision = np.exp(-np.clip(log_spread, -20, 20))
    z = (values - mean) * precision
    floor = (_LEAST_SPREAD * precision) ** 2
    rows = np.flatnonzero(bounded)
    pull, share, each = z.copy(), np.ones(len(z)), -log_spread - (z * z + floor) / 2
    beyond = z[rows]
    pull[rows] = mills = hazard(beyond)
    share[rows], each[rows], floor[rows] = np.clip(mills * (mills - beyond), 0, 1), special.log_ndtr(-beyond), 0
    cross = share * z + pull
    return Slopes(
        float(each.sum()),
        pull * precision,
        pull * z + floor - ~bounded,
        share * precision * precision,
        z * cross + 2 * floor,
        cross * precision,
    )


def log_likelihood(values: Floats, bounded: Flags, mean: Floats, spread: Floats) -> float:
    return slopes(values, bounded, mean, np.log(np.maximum(spread, _LEAST_SPREAD))).log_likelihood


class Regression(NamedTuple):
    mean: Floats
    log_spread: Floats
    slopes: Slopes


def regress(
    values: Floats,
    bounded: Flags,
    mean_terms: Floats,
    spread_terms: Floats,
    start: tuple[Floats, Floats] | None = None,
) -> Regression:
    """Normal errors by maximum likelihood (Tobit), with ln(spread) linear in terms of its own.

    The terms are (term, value), and the first of each is the constant.
    """
    count = len(mean_terms)
    prior = np.repeat([MEAN_PRIOR, SPREAD_PRIOR], [count, len(spread_terms)])
    prior[0] = prior[count] = 1e-9
    if start is None:
        coefficients = np.zeros(len(prior))
        coefficients[0], coefficients[count] = values.mean(), math.log(max(values.std(), _LEAST_SPREAD))
    else:
        coefficients = np.concatenate(start)

    def evaluate(trial: Floats) -> tuple[float, Slopes]:
        found = slopes(values, bounded, trial[:count] @ mean_terms, trial[count:] @ spread_terms)
        return found.log_likelihood - prior @ trial**2 / 2, found

    best, at = evaluate(coefficients)
    for _ in range(_MOST_STEPS):
        gradient = np.concatenate([mean_terms @ at.by_mean, spread_terms @ at.by_spread]) - prior * coefficients
        step = np.linalg.solve(_information(at, mean_terms, spread_terms, prior), gradient)
        if gradient @ step < 1e-3:
            break
        step /= max(1, np.abs(step[count:]).max())
        while (trial := evaluate(coefficients + step))[0] < best and np.abs(step).max() > 1e-9:
            step /= 2
        coefficients, (best, at) = coefficients + step, trial
    return Regression(coefficients[:count], coefficients[count:], at)


def _information(at: Slopes, mean_terms: Floats, spread_terms: Floats, prior: Floats) -> Floats:
    """The negative Hessian for a Newton step.

    Far from the optimum it may not be positive definite. A substitute is then used whose step leads to a higher
    likelihood.
    """
    weighted = mean_terms * np.sqrt(at.mean_weight)
    means, cross = weighted @ weighted.T, mean_terms @ (spread_terms * at.cross_weight).T
    exact = np.block([[means, cross], [cross.T, spread_terms * at.spread_weight @ spread_terms.T]]) + np.diag(prior)
    if np.linalg.eigvalsh(exact)[0] > 0:
        return np.asarray(exact)
    spreads = spread_terms * np.maximum(at.spread_weight, 1) @ spread_terms.T
    return np.asarray(np.block([[means, 0 * cross], [0 * cross.T, spreads]]) + np.diag(prior))


def is_enough(bounded: Flags) -> bool:
    """Whether enough values are measured for a mean to depend on them rather than on the assumed distribution."""
    return int((~bounded).sum()) >= max(FEWEST_MEASURED, LEAST_MEASURED_SHARE * len(bounded))


def normal(values: Floats, bounded: Flags) -> tuple[float, float]:
    """The mean and the standard deviation, by maximum likelihood. At least one value has to be measured."""
    if not bounded.any():
        return float(values.mean()), float(values.std())
    constant = np.ones((1, len(values)))
    fitted = regress(values, bounded, constant, constant)
    return float(fitted.mean[0]), math.exp(fitted.log_spread[0])


class Quantile(NamedTuple):
    """An estimated quantile. `above` is the number of values at or above it, which support the estimate."""

    value: float
    is_bound: bool
    above: int


def quantiles(values: Floats, bounded: Flags, shares: Sequence[float]) -> list[Quantile]:
    """Quantiles by the Kaplan–Meier estimator.

    If its curve ends before it reaches a share, the bounds are treated as values, and the result is a lower bound.
    """
    order = np.lexsort((bounded, values))
    values, remaining = values[order], np.arange(len(values), 0, -1)
    below = 1 - np.cumprod(1 - ~bounded[order] / remaining)
    return [
        Quantile(float(values[place]), False, int(remaining[place]))
        if (place := int(np.searchsorted(below, share - 1e-9))) < len(values)
        else Quantile(float(np.quantile(values, share, method="inverted_cdf")), True, 0)
        for share in shares
    ]


def firm_quantile(values: Floats, bounded: Flags, share: float) -> Quantile:
    """A Kaplan–Meier quantile, or a lower bound if too few values support that quantile.

    A single outlier above all the bounds ends the Kaplan–Meier curve, and would otherwise be reported as an estimate.
    """
    (found,) = quantiles(values, bounded, [share])
    if found.above < FEWEST_MEASURED and (values[bounded] < found.value).any():
        return Quantile(float(np.quantile(values, share, method="inverted_cdf")), True, 0)
    return found

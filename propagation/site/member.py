"""Fits one member of the family: its terms, their coefficients, and its interval."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
from scipy import special

from propagation.site import censored
from propagation.site.inputs import Flags, Floats, Shots
from propagation.site.model import Member
from propagation.site.selection import FOLDS, Folds, folds_of
from propagation.site.terms import CONSTANT, Scale, curves, design, inputs_of, interactions, parabolas, short

_INTERVAL = (0.05, 0.95)
_MOST_TERMS = 24
_MOST_SPREAD_TERMS = 4
_MOST_INTERACTING = 8
_MEASURED_PER_TERM = 10
_MEASURED_PER_SPREAD_TERM = 100
_INDEPENDENT_SHOTS_PER_DAY = 2
_SHOTS_TO_TRUST_A_TAIL = 30
_USUAL_SHARE = 0.999  # A quantile of the leverage, so that one extreme shot cannot hide all extrapolation.


def fit_member(
    shots: Shots, offered: Sequence[str], scales: Mapping[str, Scale], climate: tuple[float, float]
) -> Member:
    """Fit one regression, with terms chosen from the `offered` inputs. Every shot must have all these inputs.

    If `base_db` is among them, the regression is fitted to the residual of the base model. `climate` is the mean and
    the standard deviation of all shots, even those that lack these inputs.
    """
    fit = _Fit(shots, offered, scales)
    # The choice of terms depends on the last fit's estimates for the shots below the noise, so it is repeated as those
    # estimates improve.
    fit.choose_mean(curves(offered))
    fit.choose_mean(fit.candidates())
    fit.choose_spread()
    candidates = fit.candidates()
    folds = fit.choose_mean(candidates)
    mean_db, deviation_db = (np.full(len(shots), each) for each in climate)
    baseline = censored.log_likelihood(shots.excess_db, shots.below_noise, mean_db, deviation_db)
    return fit.member(fit.unseen_mean(candidates, folds), shots.days, baseline)


class _Fit:
    def __init__(self, shots: Shots, offered: Sequence[str], scales: Mapping[str, Scale]) -> None:
        folds = folds_of(len(shots), shots.days)
        order = np.argsort(folds, kind="stable")
        self._edges = np.searchsorted(folds[order], np.arange(FOLDS + 1))
        self._offered, self._scales, self._on_base = offered, scales, "base_db" in offered
        self._standard = {name: scales[name].standard(name, shots.inputs[name][order]) for name in offered}
        self._values = (shots.excess_db - (shots.inputs["base_db"] if self._on_base else 0))[order]
        self._bounded = shots.below_noise[order]
        self._measured = int((~self._bounded).sum())
        self._most_terms = min(_MOST_TERMS, self._measured // _MEASURED_PER_TERM)
        self._mean_terms, self._spread_terms = [CONSTANT], [CONSTANT]
        self._regress(None)

    def candidates(self) -> list[str]:
        leading = inputs_of(self._mean_terms)[:_MOST_INTERACTING]
        return [*curves(self._offered), *interactions(leading)]

    def choose_mean(self, candidates: list[str]) -> Folds:
        terms, at = [CONSTANT, *candidates], self._fitted.slopes
        pulls = at.mean_weight * (self._fitted.mean @ self._design(self._mean_terms)) + at.by_mean
        folds = Folds.of(self._design(terms), at.mean_weight, pulls, self._edges, censored.MEAN_PRIOR)
        chosen = folds.choose(self._most_terms, len(self._offered))
        self._mean_terms = [terms[index] for index in chosen]
        self._regress((folds.coefficients(chosen), self._fitted.log_spread))
        return folds

    def choose_spread(self) -> None:
        """Choose the terms of the spread, starting from a constant spread.

        A measured shot gets its expected weight, since its observed weight is very noisy.
        """
        terms, at = [CONSTANT, *parabolas(self._offered)], self._fitted.slopes
        weights = np.where(self._bounded, np.maximum(at.spread_weight, 0), 2.0)
        folds = Folds.of(self._design(terms), weights, at.by_spread, self._edges, censored.SPREAD_PRIOR)
        most = min(_MOST_SPREAD_TERMS, self._measured // _MEASURED_PER_SPREAD_TERM)
        chosen = folds.choose(most, len(self._offered))
        self._spread_terms = [terms[index] for index in chosen]
        self._regress((self._fitted.mean, np.pad(self._fitted.log_spread, (0, len(chosen) - 1))))

    def unseen_mean(self, candidates: list[str], folds: Folds) -> Floats:
        """Each fifth of the shots, as predicted by terms that were both chosen and fitted on the rest."""
        terms, means = [CONSTANT, *candidates], []
        for first in range(0, FOLDS, 2):
            rest = folds.without(slice(first, first + 2))
            chosen = rest.choose(self._most_terms, len(self._offered))
            held_out = slice(self._edges[first], self._edges[first + 2])
            means.append(rest.coefficients(chosen) @ self._design([terms[index] for index in chosen])[:, held_out])
        return np.concatenate(means)

    def member(self, unseen_mean: Floats, days: float, baseline: float) -> Member:
        spread_db = np.exp(self._fitted.log_spread @ self._design(self._spread_terms))
        narrowest, widest = np.quantile(spread_db, [0.005, 0.995])
        spread_db = spread_db.clip(narrowest, widest)
        errors = (self._values - unseen_mean) / spread_db
        mean, deviation = censored.normal(errors, self._bounded)
        rms = math.hypot(mean, deviation)
        likelihood = censored.log_likelihood(self._values, self._bounded, unseen_mean, rms * spread_db)
        independent = min(self._measured, _INDEPENDENT_SHOTS_PER_DAY * days)
        lower, upper = _interval(errors, self._bounded, rms, independent)
        used = sorted(inputs_of([*self._mean_terms, *self._spread_terms, *["base_db"] * self._on_base]))
        places = self._design([CONSTANT, *used])
        leverage = np.linalg.inv(places @ places.T / len(errors) + 1e-3 * np.eye(len(places))).round(4)
        return Member(
            shots=len(errors),
            days=round(days, 2),
            rms_db=round(rms * math.sqrt(np.mean(spread_db**2)), 3),
            interval_db=round((upper - lower) * float(spread_db.mean()), 3),
            gain=round((likelihood - baseline) / len(errors), 5),
            on_base=self._on_base,
            mean_db=dict(zip(self._mean_terms, map(short, self._fitted.mean), strict=True)),
            log_spread=dict(zip(self._spread_terms, map(short, self._fitted.log_spread), strict=True)),
            spread_limits_db=(short(narrowest), short(widest)),
            interval_spreads=(short(lower), short(upper)),
            most_leverage=short(float(np.quantile((leverage @ places * places).sum(axis=0), _USUAL_SHARE))),
            leverage=leverage.tolist(),
        )

    def _design(self, terms: Sequence[str]) -> Floats:
        return design(terms, self._standard, self._scales, len(self._values))

    def _regress(self, start: tuple[Floats, Floats] | None) -> None:
        terms = self._design(self._mean_terms), self._design(self._spread_terms)
        self._fitted: censored.Regression = censored.regress(self._values, self._bounded, *terms, start)


def _interval(errors: Floats, bounded: Flags, rms: float, independent: float) -> tuple[float, float]:
    """The ends of the 90 % interval of the errors.

    Each end blends the observed quantile with that of a normal distribution. The more shots lie in the tail, the more
    the observed quantile counts. The interval is wider if there are few independent shots.
    """
    ends = []
    for share, seen in zip(_INTERVAL, censored.quantiles(errors, bounded, _INTERVAL), strict=True):
        support = min(seen.above, len(errors) - seen.above)
        trust = support / (support + _SHOTS_TO_TRUST_A_TAIL)
        normal = float(special.ndtri(share))
        ends.append((trust * seen.value + (1 - trust) * normal * rms) * special.stdtrit(independent, share) / normal)
    return ends[0], ends[1]

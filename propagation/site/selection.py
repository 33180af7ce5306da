"""Choosing terms by cross-validation in blocks of time.

Near a fit, the log likelihood is a quadratic in the coefficients. One matrix for each fold then gives every
candidate's gain on that fold, with coefficients from the other folds, without another pass over the shots.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from propagation.site.inputs import Floats

FOLDS = 10
_MOST_ROUNDS_OF_BLOCKS = 5
_SHORTEST_REPEATED_BLOCK_DAYS = 3
_LEAST_GAIN = 4.0  # in deviance
_LEAST_STANDARD_ERRORS = 1.5
_MOST_VARIANCE_INFLATION = 25
_PLAIN_BONUS = 1.15


def folds_of(shots: int, days: float) -> NDArray[np.intp]:
    """The fold of each shot.

    Equal blocks of consecutive shots are assigned to the folds in turn, so that a long record gives each fold several
    seasons.
    """
    rounds = min(max(int(days / (FOLDS * _SHORTEST_REPEATED_BLOCK_DAYS)), 1), _MOST_ROUNDS_OF_BLOCKS)
    return np.arange(shots) * (FOLDS * rounds) // shots % FOLDS


@dataclass(frozen=True)
class Folds:
    """`grams` is (fold, term, term) and `moments` is (fold, term). Term 0 is the constant."""

    grams: Floats
    moments: Floats
    prior: float

    @classmethod
    def of(cls, terms: Floats, weights: Floats, pulls: Floats, edges: NDArray[np.intp], prior: float) -> "Folds":
        """Sum the matrices of each fold. The shots must be sorted by fold.

        A shot's pull is its weight times its fitted value, plus the slope of its log likelihood.
        """
        weighted, spans = terms * np.sqrt(weights), [slice(*pair) for pair in pairwise(edges)]
        grams = np.array([weighted[:, span] @ weighted[:, span].T for span in spans])
        return cls(grams, np.array([terms[:, span] @ pulls[span] for span in spans]), prior)

    def without(self, held_out: slice) -> "Folds":
        return Folds(np.delete(self.grams, held_out, axis=0), np.delete(self.moments, held_out, axis=0), self.prior)

    def coefficients(self, chosen: list[int]) -> Floats:
        gram = self._with_prior(self.grams[:, chosen][:, :, chosen].sum(axis=0))
        return np.asarray(np.linalg.solve(gram, self.moments[:, chosen].sum(axis=0)))

    def choose(self, most: int, plain: int) -> list[int]:
        """Choose terms stepwise: add a term while one gives a clear gain, and drop one that later terms made useless.

        The first `plain` terms after the constant are preferred when another term does about as well.
        """
        training = self._with_prior(self.grams.sum(axis=0)) - self.grams
        pulls = self.moments.sum(axis=0) - self.moments
        own_variances = np.einsum("kjj->kj", training) - training[:, 0] ** 2 / training[:, :1, 0]
        chosen: list[int] = [0]
        dropped: list[int] = []
        while True:
            inverse = np.linalg.inv(training[:, chosen][:, :, chosen])
            fitted = np.einsum("kab,kb->ka", inverse, pulls[:, chosen])
            # The slope and the curvature of each fold's likelihood, at the fit of the other folds.
            rows = self.grams[:, chosen]
            slope, curvature = self.moments - np.einsum("ka,kaj->kj", fitted, rows), rows[:, :, chosen]

            removals = -inverse * (fitted / np.einsum("kaa->ka", inverse))[:, None, :]
            worth = ((curvature @ removals - 2 * slope[:, chosen, None]) * removals).sum(axis=(0, 1))
            worth[0] = np.inf
            if worth.min() < _LEAST_GAIN / 2:
                dropped.append(chosen.pop(int(worth.argmin())))
                continue
            if len(chosen) > most:
                return chosen

            # Remove from each candidate the part that the chosen terms explain.
            shared = training[:, chosen]
            explained = inverse @ shared
            variances = np.maximum(np.einsum("kjj->kj", training) - (shared * explained).sum(axis=1), self.prior)
            steps = (pulls - np.einsum("ka,kaj->kj", fitted, shared)) / variances
            along = slope - np.einsum("ka,kaj->kj", slope[:, chosen], explained)
            bend = np.einsum("kjj->kj", self.grams) + ((curvature @ explained - 2 * rows) * explained).sum(axis=1)
            gains = steps * (2 * along - steps * bend)

            total = gains.sum(axis=0)
            error = gains.std(axis=0, ddof=1) * np.sqrt(len(gains))
            distinct = _MOST_VARIANCE_INFLATION * variances.sum(axis=0) > own_variances.sum(axis=0)
            worthy = distinct & (total > np.maximum(_LEAST_GAIN, _LEAST_STANDARD_ERRORS * error))
            worthy[chosen + dropped] = False
            if not worthy.any():
                return chosen
            total[1 : plain + 1] *= _PLAIN_BONUS
            chosen.append(int(np.where(worthy, total, -np.inf).argmax()))

    def _with_prior(self, gram: Floats) -> Floats:
        return gram + np.diag([1e-9, *[self.prior] * (len(gram) - 1)])

"""Finds the ground's reflection in the frequency response from a loudspeaker to a microphone near it.

The reflection lays an even ripple over the loudspeaker's own response, which is unknown. That response is treated as a
random smooth curve (a Gaussian process). The ripple is fitted, starting from what the placement and the ground predict.
Where ripple and loudspeaker cannot be told apart, as at low frequencies, the prediction decides, and the uncertainty
says so.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, optimize

from propagation.ground.impedance import Surface
from propagation.ground.nearby import Floats, Placement, Reflection, gains_db

_KNOTS_HZ = np.array([62.5, 125, 250, 500, 707, 1000, 1414, 2000, 2828, 4000, 8000, 16_000])
# How much the reflection's strength (as a natural logarithm) and phase may change from one knot to the next, beyond
# what the ground's model gives. A loudspeaker is hardly directional at low frequencies.
_STRENGTH_STEPS = np.array([0.03, 0.06, 0.15, 0.3, 0.3, 0.4, 0.6, 0.8, 0.8, 0.8, 0.8, 0.8])
_PHASE_STEPS = np.array([0.02, 0.03, 0.05, 0.08, 0.08, 0.1, 0.15, 0.2, 0.3, 0.3, 0.4, 0.4])
_DELAY_DEVIATION, _DELAY_SEARCH = 0.04, 0.16
_LOG_RESISTIVITY_DEVIATION = 1.3
_RESISTIVITIES_KPA_S_M2 = np.geomspace(5, 50_000, 17)
_SMOOTH_DB, _SMOOTH_OVER = 6.0, 0.4  # the size of the response's hills, and their width in ln(frequency)
_ROUGHNESSES_DB = (1.5, 4.0, 10.0)  # of a random walk on top of them, over a factor e of frequency
_ECHOES_DB, _LATEST_ECHO_S = (0.0, 0.5, 1.5), 0.015  # the rms ripple from other things nearby, such as a mast
_LEAST_NOISE_DB = 0.05
_MOST_STARTS = 10
_DECISIVE = 3.0  # a difference of log likelihood
_MODEL_DB = 0.15
_DRAWS = 400


@dataclass(frozen=True)
class ReflectionFit:
    """Without `is_found`, the response is explained better by no reflection at all."""

    reflection: Reflection
    uncertainties_db: tuple[float, ...]  # of the gain at each tone: half the width of the 95 % interval
    is_found: bool


class _Solution(NamedTuple):
    cost: float  # the negative log likelihood, with that of the parameters
    parameters: Floats
    covariance: Floats


def fit_reflection(
    frequencies_hz: Floats,
    response_db: Floats,
    deviations_db: Floats,
    placement: Placement,
    resistivity_kpa_s_m2: float,
    temperature_c: float,
    tones_hz: Sequence[float],
) -> ReflectionFit:
    """`response_db` may have any offset. `deviations_db` are its standard deviations. The resistivity is a guess."""
    ripple = _Ripple(frequencies_hz, placement, resistivity_kpa_s_m2, temperature_c)
    curves = [_Curve(frequencies_hz, deviations_db, *sizes_db) for sizes_db in product(_ROUGHNESSES_DB, _ECHOES_DB)]
    # The ripple can be in step at several delays. Each gives a solution, and all count by how likely they are.
    starts = sorted(
        ripple.starts(), key=lambda each: min(curve.cost(response_db - ripple.gains_db(each)) for curve in curves)
    )
    found = (_solve(ripple, curves, response_db, each) for each in starts[:_MOST_STARTS])
    solutions = list({round(each.cost, 1): each for each in found}.values())
    best = min(solutions, key=lambda each: each.cost)

    at_tones = _Ripple(np.array(tones_hz, dtype=float), placement, resistivity_kpa_s_m2, temperature_c)
    random, weights = np.random.default_rng(0), np.exp([(best.cost - each.cost) / 2 for each in solutions])
    draws = [
        draw
        for each, count in zip(solutions, random.multinomial(_DRAWS, weights / weights.sum()), strict=True)
        for draw in random.multivariate_normal(each.parameters, each.covariance, count)
    ]
    errors_db = np.array([at_tones.gains_db(each) for each in draws]) - at_tones.gains_db(best.parameters)
    uncertainties_db = np.hypot(np.quantile(np.abs(errors_db), 0.95, axis=0), _MODEL_DB)
    factors, delay_s = at_tones.factors(best.parameters).tolist(), at_tones.delay_s(best.parameters)
    return ReflectionFit(
        Reflection(tuple(tones_hz), tuple(factors), delay_s, temperature_c),
        tuple(uncertainties_db.tolist()),
        is_found=bool(best.cost < min(curve.cost(response_db) for curve in curves) + _DECISIVE),
    )


def _solve(ripple: "_Ripple", curves: Sequence["_Curve"], response_db: Floats, parameters: Floats) -> _Solution:
    """Fit the ripple, and choose the curve that suits what is left, in turns."""

    def residuals(parameters: Floats, curve: _Curve) -> Floats:
        return np.concatenate([curve.whitened(ripple.gains_db(parameters) - response_db), parameters])

    def jacobian(parameters: Floats, curve: _Curve) -> Floats:
        return np.vstack([curve.whitened(ripple.slopes_db(parameters)), np.eye(len(parameters))])

    tried: list[_Curve] = []
    while (curve := min(curves, key=lambda each: each.cost(response_db - ripple.gains_db(parameters)))) not in tried:
        tried.append(curve)
        fit = optimize.least_squares(residuals, parameters, jacobian, method="lm", args=(curve,), ftol=1e-4)
        parameters = fit.x
    return _Solution(fit.cost + tried[-1].log_size, parameters, linalg.inv(fit.jac.T @ fit.jac))


class _Ripple:
    """The parameters are in standard deviations from the prediction: delay, resistivity, strengths, phases."""

    def __init__(
        self, frequencies_hz: Floats, placement: Placement, resistivity_kpa_s_m2: float, temperature_c: float
    ) -> None:
        self._frequencies_hz, self._expected_delay_s = frequencies_hz, placement.delay_s(temperature_c)
        self._log_resistivity = math.log(np.clip(resistivity_kpa_s_m2, *_RESISTIVITIES_KPA_S_M2[[1, -2]]))
        listed_hz = frequencies_hz.tolist()
        self._grounds = np.array([placement.factors(Surface(each), listed_hz) for each in _RESISTIVITIES_KPA_S_M2])
        # Column k is 0 up to the knot before knot k, and 1 from knot k on.
        knots = np.arange(len(_KNOTS_HZ))
        self._steps = np.array([np.interp(np.log(frequencies_hz), np.log(_KNOTS_HZ), knots >= k) for k in knots]).T

    def starts(self) -> list[Floats]:
        """Delays so close together that one of them is in step with the ripple at the highest frequency."""
        cycles = self._frequencies_hz[-1] * self._expected_delay_s
        changes = np.linspace(-_DELAY_SEARCH, _DELAY_SEARCH, 2 * math.ceil(5 * _DELAY_SEARCH * cycles) + 1)
        strengths, phases = -np.sqrt(_STRENGTH_STEPS), np.zeros(len(_KNOTS_HZ))  # a usual directivity
        return [np.r_[change / _DELAY_DEVIATION, 0, strengths, phases] for change in changes]

    def delay_s(self, parameters: Floats) -> float:
        return self._expected_delay_s * (1 + _DELAY_DEVIATION * float(parameters[0]))

    def factors(self, parameters: Floats) -> NDArray[np.complex128]:
        log_resistivity = self._log_resistivity + _LOG_RESISTIVITY_DEVIATION * parameters[1]
        rows = np.arange(len(self._grounds))
        row = np.interp(log_resistivity, np.log(_RESISTIVITIES_KPA_S_M2), rows)
        strengths, phases = parameters[2:].reshape(2, -1)
        changes = self._steps @ (_STRENGTH_STEPS * strengths + 1j * _PHASE_STEPS * phases)
        return np.asarray((1 - np.abs(rows - row)).clip(0) @ self._grounds * np.exp(changes))

    def gains_db(self, parameters: Floats) -> Floats:
        return gains_db(self._reflected(parameters))

    def slopes_db(self, parameters: Floats) -> Floats:
        """The derivatives of the gains, with shape (frequency, parameter)."""
        harder = parameters + 0.01 * (np.arange(len(parameters)) == 1)
        of_logarithm = np.column_stack(
            [
                2j * np.pi * self._frequencies_hz * self._expected_delay_s * _DELAY_DEVIATION,
                np.log(self.factors(harder) / self.factors(parameters)) / 0.01,
                self._steps * _STRENGTH_STEPS,
                1j * self._steps * _PHASE_STEPS,
            ]
        )
        reflected = self._reflected(parameters)[:, None]
        return np.asarray(20 / math.log(10) * (reflected / (1 + reflected) * of_logarithm).real)

    def _reflected(self, parameters: Floats) -> NDArray[np.complex128]:
        return self.factors(parameters) * np.exp(2j * np.pi * self._frequencies_hz * self.delay_s(parameters))


class _Curve:
    """What a loudspeaker's own response may look like."""

    def __init__(self, frequencies_hz: Floats, deviations_db: Floats, roughness_db: float, echoes_db: float) -> None:
        x = np.log(frequencies_hz / frequencies_hz[0])
        apart = math.sqrt(3) * np.abs(x[:, None] - x) / _SMOOTH_OVER
        covariance = _SMOOTH_DB**2 * (1 + apart) * np.exp(-apart) + roughness_db**2 * np.minimum(x[:, None], x)
        covariance += echoes_db**2 * np.sinc(2 * _LATEST_ECHO_S * (frequencies_hz[:, None] - frequencies_hz))
        covariance += np.diag(deviations_db**2 + _LEAST_NOISE_DB**2) + 30**2 * (1 + np.outer(x, x))
        lower = linalg.cholesky(covariance, lower=True)
        self._whitening = linalg.solve_triangular(lower, np.eye(len(x)), lower=True)
        self.log_size = float(np.log(np.diag(lower)).sum())

    def whitened(self, response_db: Floats) -> Floats:
        return np.asarray(self._whitening @ (response_db - response_db.mean(axis=0)))

    def cost(self, response_db: Floats) -> float:
        """The negative log likelihood."""
        return float(np.sum(self.whitened(response_db) ** 2)) / 2 + self.log_size

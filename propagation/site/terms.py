"""The terms of a regression. Each is named as it is written in the model's file."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import combinations
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import BaseModel, ConfigDict, Field, model_validator

from propagation.site.inputs import HOUR, INPUTS, SEASON, Floats

CONSTANT = "1"
_MARGIN = 0.1  # of an input's range, on either side
_NEVER_CURVED = ("winter",)


class Part(BaseModel):
    """A part of the model's file."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class Scale(Part):
    """The range of an input in the shots learned from. `mean` and `deviation` are taken after any asinh."""

    lowest: float
    highest: float
    mean: float
    deviation: float = Field(ge=0)

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.lowest > self.highest:
            raise ValueError("expected lowest to be at most highest")
        return self

    @classmethod
    def of(cls, name: str, values: Floats) -> Self:
        taken, lowest, highest = compressed(name, values), float(values.min()), float(values.max())
        deviation = short(taken.std()) if lowest < highest else 0
        return cls(lowest=short(lowest), highest=short(highest), mean=short(taken.mean()), deviation=deviation)

    @property
    def limits(self) -> tuple[float, float]:
        margin = _MARGIN * (self.highest - self.lowest) + 1e-5 * abs(self.highest)
        return self.lowest - margin, self.highest + margin

    def standard(self, name: str, values: ArrayLike) -> Floats:
        """Standardise the values. They are first clipped to `limits`, so that their powers stay bounded."""
        low, high = self.limits
        return (compressed(name, np.minimum(np.maximum(values, low), high)) - self.mean) / (self.deviation or 1)


def short(value: float) -> float:
    return float(f"{value:.6g}")


def compressed(name: str, values: Floats) -> Floats:
    knee = INPUTS[name].knee
    return np.arcsinh(values / knee) if knee else values


def curves(names: Sequence[str]) -> list[str]:
    curved = [name for name in names if name not in _NEVER_CURVED]
    inverses = [f"1/{name}" for name in curved if name not in (*HOUR, *SEASON)]
    return [*names, *(f"{name}^{power}" for power in (2, 3) for name in curved), *inverses]


def parabolas(names: Sequence[str]) -> list[str]:
    return [*names, *(f"{name}^2" for name in names if name not in _NEVER_CURVED)]


def interactions(names: Sequence[str]) -> list[str]:
    return [f"{first}*{second}" for first, second in combinations(sorted(names), 2)]


def inputs_of(terms: Iterable[str]) -> list[str]:
    """The inputs that the terms use, in the order in which they first appear."""
    factors = (factor for term in terms if term != CONSTANT for factor in term.split("*", 1))
    names = (
        factor[2:] if factor.startswith("1/") else factor[:-2] if factor.endswith(("^2", "^3")) else factor
        for factor in factors
    )
    return list(dict.fromkeys(names))


def value_of(term: str, standard: Mapping[str, Floats], scales: Mapping[str, Scale]) -> Floats | float:
    if term == CONSTANT:
        return 1.0
    if term in standard:
        return standard[term]
    if "*" in term:
        first, second = term.split("*", 1)
        return value_of(first, standard, scales) * value_of(second, standard, scales)
    if term.startswith("1/"):
        # The pole lies one deviation below the lowest value, since many inputs pass through zero.
        name = term[2:]
        above: Floats = np.maximum(standard[name] - scales[name].standard(name, scales[name].lowest), 0)
        return 1 / (1 + above)
    values = standard[term[:-2]]
    return values * values * values if term.endswith("3") else values * values


def design(terms: Sequence[str], standard: Mapping[str, Floats], scales: Mapping[str, Scale], shots: int) -> Floats:
    """The design matrix, with shape (term, shot)."""
    rows = np.empty((len(terms), shots))
    for row, term in zip(rows, terms, strict=True):
        row[:] = value_of(term, standard, scales)
    return rows

"""The learned model as it is kept in its file, and its predictions."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from propagation.site.inputs import HOUR, INPUTS, SEASON, Floats, calendar_inputs, months
from propagation.site.terms import Part, Scale, inputs_of, value_of

FORMAT_VERSION = 1
PROVISIONAL_BELOW_DAYS = 14
_LEVERAGE_MARGIN = 1.5


@dataclass(frozen=True)
class Estimate:
    """A predicted loss, with its 90 % interval from `lower_db` to `upper_db`.

    `caveats` says why the interval may not hold. `lacking` names missing inputs, which only make the interval wider.
    """

    excess_db: float
    lower_db: float
    upper_db: float
    caveats: tuple[str, ...]
    lacking: tuple[str, ...]

    @property
    def remarks(self) -> tuple[str, ...]:
        return (*self.caveats, f"without {', '.join(self.lacking)}") if self.lacking else self.caveats


class Member(Part):
    """One regression of the family. The spread is exp of its terms, kept within its limits.

    `gain` is the log likelihood per shot by which it predicts unseen shots better than the overall mean and standard
    deviation do.
    """

    shots: int
    days: float
    rms_db: float
    interval_db: float
    gain: float
    on_base: bool
    mean_db: dict[str, float]
    log_spread: dict[str, float]
    spread_limits_db: tuple[float, float]
    interval_spreads: tuple[float, float]
    most_leverage: float
    leverage: list[list[float]]

    @cached_property
    def inputs(self) -> list[str]:
        return sorted(inputs_of([*self.mean_db, *self.log_spread, *["base_db"] * self.on_base]))

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        size = len(self.inputs) + 1
        if [len(row) for row in self.leverage] != [size] * size:
            raise ValueError(f"expected a leverage of {size} rows and columns")
        if not 0 < self.spread_limits_db[0] <= self.spread_limits_db[1]:
            raise ValueError("expected spread_limits_db that are positive and rise")
        if self.interval_spreads[0] > self.interval_spreads[1]:
            raise ValueError("expected interval_spreads that rise")
        return self


class ToneModel(Part):
    """The model of one tone at one microphone. `members` has the best first, and is empty with too little data.

    `origin` names the station that learned this tone, if the tone was taken over from another model.
    """

    channel: str
    frequency_hz: float = Field(gt=0)
    origin: str | None = None
    shots: int
    below_noise: int
    too_little_data: str | None = None
    months: list[int] = Field(default_factory=list)
    highest_measured_db: float | None = None
    scales: dict[str, Scale] = Field(default_factory=dict)
    members: list[Member] = Field(default_factory=list)

    @model_validator(mode="after")
    def _inputs_are_known(self) -> Self:
        used = {name for member in self.members for name in member.inputs}
        if unknown := (self.scales.keys() - INPUTS.keys()) | (used - self.scales.keys()):
            raise ValueError(f"{min(unknown)!r} is not an input with a scale")
        return self

    @property
    def best(self) -> Member | None:
        """The member that a station uses when all its sensors work."""
        return next((member for member in self.members if "curvature_per_m" not in member.inputs), None)

    @property
    def is_established(self) -> bool:
        return self.best is not None and self.best.days >= PROVISIONAL_BELOW_DAYS

    def predict(self, weather: Mapping[str, float], time_s: float | None) -> Estimate | None:
        """Predict with the best member whose inputs are all known. None with too little data.

        An unknown input is either left out of `weather` or NaN.
        """
        given = {name: value for name, value in weather.items() if math.isfinite(value)}
        if time_s is not None:
            given |= {name: float(value) for name, value in calendar_inputs(time_s).items()}
        member = next((each for each in self.members if given.keys() >= set(each.inputs)), None)
        if member is None:
            return None
        standard = {name: self.scales[name].standard(name, given[name]) for name in member.inputs}
        mean_db = self._sum(member.mean_db, standard) + (given["base_db"] if member.on_base else 0)
        narrowest, widest = map(math.log, member.spread_limits_db)
        spread_db = math.exp(min(max(self._sum(member.log_spread, standard), narrowest), widest))

        caveats = self._outside_ranges(given)
        place = np.array([1, *standard.values()])
        if not caveats and place @ np.array(member.leverage) @ place > _LEVERAGE_MARGIN * member.most_leverage:
            caveats.append("extrapolated: this combination of weather has not been seen")
        # The month before counts too, so that a first year is not flagged on the first of every month.
        if time_s is not None and not {(month := int(months(time_s))), (month - 2) % 12 + 1} & set(self.months):
            caveats.append("extrapolated: this time of year has not been seen")
        if self.below_noise and self.highest_measured_db is not None and mean_db > self.highest_measured_db:
            caveats.append("extrapolated: so high a loss has never been measured above the noise")
        if member.days < PROVISIONAL_BELOW_DAYS:
            caveats.append(f"provisional: learned from only {member.days:.1f} days")
        best = self.best or member
        lacking = dict.fromkeys(INPUTS[name].label for name in best.inputs if name not in given)
        lower_db, upper_db = (mean_db + spreads * spread_db for spreads in member.interval_spreads)
        return Estimate(mean_db, lower_db, upper_db, tuple(caveats), tuple(lacking))

    def _sum(self, coefficients: Mapping[str, float], standard: Mapping[str, Floats]) -> float:
        return float(sum(weight * value_of(term, standard, self.scales) for term, weight in coefficients.items()))

    def _outside_ranges(self, given: Mapping[str, float]) -> list[str]:
        """A caveat for each input that is outside the range of the training shots.

        Inputs that no term uses count too: their effect may only have been too small to show so far.
        """
        caveats = []
        for name, scale in self.scales.items():
            low, high = scale.limits
            if name in given and name not in SEASON and not low <= given[name] <= high:
                caveats.append(
                    "extrapolated: this time of day has not been seen"
                    if name in HOUR
                    else f"extrapolated: {name} is {given[name]:.3g}, outside {scale.lowest:.3g} to {scale.highest:.3g}"
                )
        return list(dict.fromkeys(caveats))


class Geometry(Part):
    distance_m: float
    source_height_m: float
    receiver_height_m: float


class SiteModel(Part):
    """The models of all tones of a site. No `excess` record after `last_excess_id` was used to fit them."""

    format: Literal["farfield site model"] = "farfield site model"
    version: Literal[1] = 1
    origin: str
    base_model: str | None = None
    last_excess_id: int = 0
    last_shot_s: float | None = None  # the time of the newest shot that was used
    paths: dict[str, Geometry] = Field(default_factory=dict)
    tones: list[ToneModel]

    @cached_property
    def fitted(self) -> dict[tuple[str, float], ToneModel]:
        """The tones that have a fitted model, by channel and frequency."""
        return {(tone.channel, tone.frequency_hz): tone for tone in self.tones if tone.members}

"""The section that describes how the site's own model is learned."""

from datetime import date

from pydantic import Field, field_validator

from daemon.config.base import Section
from daemon.config.suggestions import one_of
from propagation.models.registry import MODELS


class SiteModelConfig(Section):
    base_model: str | None = None
    """The model that `site` corrects, one of `prediction.models`. By default `site` learns from the weather alone."""
    refit: bool = True
    """Fit the model again automatically. If false, the model changes only when you run `farfield fit`."""
    refit_interval_h: float = Field(24, ge=0.1, le=8784)
    """The time between two automatic fits."""
    history_days: float = Field(1096, ge=2, le=36_600)
    """A fit uses the data of this many past days."""
    learn_from: date | None = None
    """Fits ignore data from before this date, written as `2027-05-01` without quotes. Set it when a microphone was
    moved or the site has changed."""
    scoreboard_interval_h: float = Field(24, ge=0.1, le=8784)
    """The time between two sets of `scores` records."""
    scoreboard_days: float = Field(30, ge=0.1, le=366)
    """The scores cover this many past days."""

    @field_validator("base_model")
    @classmethod
    def _known_model(cls, name: str | None) -> str | None:
        return name if name is None else one_of(name, MODELS)

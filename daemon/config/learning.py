"""The section that describes how the site's own model is learned."""

from datetime import date

from pydantic import Field, field_validator

from daemon.config.base import Section
from daemon.config.suggestions import one_of
from propagation.models.registry import MODELS


class SiteModelConfig(Section):
    base_model: str | None = None
    """One of `prediction.models`, for `site` to correct. By default it learns from the weather alone."""
    refit: bool = True
    """Without it, the model changes only through `farfield fit`."""
    refit_interval_h: float = Field(24, ge=0.1, le=8784)
    """Between two fits."""
    history_days: float = Field(1096, ge=2, le=36_600)
    """How far back a fit looks."""
    learn_from: date | None = None
    """Such as `2027-05-01`, without quotes. Set it when a microphone was moved or the site has changed."""
    scoreboard_interval_h: float = Field(24, ge=0.1, le=8784)
    """Between two sets of `scores`."""
    scoreboard_days: float = Field(30, ge=0.1, le=366)
    """How far back the scores look."""

    @field_validator("base_model")
    @classmethod
    def _known_model(cls, name: str | None) -> str | None:
        return name if name is None else one_of(name, MODELS)

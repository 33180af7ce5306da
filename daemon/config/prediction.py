"""The section that chooses the models."""

from pydantic import Field, field_validator

from daemon.config.base import Section
from daemon.config.suggestions import one_of
from propagation.models.registry import MODELS


class PredictionConfig(Section):
    models: list[str] = ["iso9613"]
    """Run for every shot. There is `iso9613`."""
    assumed_temperature_c: float | None = Field(None, ge=-60, le=60)
    """Used only while no instrument gives a temperature."""
    assumed_relative_humidity_pct: float | None = Field(None, ge=0, le=100)
    """Used only while no instrument gives a humidity."""

    @field_validator("models")
    @classmethod
    def _known_models(cls, names: list[str]) -> list[str]:
        return [one_of(name, MODELS) for name in dict.fromkeys(names)]

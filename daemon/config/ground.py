"""The stretches of ground along a path."""

from dataclasses import replace
from typing import Any, Self

from pydantic import Field, field_validator, model_validator

from daemon.config.base import Section
from daemon.config.suggestions import one_of
from propagation.ground.impedance import ImpedanceModel, Surface
from propagation.ground.presets import PRESETS, RIGID
from propagation.path import Stretch

_RESISTIVITY = "flow_resistivity_kpa_s_m2"
_NEEDED: dict[ImpedanceModel, set[str]] = {
    "delany-bazley": {_RESISTIVITY},
    "miki": {_RESISTIVITY},
    "hamet": {_RESISTIVITY, "porosity", "tortuosity"},
    "hybrid": {_RESISTIVITY, "porosity", "tortuosity"},
    "exponential-porosity": {_RESISTIVITY, "porosity_decay_per_m"},
    "attenborough": {_RESISTIVITY},
    "rigid": set(),
}
_LAYERED = ("delany-bazley", "miki", "hamet", "hybrid")


class SurfaceConfig(Section):
    preset: str | None = None
    """The name of a predefined surface, such as `grass`, `old-snow` or `asphalt`. The other keys override its
    values."""
    model: ImpedanceModel | None = None
    """The impedance model. The default is the preset's model, or `delany-bazley` if there is no preset."""
    flow_resistivity_kpa_s_m2: float | None = Field(None, ge=1, le=1e9)
    """The flow resistivity: about 30 for snow, 200 for pasture and 20000 for asphalt."""
    porosity: float | None = Field(None, ge=0.01, le=1)
    """The porosity, for the models `hamet` and `hybrid`."""
    tortuosity: float | None = Field(None, ge=1, le=20)
    """The structure constant q², for the models `hamet` and `hybrid`."""
    porosity_decay_per_m: float | None = Field(None, ge=0, le=1000)
    """The rate at which the porosity decreases with depth, for the model `exponential-porosity`."""
    thickness_m: float | None = Field(None, ge=0.001, le=10)
    """If given, the surface is a layer of this thickness on a hard backing, such as snow on frozen soil."""
    ground_factor: float | None = Field(None, ge=0, le=1)
    """The ground factor G of ISO 9613-2 and CNOSSOS-EU. By default it is derived from the flow resistivity."""

    @field_validator("preset")
    @classmethod
    def _known_preset(cls, name: str) -> str:
        return one_of(name, PRESETS)

    @model_validator(mode="after")
    def _parameters_fit_the_model(self) -> Self:
        preset = PRESETS[self.preset] if self.preset else None
        if preset and self.model not in (None, preset.model):
            raise ValueError(f"expected a preset or a model, not both; {self.preset} is a {preset.model} surface")
        model = preset.model if preset else self.model or "delany-bazley"
        if not preset and (missing := _NEEDED[model] - set(self._parameters)):
            raise ValueError(f"expected a preset, or {' and '.join(sorted(missing))} for the {model} model")
        allowed = _NEEDED[model] | {"ground_factor"} | ({"thickness_m"} if model in _LAYERED else set())
        if unused := set(self._parameters) - allowed:
            raise ValueError(f"the {model} model has no use for {' or '.join(sorted(unused))}")
        return self

    @property
    def _parameters(self) -> dict[str, Any]:
        return self.model_dump(include=set(SurfaceConfig.model_fields) - {"preset", "model"}, exclude_none=True)

    @property
    def surface(self) -> Surface:
        base = PRESETS[self.preset] if self.preset else replace(RIGID, model=self.model or "delany-bazley")
        return replace(base, **self._parameters)


class GroundConfig(SurfaceConfig):
    from_m: float = Field(ge=0, le=100_000)
    """The distance from the source to the start of the stretch. The first starts at 0; each ends at the next."""
    elevation_m: float = Field(0, ge=-500, le=9000)
    """The elevation of the ground at the start of the stretch. The ground is a straight line from there to the start of
    the next stretch. Give it for every stretch or for none."""
    winter: SurfaceConfig | None = None

    def stretch(self, *, winter: bool) -> Stretch:
        return Stretch(self.from_m, self.elevation_m, (self.winter if winter and self.winter else self).surface)

"""The physical models, by the names that users give."""

from collections.abc import Mapping, Sequence
from importlib import import_module
from typing import cast

from propagation.models.model import Conditions, Model, Predicted
from propagation.path import SoundPath
from propagation.spectrum import Spectrum

MODELS = ("iso9613",)


def load_model(name: str) -> Model:
    """Only now is it imported, because the wave models bring numba with them."""
    return cast(Model, import_module(f"propagation.models.{name}"))


def predict_paths(
    model: str, paths: Mapping[str, SoundPath], conditions: Conditions, frequencies_hz: Sequence[float]
) -> dict[str, list[Predicted]]:
    spectrum = Spectrum(tuple(frequencies_hz))
    return {name: load_model(model).predict(path, conditions, spectrum) for name, path in paths.items()}

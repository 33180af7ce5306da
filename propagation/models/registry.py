"""The models, by the names that users give."""

from collections.abc import Mapping, Sequence

from propagation.models import iso9613
from propagation.models.model import Conditions, Model, Predicted
from propagation.path import SoundPath

MODELS: dict[str, Model] = {"iso9613": iso9613.predict}


def predict_paths(
    model: str, paths: Mapping[str, SoundPath], conditions: Conditions, frequencies_hz: Sequence[float]
) -> dict[str, list[Predicted]]:
    return {name: MODELS[model](path, conditions, frequencies_hz) for name, path in paths.items()}

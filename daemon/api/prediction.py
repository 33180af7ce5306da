"""Predictions of a scenario by the physical models."""

import json
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, Literal

from daemon.api.arguments import FilePath, as_choice, as_numbers, as_path
from daemon.api.errors import FarfieldError, api_errors
from daemon.api.frames import make_frame, require_pandas

if TYPE_CHECKING:
    from pandas import DataFrame

    from daemon.config.scenario import Scenario

PREDICTION_COLUMNS = {
    "model": str,
    "frequency_hz": float,
    "width": str,
    **dict.fromkeys(["excess_db", "air_db", "spread_db", "lower_db", "upper_db", "level_db", "total_laeq_db"], float),
    "in_range": bool,
    "caveats": str,
}


def predict(
    scenario: FilePath | Mapping[str, Any],
    model: str | Iterable[str],
    frequencies_hz: float | Iterable[float] | None = None,
    *,
    bands: Literal["octave", "third-octave"] | None = None,
) -> "DataFrame":
    """Predict the excess attenuation of a scenario, as `farfield predict` does.

    Args:
        scenario: The path of a scenario's TOML file, or a dictionary with the same tables: "path", "weather", and
            optionally "source" and "prediction". See docs/models.md.
        model: The name of a physical model, such as "iso9613" or "pe"; or several names. For the site's own model,
            use `SiteModel.predict`.
        frequencies_hz: Pure tones, from 10 to 20000 Hz. By default the result is for bands.
        bands: The width of the bands. `frequencies_hz` then gives their centres.

    Returns:
        One row for each model and frequency. `excess_db` is positive where it is quieter than in a free field, and
        includes the air absorption `air_db`. `in_range` is False where the model is used outside its range, and
        `caveats` then says why. `level_db` and `total_laeq_db` need the source's sound power in the scenario.

    Raises:
        FarfieldError: The scenario has mistakes, an argument is not valid, or the model refuses the scenario.
    """
    from daemon.config.prediction import SITE_MODEL
    from daemon.modelling.scenarios import physical_rows, scenario_case
    from propagation.models.registry import MODELS

    require_pandas()
    names = [model] if isinstance(model, str) or not isinstance(model, Iterable) else list(model)
    if SITE_MODEL in names:
        raise FarfieldError("model: for the site's own model, use farfield.load_model(path).predict(scenario)")
    with api_errors():
        names = [as_choice(name, MODELS, "model") for name in names]
        loaded, tones_hz = as_scenario(scenario), as_frequencies(frequencies_hz)
        rows = physical_rows(loaded, {name: scenario_case(loaded, name, tones_hz, bands) for name in names}, None)
    return make_frame((row for each in rows.values() for row in each), PREDICTION_COLUMNS)


def as_scenario(scenario: FilePath | Mapping[str, Any]) -> "Scenario":
    from daemon.config.loading import load_toml, validate_tables
    from daemon.config.scenario import Scenario

    if not isinstance(scenario, Mapping):
        return load_toml(as_path(scenario, "scenario"), Scenario)
    try:
        # This turns tuples and numpy's types into the types of TOML, which the strict validation expects.
        tables = json.loads(json.dumps(scenario, default=_plain))
    except (TypeError, ValueError) as error:
        raise FarfieldError(f"scenario: {error}") from None
    return validate_tables(tables, Scenario, "the scenario")


def as_frequencies(frequencies_hz: float | Iterable[float] | None) -> tuple[float, ...]:
    """Empty for None, which means the default frequencies."""
    from daemon.modelling.scenarios import require_frequencies

    if frequencies_hz is None:
        return ()
    if not (unique_hz := tuple(dict.fromkeys(as_numbers(frequencies_hz, "frequencies_hz")))):
        raise FarfieldError("frequencies_hz: expected at least one frequency, or None")
    require_frequencies(unique_hz)
    return unique_hz


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return dict(value)
    if not hasattr(value, "tolist"):
        raise TypeError(f"expected numbers, text, lists and dictionaries, not {type(value).__name__}")
    return value.tolist()

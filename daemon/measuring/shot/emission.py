"""The sound that the loudspeaker emitted, as the fields of the transmission record."""

from collections.abc import Sequence
from typing import Any

from daemon.config.schema import Config
from daemon.config.source import SourceConfig
from daemon.records import Check, ShotWeather


def measured_temperature_c(config: Config, weather: ShotWeather | None) -> float | None:
    """None if the temperature is missing or only assumed."""
    temperature_c = weather.temperature_c if weather else None
    return None if temperature_c == config.prediction.assumed_temperature_c else temperature_c


def emitted_powers(
    source: SourceConfig, step_db: float, checks: Sequence[Check] | None, doubted: bool
) -> dict[str, Any]:
    """`checks` are the results of the monitor's check of each tone.

    `doubted` means that the station has a monitor, but it could not confirm any tone. The uncertainties are then None.
    """
    powers_db, uncertainties_db = [], []
    for index, (power_db, gain_db) in enumerate(zip(source.sound_powers_db, source.gains_db(step_db), strict=True)):
        drift_db, uncertainty_db = _drift(checks[index], source.tolerance_db) if checks else (0.0, 0.0)
        powers_db.append(power_db + gain_db + drift_db)
        uncertainties_db.append(None if doubted else uncertainty_db)
    return {
        "sound_powers_db": tuple(powers_db),
        "directivities_db": tuple(float(tone.directivity_db) for tone in source.tones),
        "power_uncertainties_db": tuple(uncertainties_db),
        "systematic_uncertainties_db": tuple(_rounded(each.systematic_uncertainty_db) for each in checks or ()),
    }


def _rounded(value_db: float | None) -> float | None:
    """This keeps the messages of a link short."""
    return None if value_db is None else round(value_db, 2)


def _drift(check: Check, tolerance_db: float) -> tuple[float, float | None]:
    if check.status == "failed":
        return 0.0, None
    if check.deviation_db is None or check.uncertainty_db is None:
        return 0.0, tolerance_db
    return check.deviation_db, check.uncertainty_db

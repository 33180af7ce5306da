"""The sound that the loudspeaker emitted, as the fields of the transmission record."""

from collections.abc import Sequence
from typing import Any

from daemon.config.shots import SourceConfig
from daemon.records import Check


def emitted_powers(
    source: SourceConfig, step_db: float, checks: Sequence[Check] | None, doubted: bool
) -> dict[str, Any]:
    """`checks` are the results of the monitor's check of each tone.

    `doubted` means that the station has a monitor, but it could not confirm any tone. The uncertainties are then None.
    """
    powers_db, uncertainties_db = [], []
    for index, (tone, gain_db) in enumerate(zip(source.tones, source.equaliser_db, strict=True)):
        drift_db, uncertainty_db = _drift(checks[index], source.tolerance_db) if checks else (0.0, 0.0)
        powers_db.append(tone.sound_power_db + step_db + gain_db + drift_db)
        uncertainties_db.append(None if doubted else uncertainty_db)
    return {
        "sound_powers_db": tuple(powers_db),
        "directivities_db": tuple(float(tone.directivity_db) for tone in source.tones),
        "power_uncertainties_db": tuple(uncertainties_db),
    }


def _drift(check: Check, tolerance_db: float) -> tuple[float, float | None]:
    if check.status == "failed":
        return 0.0, None
    if check.deviation_db is None or check.uncertainty_db is None:
        return 0.0, tolerance_db
    return check.deviation_db, check.uncertainty_db

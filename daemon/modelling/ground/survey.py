"""One result for a site from the level differences at its spots, with the reasons to doubt it."""

from collections.abc import Sequence
from dataclasses import dataclass
from statistics import fmean
from typing import Any

from daemon.errors import StationError
from daemon.measuring.recordings.audio import rounded
from propagation.ground.level_difference import (
    BANDS_HZ,
    LARGEST_ERROR_DB,
    RELIABLE_FROM_HZ,
    Geometry,
    GroundFit,
    class_index,
    fit_ground,
)

_HARD_FROM_KPA_S_M2 = 1000
_ADVISED_SPOTS = 4
_MOST_CLASSES_APART = 2
_LIMITS = (
    f"The method is unreliable below {RELIABLE_FROM_HZ} Hz, where the result rests on the model, and on hard ground.",
    "The value holds only for the Delany–Bazley model without a layer, and for the ground as wet as it was.",
)


@dataclass(frozen=True)
class Spot:
    """Upper minus lower microphone at one place, in the bands that can be used. A table may state its geometry."""

    name: str
    difference_db: dict[int, float]
    geometry: Geometry | None = None


@dataclass(frozen=True)
class Survey:
    """`fit` is that of the spots' mean, `measured_db`. `spot_fits` has the name and the fit of each spot."""

    geometry: Geometry
    temperature_c: float
    measured_db: dict[int, float]
    fit: GroundFit
    spot_fits: list[tuple[str, GroundFit]]

    @property
    def status(self) -> str:
        """One swapped spot among several spoils their mean, even if that mean still fits."""
        if any(fit.status == "swapped" for _, fit in self.spot_fits):
            return "swapped"
        return self.fit.status

    @property
    def refusal(self) -> str | None:
        """Why no class is given."""
        swapped = ", ".join(name for name, fit in self.spot_fits if fit.status == "swapped") or "the mean"
        return {
            "swapped": f"the microphones seem to be swapped in {swapped}: it fits only with the opposite sign. "
            "Check --upper-channel; a table must hold upper minus lower",
            "poor_fit": f"the best fit is off by {self.fit.rms_error_db:.1f} dB rms, and the limit is "
            f"{LARGEST_ERROR_DB} dB. Check the lengths, the sensitivities and the background. Layered or uneven "
            "ground may not fit this model",
            "undetermined": "these level differences do not tell grounds apart. Check that the channels are two "
            "microphones, that the loudspeaker plays in all bands, and that the geometry is close to a named one",
        }.get(self.status)

    @property
    def config_line(self) -> str:
        return f"flow_resistivity_kpa_s_m2 = {self.fit.flow_resistivity_kpa_s_m2:g}"

    @property
    def limits(self) -> list[str]:
        limits, fitted = [*_LIMITS], [fit for _, fit in self.spot_fits if fit.status == "fitted"]
        if not self.refusal and self.fit.flow_resistivity_kpa_s_m2 >= _HARD_FROM_KPA_S_M2:
            limits.append("This ground is hard, so the value gives only the order of magnitude.")
        if len(self.spot_fits) < _ADVISED_SPOTS:
            limits.append(f"Ground varies from place to place: measure at least {_ADVISED_SPOTS} spots.")
        classes = [class_index(fit.flow_resistivity_kpa_s_m2) for fit in fitted]
        if classes and max(classes) - min(classes) > _MOST_CLASSES_APART:
            limits.append("The spots differ by several classes, so one value may not describe this ground.")
        if not self.refusal and len(fitted) < len(self.spot_fits):
            limits.append("The mean includes spots that have no class by themselves.")
        return limits

    def row(self) -> dict[str, Any]:
        """The JSON line. Without a class, it has no resistivity either."""
        fit, measured_db = self.fit, [self.measured_db.get(band_hz) for band_hz in BANDS_HZ]
        result = {
            "flow_resistivity_kpa_s_m2": fit.flow_resistivity_kpa_s_m2,
            "class_kpa_s_m2": fit.class_kpa_s_m2,
            "lowest_kpa_s_m2": fit.lowest_kpa_s_m2,
            "highest_kpa_s_m2": fit.highest_kpa_s_m2,
            "config_line": self.config_line,
        }
        pairs_db = zip(measured_db, fit.fitted_db.values(), strict=True)
        return {
            "status": self.status,
            "model": "delany-bazley",
            **(dict.fromkeys(result) if self.refusal else result),
            "rms_error_db": rounded(fit.rms_error_db),
            "bands_hz": list(BANDS_HZ),
            "measured_db": [rounded(each) for each in measured_db],
            "fitted_db": [rounded(each) for each in fit.fitted_db.values()],
            "error_db": [None if measured is None else rounded(measured - fitted) for measured, fitted in pairs_db],
            **vars(self.geometry),
            "temperature_c": self.temperature_c,
            "spots": [_spot_row(name, each) for name, each in self.spot_fits],
        }


def survey(spots: Sequence[Spot], geometry: Geometry | None, temperature_c: float) -> Survey:
    """Without `geometry`, the spots must state theirs."""
    geometry = _one_geometry(spots, geometry)
    spot_fits = []
    for spot in spots:
        try:
            spot_fits.append((spot.name, fit_ground(spot.difference_db, geometry, temperature_c)))
        except ValueError as error:
            raise StationError(f"{spot.name}: {error}; the others are missing or too near the background") from None
    measured_db = {
        band_hz: fmean(values_db)
        for band_hz in BANDS_HZ
        if (values_db := [spot.difference_db[band_hz] for spot in spots if band_hz in spot.difference_db])
    }
    return Survey(geometry, temperature_c, measured_db, fit_ground(measured_db, geometry, temperature_c), spot_fits)


def _one_geometry(spots: Sequence[Spot], given: Geometry | None) -> Geometry:
    if given is None and all(spot.geometry for spot in spots):
        given = spots[0].geometry
    if given is None:
        raise StationError("expected --geometry, or --source-m, --upper-m, --lower-m and --range-m")
    for spot in spots:
        if spot.geometry not in (None, given):
            raise StationError(f"{spot.name} has another geometry ({spot.geometry}) than this fit ({given})")
    return given


def _spot_row(name: str, fit: GroundFit) -> dict[str, Any]:
    return {
        "name": name,
        "status": fit.status,
        "flow_resistivity_kpa_s_m2": fit.flow_resistivity_kpa_s_m2 if fit.status == "fitted" else None,
        "rms_error_db": rounded(fit.rms_error_db),
    }

"""The inputs that the site model can use for a shot."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]
Sensor = Literal["calendar", "wind", "air", "mast", "sonic", "upper_air", "base", "profile"]

WIND_HEIGHT_M = 10
DAY_S = 86_400
_YEAR_S = 365.2425 * DAY_S


@dataclass(frozen=True)
class Input:
    """One input of the site model. Inputs of the same `sensor` tend to fail together.

    An input with a `knee` spans orders of magnitude, and enters the regression as asinh(x/knee).
    """

    label: str
    sensor: Sensor
    knee: float | None = None


INPUTS = {
    "wind_along_path_m_s": Input("wind along the path", "wind"),
    "wind_speed_m_s": Input("wind speed", "wind"),
    "stability_index": Input("Pasquill class", "wind"),
    "temperature_c": Input("temperature", "air"),
    "relative_humidity_pct": Input("humidity", "air"),
    "rain_mm_h": Input("rain", "air", 0.5),
    "wind_gradient_per_s": Input("wind gradient along the path", "mast"),
    "wind_shear_per_s": Input("wind shear", "mast"),
    "temperature_gradient_k_m": Input("temperature gradient", "mast"),
    "richardson_number": Input("Richardson number", "mast", 0.1),
    "friction_velocity_m_s": Input("friction velocity", "sonic"),
    "kinematic_heat_flux_k_m_s": Input("heat flux", "sonic"),
    "z_over_l": Input("stability z/L", "sonic", 0.1),
    "sigma_w_m_s": Input("vertical turbulence", "sonic"),
    "ct2_k2_m23": Input("thermal turbulence", "sonic", 0.001),
    "cv2_m43_s2": Input("mechanical turbulence", "sonic", 0.01),
    "strongest_gradient_k_m": Input("strongest gradient aloft", "upper_air"),
    "strongest_gradient_height_m": Input("height of that gradient", "upper_air", 50),
    "sun_elevation_deg": Input("height of the sun", "calendar"),
    "winter": Input("snow cover", "calendar"),
    "hour_cos": Input("time of day", "calendar"),
    "hour_sin": Input("time of day", "calendar"),
    "season_cos": Input("season", "calendar"),
    "season_sin": Input("season", "calendar"),
    "base_db": Input("the base model's prediction", "base"),
    "curvature_per_m": Input("curvature of the rays", "profile"),
}
HOUR, SEASON = ("hour_cos", "hour_sin"), ("season_cos", "season_sin")
WINDS = ("wind_along_path_m_s", "wind_speed_m_s")


@dataclass(frozen=True)
class Shots:
    """One tone at one microphone, in the order of time. An input that is missing is NaN.

    Where `below_noise` is set, `excess_db` is a lower bound.
    """

    time_s: Floats
    excess_db: Floats
    below_noise: Flags
    inputs: Mapping[str, Floats]

    def __len__(self) -> int:
        return len(self.time_s)

    def take(self, rows: Flags | NDArray[np.intp]) -> "Shots":
        inputs = {name: values[rows] for name, values in self.inputs.items()}
        return Shots(self.time_s[rows], self.excess_db[rows], self.below_noise[rows], inputs)

    @property
    def days(self) -> float:
        """The time that the shots cover, in days. A pause between two shots counts as one day at most."""
        return float(np.minimum(np.diff(self.time_s) / DAY_S, 1).sum())


def calendar_inputs(time_s: ArrayLike) -> dict[str, Floats]:
    day, year = (2 * np.pi * np.asarray(time_s, dtype=float) / period_s for period_s in (DAY_S, _YEAR_S))
    return dict(zip((*HOUR, *SEASON), (np.cos(day), np.sin(day), np.cos(year), np.sin(year)), strict=True))


def wind_gain(height_m: ArrayLike, roughness_m: float) -> Floats:
    """The factor that converts a wind speed at this height to WIND_HEIGHT_M, by the logarithmic law."""
    return np.asarray(np.log1p(WIND_HEIGHT_M / roughness_m) / np.log1p(np.asarray(height_m) / roughness_m))


def months(time_s: ArrayLike) -> NDArray[np.int64]:
    """The month of each time, 1 to 12, in UTC."""
    return np.asarray(np.asarray(time_s).astype("datetime64[s]").astype("datetime64[M]").astype(np.int64) % 12 + 1)


def stability_index(pasquill_class: str) -> float:
    """1 for A to 7 for G, and 1.5 for A-B."""
    letters = pasquill_class.split("-")
    return sum("ABCDEFG".index(letter) + 1 for letter in letters) / len(letters)

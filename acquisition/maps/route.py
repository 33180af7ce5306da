"""Places on the earth, and the shortest way between two of them on WGS 84."""

import re
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

_DEGREES = r"\s*([-+]?(?:\d+\.?\d*|\.\d+))\s*°?\s*"
_PLACE = re.compile(rf"{_DEGREES}([NS]?)\s*,{_DEGREES}([EW]?)\s*", re.IGNORECASE)


class Place(NamedTuple):
    latitude_deg: float
    longitude_deg: float

    def __str__(self) -> str:
        return f"{self.latitude_deg:.6f},{self.longitude_deg:.6f}"


def parse_place(text: str) -> Place:
    """Read `43.39,-113.04` or `43.39N,113.04W`. Raises ValueError."""
    found = _PLACE.fullmatch(text.replace("\N{MINUS SIGN}", "-"))
    if not found or (found[2] and found[1][0] in "+-") or (found[4] and found[3][0] in "+-"):
        raise ValueError(f"expected latitude and longitude in decimal degrees, such as 43.392,-113.044, not {text!r}")
    latitude_deg = -float(found[1]) if found[2].upper() == "S" else float(found[1])
    longitude_deg = -float(found[3]) if found[4].upper() == "W" else float(found[3])
    if abs(latitude_deg) > 90 or abs(longitude_deg) > 180:
        hint = "; are they swapped? The latitude comes first" * (abs(longitude_deg) <= 90 and abs(latitude_deg) <= 180)
        raise ValueError(f"expected a latitude within ±90 and a longitude within ±180, not {text!r}{hint}")
    return Place(latitude_deg, longitude_deg)


class Route:
    """The geodesic from a source to a receiver. Its length is given to 1 cm, and its bearing is that at the source."""

    def __init__(self, source: Place, receiver: Place) -> None:
        from geographiclib.geodesic import Geodesic

        self.source, self.receiver = source, receiver
        self._line = Geodesic.WGS84.InverseLine(*source, *receiver)
        self.length_m: float = round(self._line.s13, 2)
        self.bearing_deg: float = round(self._line.azi1 % 360, 3) % 360

    def place(self, at_m: float) -> Place:
        found = self._line.Position(float(at_m))
        return Place(found["lat2"], found["lon2"])

    def rounded_m(self, distances_m: NDArray[np.float64]) -> NDArray[np.float64]:
        """Both ends of the route and these distances, in order, rounded to 0.1 m and at least 5 cm apart."""
        inner_m = np.unique(np.round(distances_m, 1))
        return np.concatenate([[0.0], inner_m[(inner_m > 0) & (inner_m < self.length_m - 0.05)], [self.length_m]])

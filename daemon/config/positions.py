"""The places of the source and the receiver, from which the length and the bearing of the path follow."""

import math
from typing import Self

from pydantic import Field, model_validator

from acquisition.maps.route import Place, Route
from daemon.config.base import Section

SHORTEST_PATH_M, LONGEST_PATH_M = 1, 30_000
# How far a typed distance or bearing may be from that of the places. Five decimals of a degree are about 1 m.
_PLACE_ERROR_M, _DISTANCE_ERROR_SHARE, _BEARING_ERROR_DEG = 1.0, 0.001, 0.5


class PositionsConfig(Section):
    source_latitude_deg: float | None = Field(None, ge=-90, le=90)
    """The latitude of the source on WGS 84, positive north. Give all four coordinates or none. With them, `distance_m`
    and `bearing_deg` may be left out."""
    source_longitude_deg: float | None = Field(None, ge=-180, le=180)
    """The longitude of the source, positive east."""
    receiver_latitude_deg: float | None = Field(None, ge=-90, le=90)
    """The latitude of the receiver."""
    receiver_longitude_deg: float | None = Field(None, ge=-180, le=180)
    """The longitude of the receiver."""

    @model_validator(mode="after")
    def _positions_make_a_path(self) -> Self:
        missing = [key for key in PositionsConfig.model_fields if getattr(self, key) is None]
        if 0 < len(missing) < len(PositionsConfig.model_fields):
            raise ValueError(f"expected {' and '.join(missing)} too, or no coordinates at all")
        if (route := self.route) and not SHORTEST_PATH_M <= route.length_m <= LONGEST_PATH_M:
            raise ValueError(
                f"expected the source and the receiver {SHORTEST_PATH_M} to {LONGEST_PATH_M} m apart, not "
                f"{route.length_m:.1f} m; check the signs, and that latitude and longitude are not swapped"
            )
        return self

    @property
    def route(self) -> Route | None:
        if self.source_latitude_deg is None or self.source_longitude_deg is None:
            return None
        if self.receiver_latitude_deg is None or self.receiver_longitude_deg is None:
            return None
        return Route(
            Place(self.source_latitude_deg, self.source_longitude_deg),
            Place(self.receiver_latitude_deg, self.receiver_longitude_deg),
        )


def require_agreement(route: Route, distance_m: float, bearing_deg: float) -> None:
    advice = "correct the coordinates, or leave this key out"
    if abs(distance_m - route.length_m) > _PLACE_ERROR_M + _DISTANCE_ERROR_SHARE * route.length_m:
        raise ValueError(f"distance_m is {distance_m:g}, but the coordinates give {route.length_m:.1f}; {advice}")
    allowed_deg = _BEARING_ERROR_DEG + math.degrees(math.atan2(_PLACE_ERROR_M, route.length_m))
    if abs((bearing_deg - route.bearing_deg + 180) % 360 - 180) > allowed_deg:
        raise ValueError(f"bearing_deg is {bearing_deg:g}, but the coordinates give {route.bearing_deg:.1f}; {advice}")

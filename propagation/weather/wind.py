"""Wind as a vector. A direction is where wind blows from; a bearing is where sound travels to."""

import math


def direction_deg(east_m_s: float, north_m_s: float) -> float | None:
    """Clockwise from north; None in a dead calm."""
    if east_m_s == north_m_s == 0:
        return None
    return (math.degrees(math.atan2(east_m_s, north_m_s)) + 180) % 360


def along_path_m_s(east_m_s: float, north_m_s: float, bearing_deg: float) -> float:
    """Positive when the wind blows from the source toward the receiver."""
    bearing = math.radians(bearing_deg)
    return east_m_s * math.sin(bearing) + north_m_s * math.cos(bearing)

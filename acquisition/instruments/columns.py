"""Finds which quantity each column of a table holds, and in which unit, from its heading or the user's list."""

import math
import re
from collections.abc import Mapping, Sequence

from acquisition.errors import AcquisitionError
from acquisition.instruments.sample import (
    M_S_PER_KNOT,
    M_S_PER_MPH,
    ZERO_CELSIUS_K,
    BadLineError,
    InvalidReadingError,
    WeatherSample,
    polar_wind,
    sonic_temperature_c,
    vector_wind,
)

# For each quantity, the headings that name it. A heading is matched in lower case, without its unit and punctuation.
_HEADINGS = {
    "u": r"u|ux|x|windu|east",
    "v": r"v|uy|y|windv|north",
    "w": r"w|uz|z|windw|up",
    "ts": r"ts|tson(ic)?|sonict(emp(erature)?)?",
    "c": r"c|sos|soundspeed|speedofsound",
    "speed": r"speed|ws|ws(ms|kmh|mph|avg).*|wi?ndspe?e?d.*|wspd",
    "direction": r"dir(ection)?|wd|wdir|wi?nddir.*",
    "speed3d": r"speed3d",
    "elevation": r"(?!)",
    "temperature": r"t|ta|tair|temp(erature)?|airt.*|asptemp.*",
    "humidity": r"rh|rhavg|(rel(ative)?)?hum(idity)?[a-z]?",
    "pressure": r"p|pa|bp.*|baro.*|(air)?press(ure)?[a-z]?",
    "rain": r"rain(rate|int).*",
    "error": r"diag(csat|sonic)?",
    "time": r"(?!)",
}
QUANTITIES = tuple(_HEADINGS)
_SKIP = ("", "-", "_")
_DECORATION = re.compile(r"[(\[].*|^aux \d+ -|[ _](m[_/]?s|deg|degc|pct|hpa|kpa)$|[^a-z0-9(\[]")
_SPEEDS = ("u", "v", "w", "speed", "speed3d")
_M_S_PER_UNIT = {r"km/?h|kph": 1 / 3.6, r"\b(kn|kts?|knots?)\b": M_S_PER_KNOT, r"mph": M_S_PER_MPH, r"cm/s": 0.01}
_FAHRENHEIT = re.compile(r"(°|deg ?|[(\[ _])f\b")


def positions(columns: Sequence[str]) -> dict[str, int]:
    """The column index of each quantity, from a list such as w,u,v,ts. A - in the list skips a column."""
    return {name: index for index, name in enumerate(columns) if name not in _SKIP}


def by_heading(headings: Sequence[str], chosen: Sequence[str] = ()) -> dict[str, int]:
    """The index of the first column whose heading names each quantity.

    If `chosen` has items, such as speed=WS_10m, only those columns are used.
    """
    pairs = [tuple(map(str.strip, item.partition("=")[::2])) for item in chosen]
    bare = [_DECORATION.sub("", heading.strip().lower()) for heading in headings]
    places: dict[str, int] = {}
    for name, pattern in _HEADINGS.items():
        if matches := [index for index, heading in enumerate(bare) if re.fullmatch(pattern, heading)]:
            places[name] = matches[0]
    if "w" in places and "ts" not in places and "t" in bare:
        # In a table with u, v and w, T is the sonic temperature. Any other temperature is that of the air.
        places["ts"] = bare.index("t")
        del places["temperature"]
        for index, heading in enumerate(bare):
            if heading != "t" and re.fullmatch(_HEADINGS["temperature"], heading):
                places.setdefault("temperature", index)
    if pairs:
        places = {}
    folded = [heading.strip().casefold() for heading in headings]
    for name, heading in pairs:
        if heading.casefold() not in folded:
            raise AcquisitionError(f"no column is headed {heading}; there are: {', '.join(headings)}")
        places[name] = folded.index(heading.casefold())
    return places


def conversion(name: str, label: str) -> tuple[float, float]:
    """The factor and offset to SI, from a column's heading and unit."""
    label = label.lower()
    if name in _SPEEDS:
        return next((factor for unit, factor in _M_S_PER_UNIT.items() if re.search(unit, label)), 1.0), 0.0
    if name in ("ts", "temperature") and _FAHRENHEIT.search(label):
        return 5 / 9, -160 / 9
    if name == "pressure" and "hg" in label:
        return (33.86389 if "in" in label.rpartition("hg")[0][-3:] else 1.333224), 0.0
    return 1.0, 0.0


def sample_from(values: Mapping[str, float | None], axes: str) -> WeatherSample:
    """Make a sample from one row. Values in kelvin, kPa or Pa are recognised by their size and converted."""
    if values.get("error"):
        raise InvalidReadingError(f"the diagnostic column is {values['error']:g}")
    u, v, up, speed_m_s = values.get("u"), values.get("v"), values.get("w"), values.get("speed")
    if (along := values.get("speed3d")) is not None and (elevation := values.get("elevation")) is not None:
        speed_m_s, up = along * math.cos(math.radians(elevation)), along * math.sin(math.radians(elevation))
    wind = polar_wind(speed_m_s, values.get("direction")) if u is None or v is None else vector_wind(axes, u, v, up)
    sonic_c, sound_speed = _celsius(values.get("ts")), values.get("c")
    if sonic_c is None and sound_speed is not None:
        sonic_c = sonic_temperature_c(sound_speed)
    pressure = values.get("pressure")
    if pressure is not None:
        pressure *= 10 if pressure < 200 else 0.01 if pressure > 20_000 else 1
    air = _celsius(values.get("temperature")), values.get("humidity"), pressure, values.get("rain")
    if wind.wind_speed_m_s is None and air == (None,) * 4:
        raise BadLineError("the row's values are missing")
    return WeatherSample(*wind[:3], up, sonic_c, *air)


def _celsius(value: float | None) -> float | None:
    return value - ZERO_CELSIUS_K if value is not None and value > 150 else value


def require_valid(columns: Sequence[str]) -> None:
    """Check the user's list of columns.

    It holds either quantities in column order, where - skips a column, or items such as speed=WS_10m.
    """
    names = [item.partition("=")[0].strip() for item in columns if item not in _SKIP]
    for name in names:
        if name not in QUANTITIES or names.count(name) > 1:
            raise AcquisitionError(f"expected each column once, and one of {', '.join(QUANTITIES)} or -; not {name!r}")
    if len({"=" in item for item in columns}) > 1:
        raise AcquisitionError("expected the columns either all in order or all by heading")
    for one, other in (("u", "v"), ("v", "u"), ("speed3d", "elevation")):
        if one in names and other not in names:
            raise AcquisitionError(f"the column {one} needs {other} too")

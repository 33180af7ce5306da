"""The instruments, by the names that users give."""

from pkgutil import resolve_name

from acquisition.instruments.instrument import Instrument as Instrument

# For each name: the module in this folder, and the `Instrument` in it.
_DEFINED_IN = {
    "gill-windmaster": "gill:WINDMASTER",
    "gill-r3": "gill:R3",
    "gill-windsonic": "gill:WINDSONIC",
    "metek-usa1": "metek:USA1",
    "metek-usonic3": "metek:USONIC3",
    "young-81000": "young:YOUNG_81000",
    "csat3": "campbell:CSAT3",
    "csat3b": "campbell:CSAT3B",
    "vaisala-wxt": "vaisala:WXT",
    "nmea": "nmea:NMEA",
    "toa5": "table:TOA5",
    "csv": "table:CSV",
}

INSTRUMENTS: dict[str, Instrument] = {name: resolve_name(f"{__package__}.{at}") for name, at in _DEFINED_IN.items()}

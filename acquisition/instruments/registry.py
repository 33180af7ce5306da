"""The instruments, by the names that users give."""

from collections.abc import Callable
from dataclasses import dataclass

from acquisition.instruments import gill, vaisala
from acquisition.instruments.sample import WeatherSample


@dataclass(frozen=True)
class Instrument:
    """`parse` raises BadLineError, or returns None for a sound line that holds no weather."""

    parse: Callable[[bytes], WeatherSample | None]
    factory_baud: int


INSTRUMENTS = {
    "gill-windmaster": Instrument(gill.parse_windmaster, 19200),
    "gill-windsonic": Instrument(gill.parse_windsonic, 9600),
    "vaisala-wxt": Instrument(vaisala.parse_wxt, 19200),
}

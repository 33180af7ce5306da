"""The instruments, by the names that users give."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from acquisition.instruments import campbell, gill, metek, nmea, table, vaisala, young
from acquisition.instruments.sample import AIR_QUANTITIES, AirQuantity, Parser, Setup
from acquisition.ports.framer import Framer, LineFramer


@dataclass(frozen=True)
class Instrument:
    parser: Callable[[Setup], Parser]
    baud: int  # the factory's, or else the usual one
    axes: str = "east-north"
    start: bytes | None = None  # a pattern for where a message starts in a line that a logger has prefixed
    framer: Callable[[], Framer] = LineFramer
    greeting: bytes = b""  # sent when the port opens
    poll: bytes | None = None  # asks for one reading
    may_give: tuple[AirQuantity, ...] = AIR_QUANTITIES  # if it is set to

    @property
    def is_table(self) -> bool:
        return self.start is None and self.framer is LineFramer


_GILL = rb"\x02|\b[A-Z],(?=[-+\d,])"
_NUMBERS = rb"(?<![^\s,;])[-+]?\d+\.\d"
_SONIC: tuple[AirQuantity, ...] = ("temperature",)

INSTRUMENTS = {
    "gill-windmaster": Instrument(gill.windmaster, 19200, "gill", _GILL, poll=b"?Q", may_give=_SONIC),
    "gill-r3": Instrument(gill.R3Parser, 19200, "gill", rb"\x02|\b\d\d,\w\w,[-+]", may_give=_SONIC),
    "gill-windsonic": Instrument(gill.windsonic, 9600, "gill", _GILL, poll=b"?Q", may_give=()),
    "metek-usa1": Instrument(lambda _: metek.parse_usa1, 9600, "metek-usa1", rb"\b[A-Z]:", may_give=_SONIC),
    "metek-usonic3": Instrument(lambda _: metek.parse_usonic3, 9600, start=rb"\b[A-Z]:", may_give=_SONIC),
    "young-81000": Instrument(young.young_81000, 38400, "young", rb" *" + _NUMBERS, may_give=_SONIC),
    "csat3": Instrument(
        lambda _: campbell.parse_csat3, 9600, "csat", framer=campbell.Csat3Framer, greeting=b"&", may_give=_SONIC
    ),
    "csat3b": Instrument(lambda _: campbell.parse_csat3b, 115200, "csat", _NUMBERS, may_give=_SONIC),
    "vaisala-wxt": Instrument(lambda _: vaisala.parse_wxt, 19200, start=rb"\b\w([Rr]\d|[Tt]X),", poll=b"0R\r\n"),
    "nmea": Instrument(nmea.NmeaParser, 4800, start=rb"[$!]"),
    "toa5": Instrument(partial(table.TableParser, stamps_end=True), 115200),
    "csv": Instrument(table.TableParser, 115200),
}

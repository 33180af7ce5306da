"""What the station needs to know about one model of instrument."""

from collections.abc import Callable
from dataclasses import dataclass

from acquisition.instruments.sample import AIR_QUANTITIES, AirQuantity, Parser, Setup
from acquisition.instruments.twin import Twin
from acquisition.ports.framer import Framer, LineFramer

SONIC_AIR: tuple[AirQuantity, ...] = ("temperature",)  # A sonic anemometer measures no humidity.
FIRST_NUMBER = rb"(?<![^\s,;])[-+]?\d+\.\d"  # a `start` for messages that are only numbers


@dataclass(frozen=True)
class Instrument:
    parser: Callable[[Setup], Parser]
    baud: int  # the factory setting or, if there is none, the usual rate
    axes: str = "east-north"
    start: bytes | None = None  # a pattern for where a message starts in a line that a logger has prefixed
    framer: Callable[[], Framer] = LineFramer
    greeting: bytes = b""  # sent when the port opens
    poll: bytes | None = None  # the command that requests one reading
    may_give: tuple[AirQuantity, ...] = AIR_QUANTITIES  # what it can send, if it is set up to do so
    twin: Twin | None = None  # Encodes simulated weather. Without a twin, the instrument cannot be simulated.
    takes_columns: bool = False  # whether the user chooses the order of the numbers in a line
    simulated_rate_hz: float = 1.0  # Sonics are faster, but this keeps a long simulation quick.

    @property
    def is_table(self) -> bool:
        return self.start is None and self.framer is LineFramer

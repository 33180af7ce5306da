"""How the visit talks to the person, or the script, that leads it."""

from collections.abc import Callable, Sequence
from typing import Protocol, TypeVar

T = TypeVar("T")
Row = Sequence[str | float | None]

# The name of each question, by which a script answers it.
QUESTIONS = (
    "card",
    "port",
    "calibrator_db",
    "calibrate",
    "unmute",
    "sound",
    "output",
    "ceiling_db",
    "level_db",
    "louder",
    "heard",
    "temperature_c",
    "cable",
    "steps",
    "powers",
    "change",
)


class Dialogue(Protocol):
    def begin(self, step: str, title: str) -> None: ...

    def say(self, text: str) -> None: ...

    def table(self, headers: Sequence[str], rows: Sequence[Row]) -> None: ...

    def ask(self, name: str, question: str, parse: Callable[[str], T], default: str | None = None) -> T:
        """`name` is one of `QUESTIONS`, and may end in a dot and the name of a device.

        `parse` raises ValueError with the reason if an answer cannot be used.
        """
        ...


def yes_or_no(text: str) -> bool:
    if text.lower() not in ("y", "yes", "n", "no"):
        raise ValueError("expected yes or no")
    return text.lower().startswith("y")


def number(lowest: float, highest: float) -> Callable[[str], float]:
    def parse(text: str) -> float:
        try:
            value = float(text.lower().removesuffix("db").removesuffix("°c").replace(",", ".").replace("−", "-"))
        except ValueError:
            value = float("nan")
        if not lowest <= value <= highest:
            raise ValueError(f"expected a number from {lowest:g} to {highest:g}")
        return value

    return parse

"""The interface of a serial port, real or simulated."""

from typing import NamedTuple, Protocol


class Chunk(NamedTuple):
    """Bytes and the UTC time of their arrival. `after_break` is set if bytes may be missing before them."""

    time_s: float
    data: bytes
    after_break: bool = False


class Port(Protocol):
    """No method waits for the hardware."""

    @property
    def fault(self) -> str | None:
        """Why the port is not open, or None."""
        ...

    def read(self) -> list[Chunk]:
        """Everything that arrived since the last call."""
        ...

    def reopen(self) -> None: ...

    def close(self) -> None: ...


class Switch(Protocol):
    def set(self, on: bool) -> None:
        """Raises AcquisitionError if it cannot be switched on. Switching off never raises."""
        ...

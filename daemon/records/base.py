"""The base classes and the field types that all records share."""

from typing import Annotated, Any, ClassVar

from pydantic import BaseModel, ConfigDict, Field

from acquisition.clock_state import ClockState

Bands = Annotated[tuple[float | None, ...], Field(max_length=31)]  # third octaves from 20 Hz up
Series = Annotated[tuple[float | None, ...], "series"]  # in JSON and SQLite only


class Record(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, use_attribute_docstrings=True)

    kind: ClassVar[str]
    key: ClassVar[tuple[str, ...]] = ()  # the fields that distinguish records with the same time
    # The fields that hold a whole JSON document. They are never shortened, and only exports give them out.
    documents: ClassVar[tuple[str, ...]] = ()

    time_s: float


class Clocked(Record):
    """A record that includes the state and accuracy of this computer's clock."""

    clock_source: str | None = None
    """Where the clock's state was read from: `chrony` or `kernel`."""
    clock_synchronised: bool = False
    clock_offset_s: float | None = None
    """How far the clock was ahead of UTC."""
    clock_error_s: float | None = None
    """The maximum error of `clock_offset_s`."""
    clock_trusted: bool | None = None
    """Whether the station [trusted its time](clocks.md#clocks). The time stays trusted for a while without a time
    source."""
    clock_doubt_s: float | None = None
    """If the time was trusted: the maximum error of the clock, including its drift since it was last synchronised."""


def clock_fields(state: ClockState) -> dict[str, Any]:
    return {
        "clock_source": state.source,
        "clock_synchronised": state.synchronised,
        "clock_offset_s": state.offset_s,
        "clock_error_s": state.error_s,
    }

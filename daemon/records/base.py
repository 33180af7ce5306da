"""What all records share."""

from typing import Annotated, ClassVar

from pydantic import BaseModel, ConfigDict, Field

Bands = Annotated[tuple[float | None, ...], Field(max_length=31)]  # third octaves from 20 Hz up
Series = Annotated[tuple[float | None, ...], "series"]  # in JSON and SQLite only


class Record(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, use_attribute_docstrings=True)

    kind: ClassVar[str]
    key: ClassVar[tuple[str, ...]] = ()  # the fields that tell records of the same time apart

    time_s: float

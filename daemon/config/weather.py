"""The sections that describe the weather's sources."""

from typing import Self

from pydantic import Field, field_validator, model_validator

from acquisition.errors import AcquisitionError
from acquisition.instruments.columns import require_valid
from acquisition.instruments.registry import INSTRUMENTS
from acquisition.instruments.sample import AIR_QUANTITIES, AXES, AirQuantity, Setup
from daemon.config.base import ConfigPath, Name, Section
from daemon.config.suggestions import one_of


class InstrumentConfig(Section):
    name: Name
    """The `instrument` of its records."""
    model: str
    """One of those in [Weather](weather.md), such as `gill-windmaster`."""
    port: str | None = Field(None, min_length=1)
    """A path, best under `/dev/serial/by-id` or `by-path`, or a pyserial URL such as `socket://host:port`."""
    file: ConfigPath | None = None
    """In place of a port: a growing `toa5` or `csv` file with time stamps."""
    height_m: float = Field(ge=0.1, le=500)
    """Above the ground."""
    azimuth_deg: float = Field(ge=-360, le=360)
    """Where its north mark points, clockwise from true north. 0 if the instrument itself applies the offset."""
    baud: int | None = Field(None, ge=300, le=1_000_000)
    """By default the instrument's usual setting."""
    rate_hz: float | None = Field(None, gt=0, le=100)
    """Readings a second, for an exact coverage. A logger's 10-minute rows are 0.00167."""
    stale_after_s: float | None = Field(None, ge=1, le=86400)
    """In place of `weather.stale_after_s`, as for a logger that is collected now and then."""
    poll_interval_s: float | None = Field(None, ge=0.2, le=3600)
    """Ask for a reading this often, if the instrument is set to be polled."""
    poll_command: str | None = Field(None, min_length=1, max_length=100)
    """By default `0R` and CR LF for a WXT, which asks for all its messages, and `?Q` for a Gill."""
    columns: list[str] = Field([], max_length=500)
    """For a table or a Young: the columns in order (`["w", "u", "v", "ts"]`), or by heading (`["speed=WS_10m"]`)."""
    axes: str | None = None
    """Of a table's u and v: `east-north`, `gill`, `metek-usa1`, `young` or `csat`."""
    w_correction: bool = False
    """For a WindMaster with firmware from 2329 up to 2329-700, which reads the vertical wind too low."""
    utc_offset_h: float = Field(0, ge=-14, le=14)
    """How far the file's time stamps are ahead of UTC."""
    day_first: bool | None = None
    """For a file with dates such as 01/02/2026."""

    @property
    def setup(self) -> Setup:
        columns = tuple(self.columns)
        return Setup(self.azimuth_deg, columns, self.axes, self.w_correction, 3600 * self.utc_offset_h, self.day_first)

    @property
    def poll(self) -> bytes | None:
        return self.poll_command.encode() if self.poll_command else INSTRUMENTS[self.model].poll

    @property
    def may_give(self) -> tuple[AirQuantity, ...]:
        """What its model or its columns allow. Only its readings show what it is set to send."""
        names = {column.partition("=")[0].strip() for column in self.columns}
        if not names:
            return INSTRUMENTS[self.model].may_give
        columns = {"temperature": {"temperature", "ts", "c"}, "humidity": {"humidity"}}
        return tuple(each for each in AIR_QUANTITIES if names & columns[each])

    @field_validator("model")
    @classmethod
    def _known_model(cls, name: str) -> str:
        return one_of(name, INSTRUMENTS)

    @field_validator("axes")
    @classmethod
    def _known_axes(cls, name: str) -> str:
        return one_of(name, AXES)

    @field_validator("columns")
    @classmethod
    def _known_columns(cls, columns: list[str]) -> list[str]:
        try:
            require_valid(columns)
        except AcquisitionError as error:
            raise ValueError(str(error)) from None
        return columns

    @model_validator(mode="after")
    def _fits_its_model(self) -> Self:
        instrument = INSTRUMENTS[self.model]
        if (self.port is None) == (self.file is None):
            raise ValueError("expected either a port or a file")
        if not instrument.is_table and (self.file or self.axes or (self.columns and not instrument.takes_columns)):
            tables = " and ".join(name for name, each in INSTRUMENTS.items() if each.is_table)
            others = " and ".join(name for name, each in INSTRUMENTS.items() if each.takes_columns)
            raise ValueError(f"file, axes and columns are for the models {tables}, and columns also for {others}")
        if self.poll_interval_s and not (self.port and self.poll):
            raise ValueError("poll_interval_s needs a port and, for this model, a poll_command")
        return self


class UpperAirConfig(Section):
    folder: ConfigPath
    """Watched for files of SODARs and soundings. Those not changed for a week are passed over."""
    sodar_stale_after_s: float = Field(3600, ge=60, le=86400)
    """An older SODAR profile is not used."""
    sounding_stale_after_s: float = Field(21600, ge=60, le=86400)
    """An older sounding is not used."""
    utc_offset_h: float = Field(0, ge=-14, le=14)
    """How far a Scintec's time stamps are ahead of UTC. The other formats are in UTC."""


class WeatherConfig(Section):
    period_s: int = Field(600, ge=10, le=3600)
    """Of the stored means, and of the running means that shots use."""
    stale_after_s: float = Field(180, ge=1, le=3600)
    """A quantity that was last read longer ago counts as missing."""
    roughness_m: float = Field(0.1, ge=0.0001, le=2)
    """The ground's roughness length: about 0.03 for short grass, 0.1 for crops and 0.5 for scrub."""
    cloud_cover_octas: int = Field(4, ge=0, le=8)
    """Assumed for the stability classes, except in rain."""
    instruments: list[InstrumentConfig] = Field([], max_length=64)
    upper_air: UpperAirConfig | None = None

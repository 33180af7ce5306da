"""The sections that describe the sources of weather data."""

from typing import Self

from pydantic import Field, field_validator, model_validator

from acquisition.errors import AcquisitionError
from acquisition.instruments.columns import require_valid
from acquisition.instruments.registry import INSTRUMENTS
from acquisition.instruments.sample import AIR_QUANTITIES, AXES, AirQuantity, Setup
from daemon.config.base import ConfigPath, Label, Name, Section
from daemon.config.suggestions import one_of


class InstrumentConfig(Section):
    name: Name
    """The instrument's name, which is the `instrument` in its records."""
    model: str
    """One of the instrument models listed in [Weather](weather.md), such as `gill-windmaster`."""
    port: str | None = Field(None, min_length=1)
    """The serial port: a path, preferably under `/dev/serial/by-id` or `by-path`, or a pyserial URL such as
    `socket://host:port`."""
    file: ConfigPath | None = None
    """A `toa5` or `csv` file with time stamps, to which a logger appends rows. Give either this or `port`."""
    height_m: float = Field(ge=0.1, le=500)
    """The height of the instrument above the ground."""
    azimuth_deg: float = Field(ge=-360, le=360)
    """Where its north mark points, clockwise from true north. Use 0 if the instrument applies the offset itself."""
    baud: int | None = Field(None, ge=300, le=1_000_000)
    """The baud rate. The default is the instrument's usual setting."""
    rate_hz: float | None = Field(None, gt=0, le=100)
    """The expected readings per second, used to compute the coverage exactly. For a logger with a row every 10 minutes,
    it is 0.00167."""
    stale_after_s: float | None = Field(None, ge=1, le=86400)
    """Overrides `weather.stale_after_s` for this instrument, for example for a logger whose data arrives in batches."""
    poll_interval_s: float | None = Field(None, ge=0.2, le=3600)
    """The time between requests for a reading, if the instrument is in polled mode."""
    poll_command: str | None = Field(None, min_length=1, max_length=100)
    """The command that requests a reading. The default is `0R` and CR LF for a WXT (all its messages), and `?Q` for a
    Gill."""
    columns: list[str] = Field([], max_length=500)
    """For a table (`toa5` or `csv`) or a Young: the quantity in each column, in order (`["w", "u", "v", "ts"]`) or by
    heading (`["speed=WS_10m"]`)."""
    axes: str | None = None
    """The axis convention of a table's u and v columns: `east-north`, `gill`, `metek-usa1`, `young` or `csat`."""
    w_correction: bool = False
    """Correct the vertical wind of a WindMaster with firmware from 2329 up to 2329-700, which reads it too low."""
    utc_offset_h: float = Field(0, ge=-14, le=14)
    """How far the file's time stamps are ahead of UTC."""
    day_first: bool | None = None
    """For a file with dates such as 01/02/2026: true if the day comes first, and false if the month does."""
    serial_number: Label = None
    """The serial number of the instrument, for the report."""
    certificate: Label = None
    """Its calibration certificate, such as the number and the date, for the report."""

    @property
    def setup(self) -> Setup:
        columns = tuple(self.columns)
        return Setup(self.azimuth_deg, columns, self.axes, self.w_correction, 3600 * self.utc_offset_h, self.day_first)

    @property
    def poll(self) -> bytes | None:
        return self.poll_command.encode() if self.poll_command else INSTRUMENTS[self.model].poll

    @property
    def may_give(self) -> tuple[AirQuantity, ...]:
        """The air quantities that the instrument's model or columns allow.

        Only its readings show which of them it is configured to send.
        """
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
    """The folder that is watched for SODAR and sounding files. Files that have not changed for a week are ignored."""
    sodar_stale_after_s: float = Field(3600, ge=60, le=86400)
    """A SODAR profile older than this is not used."""
    sounding_stale_after_s: float = Field(21600, ge=60, le=86400)
    """A sounding older than this is not used."""
    utc_offset_h: float = Field(0, ge=-14, le=14)
    """How far the time stamps of a Scintec SODAR are ahead of UTC. The other formats are in UTC."""


class WeatherConfig(Section):
    period_s: int = Field(600, ge=10, le=3600)
    """The averaging period of the stored means, and of the running means that shots use."""
    stale_after_s: float = Field(180, ge=1, le=3600)
    """A quantity counts as missing if its last reading is older than this."""
    roughness_m: float = Field(0.1, ge=0.0001, le=2)
    """The ground's roughness length: about 0.03 for short grass, 0.1 for crops and 0.5 for scrub."""
    cloud_cover_octas: int = Field(4, ge=0, le=8)
    """The cloud cover that is assumed for the stability classes. In rain, an overcast sky is assumed instead."""
    instruments: list[InstrumentConfig] = Field([], max_length=64)
    upper_air: UpperAirConfig | None = None

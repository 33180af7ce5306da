"""The section of passive mode."""

from typing import Literal, Self

from pydantic import Field, model_validator

from daemon.config.base import Section
from daemon.config.site import Background
from propagation.spectrum import THIRD_OCTAVES_HZ, Spectrum

_OCTAVES_HZ = THIRD_OCTAVES_HZ[1::3]


class PassiveConfig(Section):
    interval_s: int | None = Field(None, ge=10, le=86400)
    """A measurement window begins at each multiple of this interval, and lasts `weather.period_s`. By default each
    window begins when the previous one ends."""
    bands: Literal["octave", "third-octave"] = "octave"
    """The width of the bands whose loss is measured."""
    lowest_hz: float = Field(63, ge=25, le=10_000)
    """The lowest centre frequency of the bands that are measured."""
    highest_hz: float = Field(4000, ge=25, le=10_000)
    """The highest centre frequency of the bands that are measured."""
    background_db: Background = []
    """The band levels that a microphone reads without the source, as `[[Hz, dB], ...]`. They are needed if the source
    has no pauses."""
    background_margin_db: float = Field(6, ge=3, le=20)
    """A band must be this far above its background to be measured. Otherwise it gives only a bound for the loss."""
    least_reference_db: float | None = Field(None, ge=0, le=140)
    """The source counts as off while the A-weighted level at the reference microphone is below this."""
    least_coverage_pct: float = Field(80, ge=10, le=100)
    """The minimum share of a window for which both the receiver and the reference microphone must have levels."""
    most_rain_mm_h: float = Field(0, ge=0, le=500)
    """A window is rejected if its mean rain rate is higher than this. This needs an instrument that reports rain."""
    most_wind_m_s: float = Field(5, gt=0, le=60)
    """A window is rejected if its mean wind speed is higher than this. The speed is taken at the height of the receiver
    or of the reference microphone, whichever is higher."""
    needs_wind: bool = True
    """If true, a station with weather instruments gives no result while none of them reports the wind."""
    interference_margin_db: float = Field(12.5, ge=0, le=40)
    """How far the sound of interfering sources must stay below the level at a receiver or the reference microphone."""

    @property
    def spectrum(self) -> Spectrum:
        centres_hz = _OCTAVES_HZ if self.bands == "octave" else THIRD_OCTAVES_HZ
        return Spectrum(tuple(each for each in centres_hz if self.lowest_hz <= each <= self.highest_hz), self.bands)

    @model_validator(mode="after")
    def _has_bands(self) -> Self:
        if not self.spectrum.frequencies_hz:
            raise ValueError(f"expected at least one {self.bands} band from lowest_hz to highest_hz")
        return self

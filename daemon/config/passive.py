"""The section of passive mode."""

from typing import Literal, Self

from pydantic import Field, model_validator

from daemon.config.base import Section
from daemon.config.site import Background
from propagation.spectrum import THIRD_OCTAVES_HZ, Spectrum

_OCTAVES_HZ = THIRD_OCTAVES_HZ[1::3]


class PassiveConfig(Section):
    interval_s: int | None = Field(None, ge=10, le=86400)
    """A window begins at each multiple of this, and lasts one `weather.period_s`. By default they follow on."""
    bands: Literal["octave", "third-octave"] = "octave"
    """The width of the bands whose loss is measured."""
    lowest_hz: float = Field(63, ge=25, le=10_000)
    """The first band."""
    highest_hz: float = Field(4000, ge=25, le=10_000)
    """The last band."""
    background_db: Background = []
    """What a microphone reads in these bands without the source, as `[[Hz, dB], ...]`. A steady source needs it."""
    background_margin_db: float = Field(6, ge=3, le=20)
    """A band that is less far above its background gives only a bound."""
    least_reference_db: float | None = Field(None, ge=0, le=140)
    """The source counts as off while the A-weighted level at the reference is lower."""
    least_coverage_pct: float = Field(80, ge=10, le=100)
    """The share of a window that both microphones must have heard."""
    most_rain_mm_h: float = Field(0, ge=0, le=500)
    """As a mean over the window. It needs an instrument that reports rain."""
    most_wind_m_s: float = Field(5, gt=0, le=60)
    """The mean wind at the height of the microphone or of the reference, whichever is higher."""
    needs_wind: bool = True
    """A station with weather instruments gives no result while none of them reports the wind."""
    interference_margin_db: float = Field(12.5, ge=0, le=40)
    """How far an interferer must stay below what a microphone hears."""

    @property
    def spectrum(self) -> Spectrum:
        centres_hz = _OCTAVES_HZ if self.bands == "octave" else THIRD_OCTAVES_HZ
        return Spectrum(tuple(each for each in centres_hz if self.lowest_hz <= each <= self.highest_hz), self.bands)

    @model_validator(mode="after")
    def _has_bands(self) -> Self:
        if not self.spectrum.frequencies_hz:
            raise ValueError(f"expected at least one {self.bands} band from lowest_hz to highest_hz")
        return self

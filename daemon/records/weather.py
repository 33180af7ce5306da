"""Records of the weather."""

from typing import Literal

from daemon.records.base import Record, Series
from propagation.air import Air

WeatherSource = Literal["measured", "partly_assumed", "missing"]
ProfileSource = Literal["measured", "similarity", "classes", "missing"]


class Weather(Record):
    """One instrument's means over one period. The time is its start."""

    kind = "weather"
    key = ("instrument",)

    instrument: str
    height_m: float
    duration_s: float
    samples: int
    rejected: int
    """Lines that were damaged, or that the instrument marked as invalid."""
    coverage_pct: float
    """The samples over those that `rate_hz` gives; without it, the share of the period's tenths that have one."""
    wind_speed_m_s: float | None = None
    """The mean of the horizontal speeds."""
    wind_direction_deg: float | None = None
    """Where the mean vector blows from."""
    wind_along_path_m_s: float | None = None
    """Positive from the source toward the receiver."""
    wind_east_m_s: float | None = None
    wind_north_m_s: float | None = None
    wind_up_m_s: float | None = None
    azimuth_deg: float
    """The mounting azimuth that was applied."""
    temperature_c: float | None = None
    sonic_temperature_c: float | None = None
    """From the speed of sound; humidity makes it read up to 3 K high."""
    relative_humidity_pct: float | None = None
    pressure_hpa: float | None = None
    rain_mm_h: float | None = None


class Turbulence(Record):
    """One 3-D sonic over one period, after spike removal and double rotation. The time is its start."""

    kind = "turbulence"
    key = ("instrument",)

    instrument: str
    height_m: float
    coverage_pct: float
    well_covered: bool
    """At least 90 %."""
    stationary: bool | None = None
    """The fluxes of momentum and heat within the period's sixths are within 30 % of those of the whole."""
    spikes: int
    friction_velocity_m_s: float
    kinematic_heat_flux_k_m_s: float | None = None
    """Of the sonic temperature. Positive is upward."""
    heat_flux_w_m2: float | None = None
    """At the instrument's own pressure, or else the standard one."""
    temperature_scale_k: float | None = None
    obukhov_length_m: float | None = None
    """Negative in unstable air."""
    z_over_l: float | None = None
    sigma_u_m_s: float
    """Along the mean wind."""
    sigma_v_m_s: float
    sigma_w_m_s: float
    intensity_u: float | None = None
    """Sigma over the mean wind."""
    intensity_v: float | None = None
    intensity_w: float | None = None
    ct2_k2_m23: float | None = None
    """C_T², in K² m^(−2/3). Missing in a calm, or if the wind moves more than 3 m between samples."""
    cv2_m43_s2: float | None = None
    """C_v², in m^(4/3) s^(−2)."""


class Mast(Record):
    """All instruments that have fresh data, at the end of one period. The time is its start."""

    kind = "masts"

    instruments: int
    wind_gradient_per_s: float | None = None
    """Of the wind along the path. Gradients run from the lowest sensor to the highest."""
    wind_shear_per_s: float | None = None
    """Of the wind vector."""
    temperature_gradient_k_m: float | None = None
    """Positive in an inversion."""
    richardson_number: float | None = None
    sun_elevation_deg: float | None = None
    pasquill_class: str | None = None
    """`A` to `G`, or between two, such as `A-B`."""
    temperature_c: float | None = None
    relative_humidity_pct: float | None = None
    pressure_hpa: float | None = None
    rain_mm_h: float | None = None


class UpperAir(Record):
    """One SODAR profile or sounding, at the time that its file gives."""

    kind = "upper_air"
    key = ("source",)

    source: Literal["sodar", "radiosonde"]
    samples: int
    """Levels with a wind or a temperature."""
    rejected: int
    strongest_gradient_k_m: float | None = None
    """Of the temperature below 1 km: where it rises most, or falls least."""
    strongest_gradient_height_m: float | None = None
    inversion_base_m: float | None = None
    """Of the inversion that holds that gradient. Missing if there is none."""
    inversion_height_m: float | None = None
    """Its top."""
    heights_m: Series
    """Above the ground, up to 3 km."""
    wind_speeds_m_s: Series
    wind_directions_deg: Series
    temperatures_c: Series


class Profile(Record):
    """The effective speed of sound along the path. The time is a period's start or a shot's slot."""

    kind = "profiles"
    key = ("occasion",)

    occasion: Literal["period", "shot"]
    wind_source: ProfileSource
    """`missing`: there is no fresh wind, and so no profile."""
    temperature_source: ProfileSource
    age_s: float | None = None
    """Since the least recent of the instruments last gave a reading."""
    upper_air: str | None = None
    """`sodar`, `radiosonde` or `sodar+radiosonde`, if joined above the mast."""
    upper_air_age_s: float | None = None
    c0_m_s: float | None = None
    """Near the ground, c(z) ≈ c0 + log ln(1 + z/roughness) + linear z."""
    log_m_s: float | None = None
    linear_per_s: float | None = None
    roughness_m: float | None = None
    profile_class: int | None = None
    """Harmonoise's 25: the class of log (1 to 5) less one, times five, plus the class of linear. 13 is neutral."""
    curvature_per_m: float | None = None
    """Of the rays. Positive bends them down."""
    shadow_zone: bool | None = None
    """Whether rays over flat ground cannot reach the receiver."""
    shadow_from_m: float | None = None
    heights_m: Series = ()
    sound_speeds_m_s: Series = ()


class ShotWeather(Record):
    """The running means at the end of one shot, which the models are given. The time is the slot."""

    kind = "shot_weather"

    source: WeatherSource
    """Of the temperature, the humidity and the pressure."""
    temperature_c: float | None = None
    relative_humidity_pct: float | None = None
    pressure_hpa: float | None = None
    rain_mm_h: float | None = None
    wind_speed_m_s: float | None = None
    wind_along_path_m_s: float | None = None
    wind_height_m: float | None = None
    """Of the instrument that gave those two."""
    wind_gradient_per_s: float | None = None
    """This and the next five are as in `masts`."""
    wind_shear_per_s: float | None = None
    temperature_gradient_k_m: float | None = None
    richardson_number: float | None = None
    sun_elevation_deg: float | None = None
    pasquill_class: str | None = None
    friction_velocity_m_s: float | None = None
    """This and the next five are as in `turbulence`, from the first 3-D sonic."""
    kinematic_heat_flux_k_m_s: float | None = None
    z_over_l: float | None = None
    sigma_w_m_s: float | None = None
    ct2_k2_m23: float | None = None
    cv2_m43_s2: float | None = None
    strongest_gradient_k_m: float | None = None
    """This and the next are as in `upper_air`."""
    strongest_gradient_height_m: float | None = None
    winter: bool = False
    """Whether the path's winter ground holds."""

    @property
    def air(self) -> Air | None:
        if self.temperature_c is None or self.relative_humidity_pct is None or self.pressure_hpa is None:
            return None
        return Air(self.temperature_c, self.relative_humidity_pct, self.pressure_hpa)

"""The weather, and what it does to the speed of sound."""

from grafana_foundation_sdk.builders import dashboard, timeseries

from deploy.grafana.generator import panels
from deploy.grafana.generator.queries import STATION, per_step

# Title, unit, kind, field, description.
_SECTIONS = {
    "Wind": [
        ("Wind speed", "velocityms", "weather", "wind_speed_m_s", "The mean of the horizontal speeds."),
        ("Wind along the path", "velocityms", "weather", "wind_along_path_m_s", "Positive is toward the receiver."),
    ],
    "Air": [
        ("Temperature", "celsius", "weather", "temperature_c", "From thermometers, not from sonics."),
        ("Relative humidity", "percent", "weather", "relative_humidity_pct", "With the temperature, sets absorption."),
        ("Pressure", "pressurehpa", "weather", "pressure_hpa", "At the instrument."),
        ("Rain", "suffix:mm/h", "weather", "rain_mm_h", "The mean intensity."),
    ],
    "Refraction": [
        ("Curvature of the rays", "suffix:/m", "profiles", "curvature_per_m", "Positive bends them down."),
        ("Wind gradient", "suffix:/s", "masts", "wind_gradient_per_s", "Along the path. It needs two heights."),
        ("Temperature gradient", "suffix:K/m", "masts", "temperature_gradient_k_m", "Positive in an inversion."),
    ],
    "Turbulence, from 3-D sonics": [
        ("Friction velocity", "velocityms", "turbulence", "friction_velocity_m_s", "After double rotation."),
        ("Heat flux", "Wm2", "turbulence", "heat_flux_w_m2", "Positive is upward."),
        ("Temperature structure", "suffix:K²/m^⅔", "turbulence", "ct2_k2_m23", "C_T², which scatters sound."),
    ],
}


def build() -> dashboard.Dashboard:
    board = panels.board("weather", "Weather", [panels.station_choice()], "2d")
    for title, quantities in _SECTIONS.items():
        board.with_row(dashboard.Row(title))
        section = [_mean(*quantity) for quantity in quantities] + ([_direction()] if title == "Wind" else [])
        for panel in section:
            board.with_panel(panel.span(24 // len(section)))
    return board


def _mean(title: str, unit: str, kind: str, field: str, about: str) -> timeseries.Panel:
    where = f"{STATION} AND occasion = 'period'" if kind == "profiles" else STATION
    by = "instrument" if kind in ("weather", "turbulence") else ""
    query = per_step(f'mean({field}) AS "{title}"', kind, where, by)
    # A period is at most an hour long, so a longer time without data is drawn as a gap.
    return panels.lines(title, unit, about, query).span_nulls(61 * panels.MINUTE_MS)


def _direction() -> timeseries.Panel:
    query = per_step("last(wind_direction_deg)", "weather", STATION, "instrument")
    about = "Where the wind blows from. The last value of each step, because angles cannot simply be averaged."
    return panels.dots("Wind direction", "degree", about, query).min(0).max(360)

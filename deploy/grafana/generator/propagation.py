"""The measured loss beside the models.

Every point is one shot, because a mean would have to either treat lower bounds as values or drop them.
"""

from itertools import cycle

from grafana_foundation_sdk.builders import dashboard, table, timeseries
from grafana_foundation_sdk.models.common import VisibilityMode

from daemon.config.prediction import MODEL_NAMES, SITE_MODEL
from deploy.grafana.generator import panels
from deploy.grafana.generator.panels import DECIBELS, PER_CENT, Columns, colour, counts, dots, rows, settings
from deploy.grafana.generator.queries import CHANNEL, STATION, TONE, Query, chosen, each, in_view, log, newest, per_step

_MODEL_COLOURS = dict(zip(MODEL_NAMES, cycle(["blue", "yellow", "purple", "orange", "super-light-blue", "green"])))
_STATUS_COLOURS = {"measured": "green", "below_noise": "red"}
_FREQUENCY: dict[str, object] = {"displayName": "Frequency", "unit": "suffix:Hz"}
_BOUND = "below noise (at least)"
_IS_BOUND = "/only a lower bound/"


def build() -> dashboard.Dashboard:
    variables = [
        panels.station_choice(),
        panels.choice("channel", "Microphone", "excess", STATION),
        panels.choice("frequency_hz", "Frequency, Hz", "excess", CHANNEL),
        panels.choice("weather_class", "Scores in weather", "scores", STATION),
    ]
    board = panels.board("propagation", "Propagation", variables, "2d")
    board.with_row(dashboard.Row("At ${frequency_hz} Hz"))
    for panel in (_loss().span(24).height(12), _residuals(), _scores(), _quality(), _fits()):
        board.with_panel(panel)
    board.with_row(dashboard.Row("All frequencies")).with_panel(_last_shot().height(12))
    board.with_panel(_outcomes().height(12)).with_row(dashboard.Row("Delay and direction"))
    for panel in _arrivals():
        board.with_panel(panel.span(8))
    return board.with_row(dashboard.Row("Passive mode")).with_panel(_passive_loss()).with_panel(_passive_windows())


def _in_model_colours(panel: timeseries.Panel) -> timeseries.Panel:
    for name, shade in _MODEL_COLOURS.items():
        panel.override_by_regexp(f"/^{name}( .*)?$/", settings(colour(shade)))
    return panel


def _values_and_bounds(field: str, kind: str, where: str) -> list[Query]:
    return [
        each(f'{field} AS "measured"', kind, _measured(where)),
        each(f'{field} AS "{_BOUND}"', kind, f"{where} AND status = 'below_noise'"),
    ]


def _with_measurements(panel: timeseries.Panel) -> timeseries.Panel:
    points = {"custom.drawStyle": "points", "custom.pointSize": 7}
    panel.override_by_name("measured", settings(points | colour("text")))
    return panel.override_by_name(_BOUND, settings(points | colour("red")))


def _loss() -> timeseries.Panel:
    site = f"{TONE} AND model = '{SITE_MODEL}'"
    lower, upper = f"{SITE_MODEL} 5 %", f"{SITE_MODEL} 95 %"
    outside = f"{TONE} AND in_range = false AND caveats"
    panel = panels.lines(
        "Excess attenuation: measured and predicted",
        "dB",
        "Positive is quieter than free field, air absorption included. At a red dot the sound was below the noise, so "
        "the loss was at least that. The band is the 90 % interval of the site's own model. A dashed model is outside "
        "its stated range.",
        each(f'lower_db AS "{lower}", upper_db AS "{upper}"', "predictions", site),
        each("excess_db", "predictions", f"{TONE} AND in_range = true", "model"),
        each("excess_db", "predictions", f"{outside} !~ {_IS_BOUND}", "model", "$tag_model (out of range)"),
        each("excess_db", "predictions", f"{outside} =~ {_IS_BOUND}", "model", "$tag_model (at least)"),
        *_values_and_bounds("excess_db", "excess", TONE),
    )
    edge = {"custom.lineWidth": 0, "custom.showPoints": "never"}
    dashed = {"custom.lineStyle": {"fill": "dash", "dash": [6, 6]}}
    return _with_measurements(
        _in_model_colours(panel)
        .decimals(1)
        .show_points(VisibilityMode.ALWAYS)
        .point_size(2)
        .insert_nulls(200 * panels.MINUTE_MS)
        .override_by_name(lower, settings(edge))
        .override_by_name(upper, settings(edge | {"custom.fillBelowTo": lower, "custom.fillOpacity": 15}))
        .override_by_regexp(r"/.*\(out of range\)$/", settings(dashed))
        .override_by_regexp(r"/.*\(at least\)$/", settings({"custom.drawStyle": "points", "custom.pointSize": 4}))
    )


def _residuals() -> timeseries.Panel:
    about = "Only shots above the noise have a residual, so the mean favours good propagation. The scores do not."
    panel = dots("Residuals: measured minus predicted", "dB", about, each("residual_db", "predictions", TONE, "model"))
    return _in_model_colours(panel).decimals(1).axis_centered_zero(True)


def _scores() -> table.Panel:
    columns: Columns = {
        "model": {"displayName": "Model"},
        "bias_db": {"displayName": "Bias", **DECIBELS},
        "rms_db": {"displayName": "RMS error", **DECIBELS},
        "coverage_pct": {"displayName": "In 90 % interval", **PER_CENT},
        "shots": {"displayName": "Shots", "unit": "none"},
        "below_noise_pct": {"displayName": "Below noise", **PER_CENT},
        "duration_s": {"displayName": "Over", "unit": "s"},
        "Time": {"displayName": "Until"},
    }
    where = in_view(f"{TONE} AND {chosen('weather_class')}")
    query = newest("bias_db, rms_db, coverage_pct, shots, below_noise_pct, duration_s", "scores", where, "model")
    return rows("Scores", "The newest scores. Shots below the noise count as lower bounds.", query, columns)


def _quality() -> timeseries.Panel:
    query = each('uncertainty_db AS "uncertainty", fluctuation_db AS "fluctuation"', "excess", _measured(TONE))
    about = "Half the 95 % interval, from noise alone, and the level's standard deviation within the shot."
    return dots("Uncertainty and fluctuation", "dB", about, query).min(0)


def _fits() -> table.Panel:
    columns: Columns = {
        "frequency_hz": _FREQUENCY,
        "status": {"displayName": "Status"},
        "shots": {"displayName": "Shots", "unit": "none"},
        "rms_db": {"displayName": "RMS error", **DECIBELS},
        "interval_db": {"displayName": "90 % interval", **DECIBELS},
        "inputs": {"displayName": "Inputs"},
        "Time": {"displayName": "Fitted"},
    }
    query = newest("status, shots, rms_db, interval_db, inputs", "fits", in_view(CHANNEL), "frequency_hz")
    return panels.by_frequency(rows("The site's model", "The newest fit. Errors are cross-validated.", query, columns))


def _last_shot() -> table.Panel:
    statuses = panels.words({"measured": ("measured", "green"), "below_noise": ("below noise: at least", "red")})
    columns: Columns = {
        "frequency_hz": _FREQUENCY,
        "status": {"displayName": "Status", **statuses},
        "excess_db": {"displayName": "Excess", **DECIBELS},
        "uncertainty_db": {"displayName": "± random", **DECIBELS},
        "systematic_uncertainty_db": {"displayName": "± systematic", **DECIBELS},
        "air_db": {"displayName": "Due to air", **DECIBELS},
        "level_db": {"displayName": "Level", **DECIBELS},
        "Time": {},
    }
    fields = "status, excess_db, uncertainty_db, systematic_uncertainty_db, air_db, level_db"
    query = newest(fields, "excess", in_view(CHANNEL), "frequency_hz")
    return panels.by_frequency(rows("Last shot", "The newest in the time range.", query, columns))


def _outcomes() -> timeseries.Panel:
    query = per_step("count(id)", "excess", CHANNEL, "status")
    panel = counts("Tones by outcome", "Only a measured tone has a value. One below the noise has a bound.", query)
    for status, shade in _STATUS_COLOURS.items():
        panel.override_by_name(status, settings(colour(shade)))
    return panel


def _arrivals() -> list[timeseries.Panel]:
    delay = each('delay_s AS "delay"', "delays", _measured(CHANNEL))
    speed = each('sound_speed_m_s AS "speed"', "delays", _measured(CHANNEL))
    direction = each('azimuth_offset_deg AS "azimuth", elevation_deg AS "elevation"', "directions", _measured(STATION))
    return [
        dots("Delay", "suffix:s", "From the source to the microphone.", delay).decimals(4),
        dots("Effective speed of sound", "velocityms", "Distance / delay; it includes the wind.", speed).decimals(1),
        dots("Direction of arrival", "degree", "Relative to the line to the source. Needs an array.", direction),
    ]


def _passive_loss() -> timeseries.Panel:
    about = "How much lower the source's level is than at the reference microphone, spreading included."
    panel = dots("A-weighted loss", "dB", about, *_values_and_bounds("loss_db", "losses", CHANNEL))
    return _with_measurements(panel).decimals(1)


def _passive_windows() -> table.Panel:
    columns: Columns = {"Time": {}, "status": {"displayName": "Status"}, "reason": {"displayName": "Reason"}}
    query = log("status, reason", "losses", f"{CHANNEL} AND status != 'measured'")
    return rows("Windows not measured", "The last 200 in the time range.", query, columns)


def _measured(where: str) -> str:
    return f"{where} AND status = 'measured'"

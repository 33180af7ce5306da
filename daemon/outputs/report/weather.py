"""The weather, and how the loss and the delay depend on it."""

from collections.abc import Iterator

import numpy as np

from daemon.outputs.report.blocks import (
    BLUE_TO_RED,
    Chart,
    Section,
    Table,
    axis,
    cell_text,
    colour,
    colourbar,
    hertz,
    plain,
    trace,
)
from daemon.outputs.report.survey import Survey, seasons
from daemon.records import Delay, Profile
from propagation.air import ZERO_CELSIUS_K
from propagation.site.completion import correlation
from propagation.site.inputs import HOUR, INPUTS, SEASON, Flags, Floats
from propagation.site.terms import compressed
from propagation.weather.constants import GAS_CONSTANT_J_KG_K, HEAT_CAPACITY_RATIO

_FEWEST_SHOTS = 20
_MOST_POINTS = 3000
_DIVERGING = [[0, BLUE_TO_RED[0]], [0.5, "#f7f7f7"], [1, BLUE_TO_RED[-1]]]
_PALE = [[0, "#4393c3"], [0.5, "#f7f7f7"], [1, "#e0694f"]]  # pale, so that text on it is readable


def correlations(survey: Survey) -> Section:
    charts = [chart for name in survey.detailed for chart in _correlation_chart(survey, name)]
    text = (
        "Pearson's coefficient of each quantity with the loss, estimated with the tones below the noise as lower "
        "bounds. Blue means less loss as the quantity rises. Most of the weather follows the sun or the wind, so a "
        "coefficient shows what goes together, not what causes what. A blank cell has too few measured tones."
    )
    lacking = f"There are too few shots for a correlation, which needs {_FEWEST_SHOTS} with weather data."
    return Section("Correlation with the weather", [text, *charts] if charts else [lacking])


def _correlation_chart(survey: Survey, channel: str) -> Iterator[Chart]:
    shots = [tone.shots for tone in survey.tones[channel]]
    grid = {
        INPUTS[name].label: [
            correlation(each, compressed(name, each.inputs[name]))
            if np.isfinite(each.inputs[name]).sum() >= _FEWEST_SHOTS
            else None
            for each in shots
        ]
        for name in INPUTS
        if name in shots[0].inputs and name not in (*HOUR, *SEASON)
    }
    grid = {label: row for label, row in grid.items() if any(each is not None for each in row)}
    if grid:
        columns = hertz(survey.frequencies_hz(channel))
        cells = {
            "z": [plain(row) for row in grid.values()],
            "text": [
                ["" if each is None else f"{each:z.2f}".replace("-", "−") for each in row] for row in grid.values()
            ],
            "texttemplate": "%{text}",
            "colorbar": colourbar("Correlation coefficient", "−1 to 1"),
            "textfont": {"color": "#111", "size": 11},
        }
        yield Chart(
            f"Correlation of the loss at microphone {channel} with the weather.",
            axis("Frequency", "Hz", type="category", showgrid=False),
            {"type": "category", "autorange": "reversed", "automargin": True, "showgrid": False, "dtick": 1},
            [trace("r", columns, list(grid), type="heatmap", zmin=-1, zmax=1, colorscale=_PALE, **cells)],
            layout={"height": max(260, 80 + 21 * len(grid))},
        )


def delays(survey: Survey) -> Section:
    microphones = [next(iter(survey.members(name)), name) for name in survey.detailed]
    blocks = [block for name in microphones for block in _delay_blocks(survey, name)]
    return Section("Delay against temperature", blocks or ["No delay was measured together with a temperature."])


def _delay_blocks(survey: Survey, channel: str) -> Iterator[str | Chart]:
    table = survey.store.columns(
        Delay, ["time_s", "status", "delay_s", "sound_speed_m_s"], survey.span, channel=channel
    )
    weather = survey.seen.weather.at(table["time_s"])
    rows = (table["status"] == "measured") & np.isfinite(weather["temperature_c"])
    if not rows.any():
        return
    delay_s, temperature_c = table["delay_s"][rows], weather["temperature_c"][rows]
    wind_m_s, distance_m = weather["wind_along_path_m_s"][rows], np.median(delay_s * table["sound_speed_m_s"][rows])
    yield (
        f"At microphone {channel}, {cell_text(len(delay_s))} of {cell_text(len(rows))} shots gave a delay and a "
        "temperature. A sweep below the noise gives no delay, so weather with a high loss is under-represented. "
        + _delay_slopes(delay_s, temperature_c, wind_m_s, distance_m)
    )
    shown = np.random.default_rng(0).permutation(len(delay_s))[:_MOST_POINTS]
    marker = {"size": 5, "color": colour(0), "line": {"width": 0.3, "color": "#555"}}
    if np.isfinite(wind_m_s).any():
        marker |= {"color": plain(wind_m_s[shown]), "colorscale": _DIVERGING, "cmid": 0}
        marker |= {"reversescale": True, "colorbar": colourbar("Wind along the path", "m/s")}
    range_c = np.linspace(temperature_c.min() - 1, temperature_c.max() + 1, 20)
    still_s = distance_m / _still_speed_m_s(range_c)
    yield Chart(
        f"Travel time over {distance_m:.0f} m to microphone {channel}."
        + (f" A random {_MOST_POINTS} of the shots are drawn." if len(shown) < len(delay_s) else ""),
        axis("Air temperature", "°C"),
        axis("Delay", "s"),
        [
            trace("measured", plain(temperature_c[shown]), plain(delay_s[shown], 5), mode="markers", marker=marker),
            trace("still, dry air", plain(range_c), plain(still_s, 5), mode="lines", line={"color": "#222"}),
        ],
    )


def _still_speed_m_s(temperature_c: Floats) -> Floats:
    return np.sqrt(HEAT_CAPACITY_RATIO * GAS_CONSTANT_J_KG_K * (temperature_c + ZERO_CELSIUS_K))


def _delay_slopes(delay_s: Floats, temperature_c: Floats, wind_m_s: Floats, distance_m: float) -> str:
    """The wind is included in the fit, because it is often correlated with the temperature."""
    rows = np.isfinite(wind_m_s)
    if rows.sum() < _FEWEST_SHOTS or np.ptp(temperature_c[rows]) < 3 or np.ptp(wind_m_s[rows]) < 1:
        return ""
    terms = np.column_stack([np.ones(rows.sum()), temperature_c[rows], wind_m_s[rows]])
    _, per_kelvin_ms, per_wind_ms = np.linalg.lstsq(terms, 1000 * delay_s[rows])[0]
    still_ms = 1000 * distance_m / _still_speed_m_s(temperature_c[rows].mean() + np.array([-0.5, 0.5]))
    return (
        f"The delay changed by {cell_text(per_kelvin_ms)} ms for each kelvin, where dry air gives "
        f"{cell_text(still_ms[1] - still_ms[0])} ms, and by {cell_text(per_wind_ms)} ms for each m/s of tailwind."
    )


class Favourable:
    """How often sound was refracted downward. This comes from the weather alone, so background noise cannot bias it."""

    def __init__(self, survey: Survey) -> None:
        table = survey.store.columns(Profile, ["time_s", "curvature_per_m"], survey.span, occasion="period")
        known = np.isfinite(table["curvature_per_m"])
        self._survey, self._time_s, self._down = survey, table["time_s"][known], table["curvature_per_m"][known] > 0
        self.overall_pct = self._pct(np.ones(len(self._down), dtype=bool))

    def section(self) -> Section:
        title = "Share of favourable conditions"
        if self.overall_pct is None:
            return Section(title, ["No sound-speed profile was recorded; that needs a path and an anemometer."])
        periods, hours = self._survey.periods(self._time_s), self._survey.local_hours(self._time_s)
        groups = {name: rows for name, rows in seasons(self._time_s).items() if rows.any()}
        groups |= {"all": np.ones(len(hours), dtype=bool)} if len(groups) > 1 else {}
        table = Table(
            "Favourable conditions, as a share of the recorded periods.",
            ["Season", "Periods", *(f"{name.capitalize()} (%)" for name in periods), "All hours (%)"],
            [
                [name, int(rows.sum()), *(self._pct(rows & own) for own in periods.values()), self._pct(rows)]
                for name, rows in groups.items()
            ],
        )
        shares_pct = plain([self._pct(hours == hour) for hour in range(24)])
        chart = Chart(
            "Favourable conditions through the day.",
            axis("Hour of the day", f"h, {self._survey.facts.time_zone}", dtick=2, zeroline=False),
            axis("Share of the time", "%", range=[0, 100]),
            [trace("rays bent down", range(24), shares_pct, type="bar", marker={"color": colour(0)})],
            layout={"height": 260},
        )
        text = (
            "Conditions are favourable when wind and temperature together bend the sound down along the path. The "
            "share is the p of CNOSSOS-EU for this direction, over the time that was recorded."
        )
        return Section(title, [text, table, chart])

    def _pct(self, rows: Flags) -> float | None:
        return 100 * float(self._down[rows].mean()) if rows.any() else None

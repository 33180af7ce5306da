"""The measured loss, by frequency and by what it depends on."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import SupportsFloat

import numpy as np

from daemon.modelling.learning.observations import Tone
from daemon.outputs.report.blocks import (
    BLUE_TO_RED,
    COLOURS,
    GREY,
    Chart,
    Section,
    Table,
    Trace,
    axis,
    band,
    cell_text,
    colour,
    colourbar,
    date_axis,
    frequency_axis,
    hertz,
    line,
    plain,
    trace,
    utc,
)
from daemon.outputs.report.survey import SEASONS, Survey, seasons
from propagation.site import censored
from propagation.site.censored import Quantile
from propagation.site.inputs import DAY_S, Flags, Floats, Shots

LOSS_AXIS = axis("Excess attenuation", "dB")
MEDIAN_AXIS = axis("Median excess attenuation", "dB")
_FEWEST_SHOTS = 5
_MOST_COLUMNS = 60
_WINDS = ("upwind, over 3 m/s", "upwind, 1–3 m/s", "within ±1 m/s", "downwind, 1–3 m/s", "downwind, over 3 m/s")
_STABILITIES = ("A, B: very unstable", "C: unstable", "D: neutral", "E: stable", "F, G: very stable")

Curve = Sequence[Quantile | None]  # along the frequencies


def quantile(shots: Shots, share: float, rows: Flags | slice = slice(None)) -> Quantile | None:
    values = shots.excess_db[rows]
    return censored.firm_quantile(values, shots.below_noise[rows], share) if len(values) >= _FEWEST_SHOTS else None


def quantile_text(found: Quantile | None) -> str:
    return "–" if found is None else f"{'≥ ' * found.is_bound}{cell_text(found.value)}"


def bounds_trace(name: str, x: Sequence[object], y: Sequence[object], ink: object = "#222") -> Trace:
    marker = {"symbol": "triangle-up", "size": 10, "color": "white", "line": {"color": ink, "width": 1.5}}
    return trace(name, x, y, mode="markers", marker=marker)


def by_frequency(survey: Survey) -> Section:
    blocks: list[str | Chart] = [
        "Excess attenuation is how much quieter the sound arrives than it would in free field, with the absorption of "
        "the air included. A tone that could not be distinguished from the background counts as a lower bound on the "
        "loss. Where such tones hide a percentile, it is marked △ or ≥: the true value is at least that."
    ]
    if survey.is_passive:
        blocks.append("Here it is the loss at each microphone minus the loss at the reference near the source.")
    blocks += [_spread_chart(name, survey.tones[name]) for name in survey.detailed]
    if len(survey.receivers) > 1:
        frequencies_hz = sorted({each for name in survey.receivers for each in survey.frequencies_hz(name)})
        medians = {
            name: {tone.frequency_hz: quantile(tone.shots, 0.5) for tone in tones}
            for name, tones in survey.tones.items()
        }
        curves = {name: [found.get(each) for each in frequencies_hz] for name, found in medians.items()}
        blocks.append(_curves_chart("Median loss at each microphone.", frequencies_hz, curves, COLOURS))
    return Section("Loss by frequency", [*blocks, *_uncertainties(survey)])


def _uncertainties(survey: Survey) -> Iterator[str | Table]:
    yield (
        "Each uncertainty is half the width of a 95 % interval. The random uncertainty comes from noise, and is that "
        "of one shot; it shrinks when many shots are combined. The systematic uncertainty comes from the source's "
        "level and the calibration. It does not shrink, so it applies in full to every median and percentile here."
    )
    for name in survey.detailed:
        random, systematic = (
            [_of_measured(tone, field) for tone in survey.tones[name]]
            for field in ("uncertainty_db", "systematic_uncertainty_db")
        )
        rows = [
            ["random, median", *(_known(np.median, each) for each in random)],
            ["systematic, median", *(_known(np.median, each) for each in systematic)],
            ["systematic, largest", *(_known(np.max, each) for each in systematic)],
        ]
        caption = f"Uncertainty of the measured loss at microphone {name}."
        if unknown_pct := 100 * np.isnan(every := np.concatenate(systematic)).sum() / max(len(every), 1):
            caption += f" The systematic uncertainty is not known for {math.ceil(unknown_pct)} % of these tones."
        yield Table(caption, ["± dB at Hz", *hertz(survey.frequencies_hz(name))], rows)


def _of_measured(tone: Tone, field: str) -> Floats:
    return tone.details[field][~tone.shots.below_noise]


def _known(statistic: Callable[[Floats], SupportsFloat], values: Floats) -> float | None:
    known = values[np.isfinite(values)]
    return float(statistic(known)) if len(known) else None


def by_time(survey: Survey) -> Section:
    blocks: list[str | Chart] = []
    for name in survey.detailed:
        tones = survey.tones[name]
        hours = [survey.local_hours(tone.shots.time_s) for tone in tones]
        hour_axis = axis("Hour of the day", f"h, {survey.facts.time_zone}", dtick=2, range=[-0.5, 23.5])
        blocks.append(_map_chart(f"Median loss at microphone {name} by hour.", tones, hours, range(24), hour_axis))
        blocks += _date_chart(survey, name)
        season = _curves(tones, list(SEASONS), lambda shots: list(seasons(shots.time_s).values()))
        blocks.append(
            _curves_chart(f"Median loss at microphone {name} by season.", survey.frequencies_hz(name), season, COLOURS)
        )
    return Section("Loss by hour and season", _drawable(blocks, "No class of time has five shots yet."))


def by_weather(survey: Survey) -> Section:
    blocks: list[str | Chart] = []
    for name in survey.detailed:
        tones, frequencies_hz = survey.tones[name], survey.frequencies_hz(name)
        wind = _curves(tones, _WINDS, _binned("wind_along_path_m_s", [-3, -1, 1, 3]))
        stability = _curves(tones, _STABILITIES, _binned("stability_index", [2, 3, 4, 5]))
        for subject, curves in (("the wind along the path, at 10 m", wind), ("Pasquill's stability class", stability)):
            blocks.append(
                _curves_chart(
                    f"Median loss at microphone {name} by {subject}.", frequencies_hz, curves, BLUE_TO_RED[::-1]
                )
            )
    return Section("Loss by wind and stability", _drawable(blocks, "No class of weather has five shots yet."))


def _drawable(blocks: Sequence[str | Chart], otherwise: str) -> Sequence[str | Chart]:
    return [block for block in blocks if isinstance(block, str) or block.traces] or [otherwise]


def _binned(name: str, edges: Sequence[float]) -> Callable[[Shots], list[Flags]]:
    def classes(shots: Shots) -> list[Flags]:
        places = np.where(np.isfinite(shots.inputs[name]), np.searchsorted(edges, shots.inputs[name]), -1)
        return [places == place for place in range(len(edges) + 1)]

    return classes


def _curves(tones: Sequence[Tone], names: Sequence[str], classes: Callable[[Shots], list[Flags]]) -> dict[str, Curve]:
    """One curve of medians for each class. The label of a curve is its name and its number of shots."""
    members = [classes(tone.shots) for tone in tones]
    return {
        f"{name} ({max(int(rows[place].sum()) for rows in members)} shots)": [
            quantile(tone.shots, 0.5, rows[place]) for tone, rows in zip(tones, members, strict=True)
        ]
        for place, name in enumerate(names)
    }


def _values(curve: Curve) -> list[float]:
    return [each.value if each else math.nan for each in curve]


def _bounds(frequencies_hz: Sequence[float], curves: Sequence[Curve]) -> list[Trace]:
    pairs = (pair for curve in curves for pair in zip(frequencies_hz, curve, strict=True))
    points = [(frequency_hz, round(each.value, 2)) for frequency_hz, each in pairs if each and each.is_bound]
    return [bounds_trace("at least this", *zip(*points, strict=True))] if points else []


def _numbers(frequencies_hz: Sequence[float], curves: Mapping[str, Curve]) -> Table:
    rows = [[name, *map(quantile_text, curve)] for name, curve in curves.items() if any(curve)]
    return Table("", ["dB at Hz", *hertz(frequencies_hz)], rows)


def _curves_chart(
    caption: str, frequencies_hz: Sequence[float], curves: Mapping[str, Curve], inks: Sequence[str]
) -> Chart:
    lines = [
        line(name, frequencies_hz, _values(curve), inks[place % len(inks)])
        for place, (name, curve) in enumerate(curves.items())
        if any(curve)
    ]
    traces = lines + _bounds(frequencies_hz, list(curves.values()))
    return Chart(caption, frequency_axis(frequencies_hz), MEDIAN_AXIS, traces, _numbers(frequencies_hz, curves))


def _spread_chart(channel: str, tones: Sequence[Tone]) -> Chart | str:
    frequencies_hz = [tone.frequency_hz for tone in tones]
    shares = {"10th percentile": 0.1, "median": 0.5, "90th percentile": 0.9}
    curves = {name: [quantile(tone.shots, share) for tone in tones] for name, share in shares.items()}
    low, median, high = map(_values, curves.values())
    if not any(curves["median"]):
        return f"No frequency has five usable shots at microphone {channel} yet."
    traces = [
        band("10th to 90th percentile", frequencies_hz, low, high),
        line("median", frequencies_hz, median, colour(0)),
    ]
    airs_db = [tone.details["air_db"][np.isfinite(tone.details["air_db"])] for tone in tones]
    if any(map(len, airs_db)):
        means_db = [each.mean() if len(each) else None for each in airs_db]
        traces.append(line("mean absorption of the air", frequencies_hz, means_db, GREY, "dot"))
    traces += _bounds(frequencies_hz, list(curves.values()))
    caption = f"Loss at microphone {channel}, over all weather."
    return Chart(caption, frequency_axis(frequencies_hz), LOSS_AXIS, traces, _numbers(frequencies_hz, curves))


def _date_chart(survey: Survey, channel: str) -> Iterator[Chart]:
    first, last = survey.start_s // DAY_S, survey.end_s // DAY_S
    if last - first >= 3:
        days = 1 if last - first < _MOST_COLUMNS else 7 * math.ceil((last - first + 1) / 7 / (2 * _MOST_COLUMNS))
        tones = survey.tones[channel]
        places = [(tone.shots.time_s // DAY_S - first) // days for tone in tones]
        dates = [utc(day * DAY_S)[:10] for day in range(int(first), int(last) + 1, days)]
        caption = f"Median loss at microphone {channel} by date{f', in steps of {days} days' if days > 1 else ''}."
        chart = _map_chart(caption, tones, places, dates, date_axis("UTC", survey.days))
        for each in chart.traces:  # Plotly centres a cell on its x. Shift x, so that the cell begins at its date.
            each["x"] = [str(np.datetime64(date) + np.timedelta64(12 * days, "h")) + ":00" for date in each["x"]]
        yield chart


def _map_chart(
    caption: str, tones: Sequence[Tone], places: Sequence[Floats], columns: Sequence[object], x: Trace
) -> Chart:
    """A heat map of the median loss. For each tone, `places` gives the column index of each shot."""
    rows = hertz(tone.frequency_hz for tone in tones)
    grid = [
        [quantile(tone.shots, 0.5, own == place) for place in range(len(columns))]
        for tone, own in zip(tones, places, strict=True)
    ]
    key = colourbar("Median excess attenuation", "dB")
    cells = {"z": [plain(_values(each)) for each in grid], "colorbar": key, "hoverongaps": False}
    traces = [trace("median", columns, rows, type="heatmap", colorscale="YlGnBu", reversescale=True, **cells)]
    bounds = [
        (column, row)
        for row, curve in zip(rows, grid, strict=True)
        for column, each in zip(columns, curve, strict=True)
        if each and each.is_bound
    ]
    if bounds:
        traces.append(bounds_trace("at least this", *zip(*bounds, strict=True)))
        traces[-1]["marker"] |= {"size": 7 if len(columns) <= _MOST_COLUMNS else 5, "line": {"width": 0.7}}
    y = axis("Frequency", "Hz", type="category", showgrid=False, range=[-0.5, len(rows) - 0.5])
    caption += "" if all(map(all, grid)) else " A blank cell has fewer than five shots."
    numbers = [[str(column), *map(quantile_text, curve)] for column, *curve in zip(columns, *grid, strict=True)]
    x = x | {"showgrid": False, "zeroline": False}
    return Chart(caption, x, y, traces if any(map(any, grid)) else [], Table("", ["dB at Hz", *rows], numbers))

"""The building blocks of a report. All text is plain text; the template escapes it."""

import html
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

Trace = dict[str, Any]
Cell = str | float | None

# The palette of Okabe and Ito, which colour-blind readers can distinguish.
COLOURS = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#7a6a00", "#333333")
BLUE_TO_RED = ("#2166ac", "#67a9cf", "#8c8c8c", "#ef8a62", "#b2182b")
GREY = "#777777"
_GRID = "#e8e8e8"
_MOST_TICKS = 16


@dataclass(frozen=True)
class Table:
    """The first `labels` columns and the last `remarks` columns hold text. A float is shown with one decimal."""

    form: ClassVar[str] = "table"

    caption: str
    headings: Sequence[str]
    rows: Sequence[Sequence[Cell]]
    labels: int = 1
    remarks: int = 0


@dataclass(frozen=True)
class Chart:
    """`x` and `y` are Plotly axes, made by `axis`. `numbers` is a table that the reader can expand below the chart."""

    form: ClassVar[str] = "chart"

    caption: str
    x: Trace
    y: Trace
    traces: Sequence[Trace]
    numbers: Table | None = None
    layout: Trace = field(default_factory=dict)

    @property
    def figure(self) -> Trace:
        layout = {
            "xaxis": self.x,
            "yaxis": self.y,
            "height": 350,
            "margin": {"l": 60, "r": 10, "t": 10, "b": 45},
            "font": {"family": "system-ui, sans-serif", "size": 12, "color": "#222"},
            "showlegend": True,
            "legend": {"orientation": "h", "x": 0, "y": 1.02, "yanchor": "bottom", "traceorder": "normal"},
            "hovermode": "closest",
        }
        return {"data": list(self.traces), "layout": layout | self.layout}


@dataclass(frozen=True)
class Section:
    title: str
    blocks: Sequence[str | Table | Chart]


def axis(quantity: str, unit: str, **more: Any) -> Trace:
    frame = {"showline": True, "linecolor": GREY, "ticks": "outside", "gridcolor": _GRID, "zerolinecolor": "#bbb"}
    return {
        "title": {"text": f"{quantity} ({unit})", "font": {"size": 12}, "standoff": 8},
        "automargin": True,
        **frame,
        **more,
    }


def colourbar(quantity: str, unit: str) -> Trace:
    return {"title": {"text": f"{quantity} ({unit})", "side": "right", "font": {"size": 12}}, "thickness": 14}


def frequency_axis(frequencies_hz: Iterable[float]) -> Trace:
    ticks = sorted(set(frequencies_hz))
    ticks = ticks[:: math.ceil(len(ticks) / _MOST_TICKS)]
    return axis("Frequency", "Hz", type="log", tickvals=ticks, ticktext=hertz(ticks), tickfont={"size": 11})


def date_axis(zone: str, days: float) -> Trace:
    """An axis for daily values. Without `dtick`, Plotly would put hour ticks on a span of a few days."""
    return axis("Date", zone, type="date", **({"dtick": 86_400_000} if days <= 8 else {}))


def hertz(frequencies_hz: Iterable[float]) -> list[str]:
    return [f"{each:g}" for each in frequencies_hz]


def colour(place: int) -> str:
    return COLOURS[place % len(COLOURS)]


def plain(values: ArrayLike | Sequence[float | None], decimals: int = 2) -> list[float | None]:
    """Round the values and replace NaN with None, because JSON has no NaN."""
    rounded = np.array(values, dtype=float).round(decimals).tolist()
    return [value if math.isfinite(value) else None for value in rounded]


def trace(name: str, x: Sequence[Any], y: Sequence[Any], **style: Any) -> Trace:
    # Escape the name, because Plotly interprets HTML tags and links in it.
    return {"name": html.escape(name, quote=False), "x": list(x), "y": list(y), **style}


def line(name: str, x: Sequence[Any], y: ArrayLike | Sequence[float | None], ink: str, dash: str = "solid") -> Trace:
    style = {"line": {"color": ink, "width": 1.8, "dash": dash}, "marker": {"size": 5 if len(x) < 100 else 2}}
    return trace(name, x, plain(y), mode="lines+markers", **style)


def band(name: str, x: Sequence[Any], lower: ArrayLike, upper: ArrayLike) -> Trace:
    """A shaded band between two curves. It has a gap wherever either curve has no value."""
    edges = np.array([lower, upper], dtype=float)
    known = np.flatnonzero(np.isfinite(edges).all(axis=0))
    outline_x, outline_y = [], []
    for run in np.split(known, np.flatnonzero(np.diff(known) > 1) + 1):
        outline_x += [*(x[row] for row in (*run, *run[::-1])), None]
        outline_y += [*edges[0, run], *edges[1, run[::-1]], None]
    style = {"fill": "toself", "fillcolor": "rgba(0,114,178,0.16)", "mode": "lines", "line": {"width": 0}}
    return trace(name, outline_x, plain(outline_y), hoverinfo="skip", **style)


def utc(time_s: float) -> str:
    return f"{datetime.fromtimestamp(time_s, UTC):%Y-%m-%d %H:%M}"


def cell_text(cell: Cell, decimals: int = 1) -> str:
    if isinstance(cell, float):
        return f"{cell:z.{decimals}f}".replace("-", "−") if math.isfinite(cell) else "–"
    return "–" if cell is None else f"{cell:,}".replace(",", "\u202f") if isinstance(cell, int) else cell


def duration_text(duration_s: float) -> str:
    for unit, unit_s in (("days", 86_400), ("h", 3600), ("min", 60)):
        if abs(duration_s) >= 2 * unit_s:
            return f"{cell_text(duration_s / unit_s)} {unit}"
    return f"{cell_text(float(duration_s))} s"

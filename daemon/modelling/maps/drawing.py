"""A section from maps as a chart."""

import numpy as np
import plotly.graph_objects as go

from daemon.config.path import PathConfig
from daemon.modelling.maps.section import MapSection
from daemon.modelling.maps.text import cell_size

_COLOURS = {
    "forest-floor": "#4f8a5b",
    "grass": "#b5d48c",
    "compacted-lawn": "#d5d98b",
    "moss": "#8fb8a0",
    "compacted-soil": "#cdb087",
    "asphalt": "#9a9a9a",
    "old-snow": "#dfe9f2",
    "water": "#7fb2dd",
}
_OTHER_COLOURS = ("#d9a0a0", "#b9a0d9", "#e6b566", "#a0d9d4", "#8c7a66")


def section_figure(section: MapSection, path: PathConfig) -> go.Figure:
    terrain, stretches = section.terrain, section.stretches
    distances_m, elevations_m = [each.from_m for each in stretches], [each.elevation_m for each in stretches]
    ends_m = [elevations_m[0] + path.source_height_m, elevations_m[-1] + path.receiver_height_m]
    floor_m = min(elevations_m) - 0.1 * (max(*elevations_m, *ends_m) - min(elevations_m))

    figure = go.Figure()
    for index, (name, outline) in enumerate(_outlines(section, floor_m).items()):
        colour = _COLOURS.get(name, _OTHER_COLOURS[index % len(_OTHER_COLOURS)])
        x, y = zip(*outline, strict=True)
        figure.add_scatter(x=x, y=y, name=name, mode="none", fill="toself", fillcolor=colour)
    figure.add_scatter(x=terrain.distances_m, y=terrain.elevations_m, name="Map", line={"color": "black", "width": 1})
    figure.add_scatter(
        x=distances_m, y=elevations_m, name="Start of a stretch", mode="markers", marker={"color": "black", "size": 3}
    )
    for index, barrier in enumerate(path.barriers):
        foot_m = float(np.interp(barrier.at_m, distances_m, elevations_m))
        style = {"mode": "lines", "line": {"color": "red", "width": 3}, "showlegend": not index}
        figure.add_scatter(x=[barrier.at_m] * 2, y=[foot_m, foot_m + barrier.height_m], name="Barrier", **style)
    figure.add_scatter(
        x=[0, distances_m[-1]],
        y=ends_m,
        name="Straight line",
        mode="lines+markers+text",
        text=["Source", "Receiver"],
        textposition="top center",
        line={"color": "#c0392b", "width": 1, "dash": "dash"},
        cliponaxis=False,
    )
    figure.update_layout(
        title=f"{path.distance_m:.0f} m toward {path.bearing_deg:.0f}°, from a map with {cell_size(terrain.cell_m)}",
        template="simple_white",
        xaxis={"title": "Distance from the source (m)"},
        yaxis={"title": "Elevation (m)"},
    )
    return figure


def _outlines(section: MapSection, floor_m: float) -> dict[str, list[tuple[float, float]]]:
    """For each ground, one outline that runs along the floor between its stretches."""
    outlines: dict[str, list[tuple[float, float]]] = {}
    for near, far in zip(section.stretches, section.stretches[1:], strict=False):
        outline = outlines.setdefault(near.patch.ground_name, [])
        if outline[-1:] == [(near.from_m, floor_m)]:
            outline.pop()
        else:
            outline += [(near.from_m, floor_m), (near.from_m, near.elevation_m)]
        outline += [(far.from_m, far.elevation_m), (far.from_m, floor_m)]
    return outlines

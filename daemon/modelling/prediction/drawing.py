"""The wave field as a chart."""

import plotly.graph_objects as go

from daemon.modelling.prediction.field import WaveField

_LOUDEST_DB, _QUIETEST_DB = -12, 36
_GROUND = "#6b5b45"


def field_figure(field: WaveField) -> go.Figure:
    low_m, high_m = field.elevations_m[0], field.elevations_m[-1]
    floor_m = min(low_m, *(z for _, z in field.terrain)) - 0.04 * (high_m - low_m)
    figure = go.Figure(
        go.Heatmap(
            x=field.ranges_m,
            y=field.elevations_m,
            z=field.excess_db,
            zmin=_LOUDEST_DB,
            zmax=_QUIETEST_DB,
            colorscale="Viridis_r",
            colorbar={"title": {"text": "Excess attenuation without the air's absorption (dB)", "side": "right"}},
            hovertemplate="%{x:.0f} m, %{y:.1f} m: %{z:.1f} dB<extra></extra>",
        )
    )
    outline = [(0.0, floor_m), *field.terrain, (field.receiver[0], floor_m)]
    _add(figure, "Ground", outline, mode="lines", fill="toself", fillcolor=_GROUND, line={"color": _GROUND})
    for index, barrier in enumerate(field.barriers):
        _add(figure, "Barrier", list(barrier), mode="lines", line={"color": "red", "width": 3}, showlegend=not index)
    for name, point, symbol in (("Source", field.source, "star"), ("Receiver", field.receiver, "circle")):
        marker = {"symbol": symbol, "size": 12, "color": "white", "line": {"color": "black", "width": 1.5}}
        _add(figure, name, [point], mode="markers", marker=marker, cliponaxis=False)
    figure.update_layout(
        title=f"Wave field at {field.frequency_hz:g} Hz",
        template="simple_white",
        xaxis={"title": "Distance from the source (m)", "range": [0, field.receiver[0]]},
        yaxis={"title": "Elevation (m)", "range": [floor_m, high_m]},
        legend={"orientation": "h", "x": 1, "xanchor": "right", "y": 1.01, "yanchor": "bottom"},
    )
    return figure


def _add(figure: go.Figure, name: str, points: list[tuple[float, float]], **style: object) -> None:
    figure.add_scatter(x=[x for x, _ in points], y=[z for _, z in points], name=name, **style)

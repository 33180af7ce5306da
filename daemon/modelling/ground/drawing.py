"""A ground fit as a chart."""

import plotly.graph_objects as go

from daemon.modelling.ground.survey import Survey
from propagation.ground.impedance import Surface
from propagation.ground.level_difference import BANDS_HZ, RELIABLE_FROM_HZ, level_difference_db


def fit_figure(survey: Survey) -> go.Figure:
    figure, fit = go.Figure(), survey.fit
    title = f"No class: {survey.status.replace('_', ' ')}"
    if not survey.refusal:
        title = f"Delany–Bazley ground of {fit.flow_resistivity_kpa_s_m2:g} kPa·s/m², class {fit.class_kpa_s_m2}"
        for end, dash in ((fit.lowest_kpa_s_m2, "dot"), (fit.highest_kpa_s_m2, "dash")):
            if end:
                curve_db = level_difference_db(Surface(end), survey.geometry, survey.temperature_c)
                line = {"color": "grey", "dash": dash, "width": 1}
                figure.add_scatter(x=BANDS_HZ, y=curve_db, name=f"{end:g} kPa·s/m²", mode="lines", line=line)
    figure.add_scatter(x=BANDS_HZ, y=[*fit.fitted_db.values()], name="Best fit", mode="lines", line_color="#1f77b4")
    figure.add_scatter(
        x=[*survey.measured_db],
        y=[*survey.measured_db.values()],
        name="Measured",
        mode="markers",
        marker={"color": "black", "size": 9},
    )
    figure.add_vrect(x0=BANDS_HZ[0], x1=RELIABLE_FROM_HZ, fillcolor="grey", opacity=0.1, line_width=0)
    figure.update_layout(
        title={"text": title, "subtitle": {"text": f"Error {fit.rms_error_db:.1f} dB rms; {survey.geometry}"}},
        template="simple_white",
        xaxis={"title": "Third octave (Hz); the shaded bands are unreliable", "type": "log", "tickvals": BANDS_HZ},
        yaxis={"title": "Upper minus lower microphone (dB)"},
    )
    return figure

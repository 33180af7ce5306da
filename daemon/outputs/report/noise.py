"""The environmental noise between the shots, and how much everything varies."""

from collections.abc import Iterator
from dataclasses import asdict, astuple

import numpy as np

from daemon.modelling.learning.variability import budget_of, screening_rows, screenings, trend
from daemon.outputs.report.blocks import (
    GREY,
    Cell,
    Chart,
    Section,
    Table,
    axis,
    colour,
    date_axis,
    frequency_axis,
    hertz,
    line,
    plain,
    trace,
)
from daemon.outputs.report.survey import Survey
from daemon.records import Day, Rollup
from dsp.levels.summary import lden_db

_QUARTER_S = 900
WELL_COVERED_PCT = 50
_PARTS = {
    "source_db": "source",
    "air_db": "air",
    "refraction_db": "refraction, ground and turbulence",
    "total_db": "total",
    "observed_db": "observed",
    "uncertainty_db": "random standard uncertainty of a shot",
}


class Exposure:
    """`lden` holds each microphone's Lden, and the lowest coverage in % among its day, evening and night."""

    def __init__(self, survey: Survey) -> None:
        self._survey, self._rows = survey, list[list[Cell]]()
        self.lden: dict[str, tuple[float, float]] = {}
        names = ["time_s", "channel", "laeq_db", "coverage_pct", "clipped_s"]
        table = survey.store.columns(Rollup, names, survey.span, period="15min")
        quarters_s = _QUARTER_S * np.arange(survey.start_s // _QUARTER_S, survey.end_s // _QUARTER_S + 1)
        quarters = [int(rows.sum()) for rows in survey.periods(quarters_s).values()]
        periods, (day, evening, night) = survey.periods(table["time_s"]), survey.facts.period_hours
        energies = np.nan_to_num(10 ** (table["laeq_db"] / 10)) * table["coverage_pct"]
        for channel in filter(survey.includes, dict.fromkeys(table["channel"])):
            own = table["channel"] == channel
            sums = [(energies[own & rows].sum(), table["coverage_pct"][own & rows].sum()) for rows in periods.values()]
            levels_db = [float(10 * np.log10(energy / covered)) if energy else None for energy, covered in sums]
            covered_pct = [
                min(100.0, covered / max(count, 1)) for (_, covered), count in zip(sums, quarters, strict=True)
            ]
            level_db = lden_db(levels_db, [evening - day, night - evening, 24 + day - night])
            self._rows.append([channel, *levels_db, level_db, *covered_pct, float(table["clipped_s"][own].sum())])
            if level_db is not None:
                self.lden[channel] = level_db, min(covered_pct)

    def section(self) -> Section:
        if not self._rows:
            return Section("Lden", ["No quarter of an hour of levels was recorded."])
        day, evening, night = self._survey.facts.period_hours
        text = (
            f"The day begins at {day}:00, the evening at {evening}:00 and the night at {night}:00, in "
            f"{self._survey.facts.time_zone}. Lden adds 5 dB to the evening and 10 dB to the night. The station's own "
            "sounds, calibrators and faulty microphones are left out; noise of wind and rain on the microphone is not. "
            "A level is the energy mean of the time covered, and is too low if a microphone clipped."
        )
        if any(covered_pct < WELL_COVERED_PCT for _, covered_pct in self.lden.values()):
            text += " Less than half of the time is covered, so these levels are only indicative."
        headings = ["Microphone", *(f"{name} (dB)" for name in ("Lday", "Levening", "Lnight", "Lden"))]
        headings += [*(f"{name} covered (%)" for name in ("Day", "Evening", "Night")), "Clipped (s)"]
        table = Table("A-weighted levels over the whole span.", headings, self._rows)
        return Section("Lden", [text, table, *self._daily()])

    def _daily(self) -> Iterator[Chart]:
        table = self._survey.store.columns(Day, ["channel", "date", "lden_db"], self._survey.span)
        traces = []
        for place, channel in enumerate(self.lden):
            own = table["channel"] == channel
            levels_db = dict(zip(table["date"][own], table["lden_db"][own], strict=True))
            if np.isfinite(table["lden_db"][own]).sum() >= 2:
                dates = np.arange(np.datetime64(min(levels_db)), np.datetime64(max(levels_db)) + 1).astype(str).tolist()
                traces.append(line(channel, dates, [levels_db.get(each) for each in dates], colour(place)))
        if traces:
            yield Chart(
                "Lden of each day.",
                date_axis(self._survey.facts.time_zone, self._survey.days),
                axis("Lden", "dB"),
                traces,
                None,
                {"height": 300},
            )


def variability(survey: Survey) -> Section:
    text = (
        "Variability is the real spread of the sound, which more measurements do not reduce. The random uncertainty of "
        "the measurement is given beside it, and has been subtracted from it."
    )
    charts = [chart for name in survey.detailed for chart in _budget_chart(survey, name)]
    return Section("Variability", [text, *charts, *_screening(survey)])


def _budget_chart(survey: Survey, channel: str) -> Iterator[Chart]:
    frequencies_hz, budgets = survey.frequencies_hz(channel), [budget_of(tone) for tone in survey.tones[channel]]
    if any(each.total_db is not None for each in budgets):
        curves = {label: [asdict(each)[name] for each in budgets] for name, label in _PARTS.items()}
        styles = {"total": ("#222", "dash"), _PARTS["uncertainty_db"]: (GREY, "dot")}
        yield Chart(
            f"What makes the level at microphone {channel} vary from shot to shot.",
            frequency_axis(frequencies_hz),
            axis("Standard deviation", "dB", rangemode="tozero"),
            [
                line(label, frequencies_hz, curve, *styles.get(label, (colour(place), "solid")))
                for place, (label, curve) in enumerate(curves.items())
                if label != "observed" and any(each is not None for each in curve)
            ],
            Table("", ["dB at Hz", *hertz(frequencies_hz)], [[label, *curve] for label, curve in curves.items()]),
            {"height": 300},
        )


def _screening(survey: Survey) -> Iterator[str | Table | Chart]:
    days = [day for day in screenings(survey.store, survey.span, survey.facts) if survey.includes(day[0])]
    if not days:
        yield "No meter was validated for faults: that needs six daytime hours of levels on one day."
        return
    headings = ["Microphone", "Days", "LAeq (dB)", "Spread of minutes (dB)", "Spread of hours (dB)", "Suspect days"]
    caption = "Screening of the meters by day; medians. A meter whose minutes vary far more than its hours is suspect."
    yield Table(caption, headings, screening_rows(days), remarks=1)
    traces, all_days = [], [each for _, _, each in days]
    for name, suspect, ink in (("a day at one microphone", False, colour(0)), ("suspect", True, colour(5))):
        points = np.array([astuple(each)[1:3] for each in all_days if (each.verdict != "normal") == suspect])
        if len(points):
            traces.append(trace(name, *map(plain, points.T), mode="markers", marker={"color": ink, "size": 5}))
    if found := trend(all_days):
        ends_db = np.quantile([each.laeq_db for each in all_days if each.verdict == "normal"], [0, 1])
        traces.append(line("trend", plain(ends_db), found[0] * ends_db + found[1], "#222") | {"mode": "lines"})
    y = axis("Standard deviation of the minutes", "dB", rangemode="tozero")
    yield Chart("Spread against level.", axis("Daytime LAeq", "dB"), y, traces, None, {"height": 300})

"""How complete and how trustworthy the record is."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from daemon.modelling.learning.observations import Tone
from daemon.outputs.report.blocks import (
    Cell,
    Chart,
    Section,
    Table,
    Trace,
    axis,
    cell_text,
    colour,
    date_axis,
    duration_text,
    hertz,
    line,
    plain,
    trace,
    utc,
)
from daemon.outputs.report.survey import Survey
from daemon.records import Alert, Calibration, Check, Gap, Transmission
from daemon.storage.store.columns import Columns, Span
from propagation.site.inputs import DAY_S, Floats

_MOST_ROWS = 12
_OUTCOMES = {"measured": colour(0), "below the noise": colour(4), "not usable": colour(1)}
_CHECKS = {
    "charge_injection": "charge injection",
    "neighbours": "against its neighbours",
    "source": "source, before the shot",
    "source_tone": "source, each tone",
}


def outcomes(tones: Sequence[Tone]) -> tuple[int, int, int]:
    """How many were measured, below the noise and not usable."""
    counts = sum((Counter(tone.statuses) for tone in tones), Counter[str]())
    return counts.pop("measured", 0), counts.pop("below_noise", 0), counts.total()


def shares_pct(tones: Sequence[Tone]) -> list[float]:
    counts = outcomes(tones)
    return [100 * count / sum(counts) for count in counts]


def completeness(survey: Survey) -> Section:
    blocks: list[str | Table | Chart] = []
    for name in survey.detailed:
        columns = hertz(survey.frequencies_hz(name))
        shares = dict(
            zip(_OUTCOMES, zip(*(shares_pct([tone]) for tone in survey.tones[name]), strict=True), strict=True)
        )
        blocks.append(
            Chart(
                f"What became of the tones at microphone {name}.",
                axis("Frequency", "Hz", type="category"),
                axis("Share of the shots", "%", range=[0, 100]),
                [
                    trace(outcome, columns, plain(shares[outcome]), type="bar", marker={"color": ink})
                    for outcome, ink in _OUTCOMES.items()
                ],
                Table("", ["% at Hz", *columns], [[outcome, *values] for outcome, values in shares.items()]),
                {"barmode": "stack", "height": 280},
            )
        )
    faults = sum((Counter(tone.statuses) for tones in survey.tones.values() for tone in tones), Counter[str]())
    reasons = [
        f"{status.replace('_', ' ')} ({cell_text(count)})"
        for status, count in faults.most_common()
        if status not in ("measured", "below_noise")
    ]
    if reasons:
        blocks.append(
            f"Tones that were not usable are left out of all statistics. At all microphones: {', '.join(reasons)}."
        )
    slots = survey.store.columns(Transmission, ["status", "reason"], survey.span)
    if counts := Counter(zip(slots["status"], slots["reason"], strict=True)):
        common = counts.most_common(_MOST_ROWS)
        common += [(("other", None), rest)] if (rest := counts.total() - sum(count for _, count in common)) else []
        rows = [[status, reason or "", count, 100 * count / counts.total()] for (status, reason), count in common]
        caption = "The slots of the schedule while the station ran."
        blocks.append(Table(caption, ["Shot", "Why", "Slots", "Share (%)"], rows, labels=2))
    return Section("Share of shots measured", blocks)


def assurance(survey: Survey) -> Section:
    return Section(
        "Checks, calibrations and gaps", [*_checks(survey), _calibrations(survey), *_gaps(survey), _alerts(survey)]
    )


def _checks(survey: Survey) -> Iterator[str | Table | Chart]:
    rows: list[list[Cell]] = []
    traces: list[Trace] = []
    for check in survey.store.distinct(Check, "check", survey.span):
        table = survey.store.columns(Check, ["time_s", "channel", "status", "deviation_db"], survey.span, check=check)
        for channel in dict.fromkeys(table["channel"]):
            own = {name: values[table["channel"] == channel] for name, values in table.items()}
            counts, known = Counter(own["status"]), np.isfinite(own["deviation_db"])
            largest_db = _largest(own["deviation_db"][known]) if known.any() else None
            passed = counts["passed"] + counts["baseline"]
            rows.append(
                [_CHECKS.get(check, check), channel, passed, counts["failed"], counts["inconclusive"], largest_db]
            )
            if check in ("charge_injection", "source") and known.any():
                name = "source" if check == "source" else channel
                traces.append(line(name, *_daily_largest(own), "#222" if check == "source" else colour(len(traces))))
    if not rows:
        yield "No automatic check was made."
        return
    headings = ["Check", "Microphone", "Passed", "Failed", "Inconclusive", "Largest deviation (dB)"]
    yield Table("Automatic checks, each against its baseline.", headings, rows, labels=2)
    if any(len(each["x"]) > 1 for each in traces):
        caption = "Each day's largest deviation of the source, and of each microphone under charge injection."
        y = axis("Deviation from the baseline", "dB")
        yield Chart(caption, date_axis("UTC", survey.days), y, traces, None, {"height": 300})


def _largest(values: Floats) -> float:
    return float(values[np.abs(values).argmax()])


def _daily_largest(checks: Columns) -> tuple[list[str], list[float | None]]:
    known = np.isfinite(checks["deviation_db"])
    days, values = checks["time_s"][known] // DAY_S, checks["deviation_db"][known]
    order = np.argsort(np.abs(values))
    largest = dict(zip(days[order].tolist(), values[order].tolist(), strict=True))
    every_day = range(int(days.min()), int(days.max()) + 1)
    return [utc(day * DAY_S)[:10] for day in every_day], [largest.get(day) for day in every_day]


def _calibrations(survey: Survey) -> str | Table:
    """Also shows the last calibration before the span and the first after it, because they validate its two ends."""
    every = sorted((entry.record for entry in survey.store.all(Calibration)), key=lambda each: each.time_s)
    start_s, end_s = survey.span
    before = {each.channel: each for each in every if each.time_s < start_s}
    after = {each.channel: each for each in reversed(every) if each.time_s >= end_s}
    shown = [
        each
        for each in every
        if start_s <= each.time_s < end_s or each in (before.get(each.channel), after.get(each.channel))
    ]
    rows = [
        [utc(each.time_s), each.channel, each.status]
        + [cell_text(value, 2) for value in (each.nominal_db, each.level_db, each.deviation_db, each.drift_db)]
        for each in shown
        if survey.includes(each.channel)
    ]
    if not rows:
        return "No calibration with a sound calibrator is on record."
    headings = ["Time (UTC)", "Microphone", "Result", "Calibrator (dB)", "Read (dB)", "Deviation (dB)", "Drift (dB)"]
    return Table("Calibrations, with the nearest before and after the span.", headings, rows, labels=3)


def _gaps(survey: Survey) -> Iterator[str | Table]:
    start_s, end_s = survey.span
    table = survey.store.columns(Gap, ["time_s", "source", "cause", "duration_s"], Span(end_s=end_s))
    # A gap counts with the part that lies within the span, even if it began before.
    from_s = np.maximum(table["time_s"], start_s)
    lengths_s = np.minimum(table["time_s"] + np.maximum(table["duration_s"], 0), end_s) - from_s
    groups = defaultdict(list)
    for row in np.flatnonzero((lengths_s > 0) | (table["time_s"] >= start_s)):
        groups[table["source"][row], table["cause"][row].replace("_", " ")].append((lengths_s[row], from_s[row]))
    if not groups:
        yield "No gap was recorded."
        return
    rows = [
        [*key, len(gaps), duration_text(sum(each for each, _ in gaps)), duration_text(max(gaps)[0]), utc(max(gaps)[1])]
        for key, gaps in sorted(groups.items())
    ]
    yield Table(
        "Gaps in the record.", ["Data", "Cause", "Gaps", "In all", "Longest", "which began (UTC)"], rows, labels=2
    )


def _alerts(survey: Survey) -> str | Table:
    start_s, end_s = survey.span
    table = survey.store.columns(Alert, ["time_s", "alert", "subject", "state"], Span(end_s=end_s))
    since_s: dict[tuple[str, str], float] = {}
    episodes = defaultdict(list)
    for time_s, alert, subject, state in zip(*table.values(), strict=True):
        if state == "raised":
            since_s.setdefault((alert, subject), max(time_s, start_s))
        elif (raised_s := since_s.pop((alert, subject), None)) is not None and time_s >= start_s:
            episodes[alert, subject].append(time_s - raised_s)
    for key, raised_s in since_s.items():
        episodes[key].append(max(survey.end_s - raised_s, 0))
    rows = [
        [
            alert.replace("_", " "),
            subject,
            len(each),
            duration_text(sum(each)),
            "raised" if (alert, subject) in since_s else "cleared",
        ]
        for (alert, subject), each in sorted(episodes.items())
    ]
    headings = ["Alert", "About", "Times", "In all", "At the end"]
    return Table("Alerts.", headings, rows, labels=2, remarks=1) if rows else "No alert was raised."

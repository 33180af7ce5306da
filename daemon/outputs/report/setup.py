"""The set-up that the station had in each span of time, and its changes."""

from collections.abc import Iterator
from itertools import groupby

from daemon.config.changes import Change, value_text
from daemon.config.snapshot import Tables
from daemon.outputs.report.blocks import Cell, Section, Table, utc
from daemon.outputs.report.survey import Survey
from daemon.storage.history.history import is_unknown
from daemon.storage.history.setup import Setup, effect_of

# These sections have no effect on a result, and a report is often passed on to others.
_NOT_SHOWN = ("influxdb", "mqtt", "notify", "page", "alerts", "storage", "archive")
_MOST_CHANGES_AT_A_TIME = 40
_EFFECTS = ("geometry", "name", "calibration", "other")


def section(survey: Survey) -> Section:
    blocks: list[str | Table] = []
    # Set-ups that differ only in keys that are not shown here are described once.
    setups = survey.history.within(survey.measured_span)
    for description, group in groupby(setups, lambda pair: list(_description(survey, pair[1]))):
        spans = [span for span, _ in group]
        blocks += [f"From {utc(spans[0].start_s)} to {utc(spans[-1].end_s)} UTC: {description[0]}", *description[1:]]
    return Section("Set-up", [*blocks, *_changes(survey)])


def cautions(part: Survey) -> Iterator[str]:
    """What the reader must know about the results of a part, which are pooled."""
    history, span = part.history, part.measured_span
    changes = (
        (time_s, change)
        for time_s, change in history.changes(span)
        if effect_of(change) == "calibration" and (change.names[0] != "microphones" or _matters(part, time_s, change))
    )
    if times := dict.fromkeys(utc(time_s) for time_s, _ in changes):
        yield (
            f"The calibration changed at {', '.join(times)} UTC; see Set-up. Each result has the calibration of its "
            "time, and the figures here combine them."
        )
    if part.receivers and any(setup.tables is None for _, setup in history.within(span)):
        yield "The distances and heights are not known for certain for some or all of this time; see Set-up."


def _matters(part: Survey, time_s: float, change: Change) -> bool:
    return part.history.at(time_s).counts_in(change.item or "", part.includes)


def _description(survey: Survey, setup: Setup) -> Iterator[str | Table]:
    yield " ".join(_sentences(setup))
    rows: list[list[Cell]] = []
    for name, each in setup.microphones.items():
        path = setup.facts.paths.get(name)
        if survey.includes(name) or each.get("role") in ("monitor", "reference"):
            place = (
                (path.distance_m, path.receiver_height_m) if path else (each.get("distance_m"), each.get("height_m"))
            )
            scale = f"{each['full_scale_db']:g}" if "full_scale_db" in each else None
            has_correction = ("yes" if each.get("correction") else "no") if setup.tables else None
            rows.append([name, each.get("role"), each.get("input"), *map(_length, place), scale, has_correction])
    if rows:
        headings = ["Microphone", "Role", "Input", "Distance (m)", "Height (m)", "Full scale (dB)", "Correction"]
        yield Table("The microphones.", headings, rows, labels=2, remarks=1)
    equipment = [
        [name, table.get("serial_number"), table.get("certificate")]
        for name, table in _equipment(setup.tables or {})
        if table.get("serial_number") or table.get("certificate")
    ]
    if equipment:
        yield Table("Serial numbers and certificates.", ["Equipment", "Serial number", "Certificate"], equipment, 3)


def _length(length_m: float | None) -> str | None:
    return None if length_m is None else f"{round(length_m, 2):.10g}"


def _sentences(setup: Setup) -> Iterator[str]:
    if is_unknown(setup):
        yield "the set-up is not known, because no config of this time was stored."
        return
    if setup.tables is None:
        yield (
            "the set-up is not known for certain, because no config of this time was stored. The distances and "
            "heights are assumed to be the nearest ones on record."
        )
        return
    yield f"station {setup.facts.station}."
    if path := setup.tables.get("path"):
        yield (
            f"The path is {_length(path.get('distance_m'))} m long, toward {value_text(path.get('bearing_deg'))}°, "
            f"from a {path.get('source_shape')} source at a height of {_length(path.get('source_height_m'))} m."
        )
    if setup.origin == "archive":
        yield "This set-up was read from the archive."
    if setup.corrections:
        yield f"The results were corrected afterwards: {setup.corrections}."


def _equipment(tables: Tables) -> Iterator[tuple[str, Tables]]:
    for each in tables.get("microphones", []):
        yield f"Microphone {each['name']}", each
    for name, key in (("Loudspeaker", "source"), ("Calibrator", "calibration"), ("Sound card", "audio")):
        yield name, tables.get(key, {})
    for each in tables.get("weather", {}).get("instruments", []):
        yield f"Weather instrument {each['name']} ({each['model']})", each


def _changes(survey: Survey) -> Iterator[str | Table]:
    shown = (pair for pair in survey.history.changes(survey.measured_span) if pair[1].names[0] not in _NOT_SHOWN)
    rows: list[list[Cell]] = []
    for time_s, group in groupby(shown, lambda pair: pair[0]):
        changes = sorted((change for _, change in group), key=lambda each: _EFFECTS.index(effect_of(each)))
        time = utc(time_s) + (" or later" if survey.history.at(time_s).clock_trusted is False else "")
        rows += [
            [time, effect_of(each), each.key, value_text(each.old), value_text(each.new)]
            for each in changes[:_MOST_CHANGES_AT_A_TIME]
        ]
        if rest := changes[_MOST_CHANGES_AT_A_TIME:]:
            rows.append([time, effect_of(rest[0]), f"{len(rest)} more keys", None, None])
    if rows:
        yield Table("Changes of the set-up.", ["Time (UTC)", "Kind", "Key", "Before", "After"], rows, labels=5)
    else:
        yield "No change of the set-up is on record for this span."

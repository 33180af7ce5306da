"""Rewrites the generated part of each reference page from the code. Run it with `make docs`."""

import json
from datetime import time
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

from pydantic.fields import FieldInfo

from daemon.config.base import Secret
from daemon.config.loading import subsection, walk_sections
from daemon.config.schema import Config
from daemon.outputs.publish.line_protocol import tag_names
from daemon.records import RECORD_TYPES
from daemon.station.live import JOB_ALERTS
from daemon.station.services import SERVICES
from daemon.storage.store.tables import value_type

MARKER = "<!-- The rest of this page is written by `make docs`. -->\n"
_BOUNDS = {"ge": "≥", "gt": ">", "le": "≤"}
_INFLUX_TYPES = {float: "float", int: "integer", bool: "boolean", str: "string"}


def table(headers: list[str], rows: list[list[str]]) -> str:
    lines = [headers, ["---"] * len(headers), *rows]
    return "".join(f"| {' | '.join(' '.join(cell.split()) for cell in line)} |\n" for line in lines)


def _words(field: FieldInfo) -> str:
    choices = get_args(field.annotation) if get_origin(field.annotation) is Literal else ()
    return ", ".join(f"`{word}`" for word in choices)


def _default(field: FieldInfo) -> str:
    if field.is_required():
        return "required"
    if field.default == list(RECORD_TYPES):
        return "all"
    value: Any = f"{field.default:%H:%M}" if isinstance(field.default, time) else field.default
    return "" if value is None else f"`{json.dumps(value)}`"


def _allowed(field: FieldInfo) -> str:
    bounds = [
        f"{sign} {getattr(rule, name):g}"
        for rule in field.metadata
        for name, sign in _BOUNDS.items()
        if hasattr(rule, name)
    ]
    return _words(field) or ", ".join(bounds)


def configuration() -> str:
    sections = dict(walk_sections())
    text = ""
    for name, section in sections.items():
        if section in (Config, Secret):
            continue
        parent, _, key = name.rpartition(".")
        is_list = get_origin(sections[parent].model_fields[key].annotation) is list
        rows = [
            [f"`{key}`", _default(field), _allowed(field), field.description or ""]
            for key, field in section.model_fields.items()
            if subsection(field.annotation) in (None, Secret)
        ]
        heading = f"[[{name}]]" if is_list else f"[{name}]"
        text += f"\n### `{heading}`\n\n{table(['Key', 'Default', 'Allowed', 'Meaning'], rows)}"
    return text


def alerts() -> str:
    declared = [*(alert for entry in SERVICES for alert in entry.service.alert_types), *JOB_ALERTS]
    rows = sorted([f"`{alert.name}`", alert.meaning, alert.action] for alert in set(declared))
    return f"\n## Alerts and what to do\n\n{table(['`alert`', 'Meaning', 'What to do'], rows)}"


def records() -> str:
    text = "\n## Kinds\n"
    for kind, record_type in RECORD_TYPES.items():
        rows = []
        for name, field in record_type.model_fields.items():
            influx = (
                "tag"
                if name in tag_names(record_type)
                else "not sent, nor to MQTT"
                if name in record_type.documents
                else _INFLUX_TYPES.get(
                    value_type(field), "a float for each band" if name.startswith("band_") else "not sent"
                )
            )
            meaning = ". ".join(filter(None, [_words(field), field.description]))
            if name != "time_s":
                rows.append([f"`{name}`", influx, meaning])
        topic = "/".join(["farfield/{station}", kind, *(f"{{{name}}}" for name in record_type.key)])
        about = " ".join((record_type.__doc__ or "").split())
        writers = dict.fromkeys(each.service.name for each in SERVICES if record_type in each.service.record_types)
        text += f"\n### {kind}\n\n{about}\n\nTopic: `{topic}`. Written by: {', '.join(writers) or 'any service'}.\n\n"
        text += table(["Name", "In InfluxDB", "Meaning"], rows)
    return text


def pages() -> dict[Path, str]:
    """Each page as it should be."""
    generated = {"configuration.md": configuration(), "records.md": alerts() + records()}
    paths = {Path(__file__).with_name(name): text for name, text in generated.items()}
    return {path: path.read_text().partition(MARKER)[0] + MARKER + text for path, text in paths.items()}


if __name__ == "__main__":
    for path, text in pages().items():
        path.write_text(text)

"""The differences between two configs, key by key. It needs no list of keys, so it also covers those added later."""

import json
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from typing import Any

from daemon.config.loading import walk_sections
from daemon.config.snapshot import Tables, plain

_LONGEST_VALUE = 200


@dataclass(frozen=True)
class Change:
    """`key` is for people, such as `microphones[far].height_m`. `names` is the same without the brackets.

    `item` is the text in the first brackets. A value is None if it was not given.
    """

    key: str
    names: tuple[str, ...]
    item: str | None
    old: Any
    new: Any

    def __str__(self) -> str:
        if isinstance(self.old, dict) or isinstance(self.new, dict):
            return f"{self.key} {'added' if self.old is None else 'removed' if self.new is None else 'changed'}"
        return f"{self.key} from {value_text(self.old)} to {value_text(self.new)}"


def changes_between(old: Tables, new: Tables) -> list[Change]:
    """A key that one side lacks counts with its default. So an upgrade that adds a key changes nothing."""
    return list(_compare(Change("", (), None, old, new)))


def value_text(value: Any) -> str:
    if value is None:
        return "none"
    text = f"{value:.10g}" if type(value) is float else value
    text = text if isinstance(text, str) else json.dumps(value, ensure_ascii=False)
    return text if len(text) <= _LONGEST_VALUE else f"{text[:_LONGEST_VALUE]}…"


def _compare(at: Change) -> Iterator[Change]:
    old, new = at.old, at.new
    if old == new:
        return
    if isinstance(old, dict) and isinstance(new, dict):
        for name in old | new:
            names = (*at.names, name)
            values = (each[name] if name in each else _default(names) for each in (old, new))
            yield from _compare(Change(f"{at.key}.{name}".lstrip("."), names, at.item, *values))
    elif _are_tables(old) and _are_tables(new):
        for label, one, other in _pairs(old or [], new or []):
            yield from _compare(Change(f"{at.key}[{label}]", at.names, at.item or label, one, other))
    else:
        yield at


def _are_tables(value: Any) -> bool:
    return value is None or (isinstance(value, list) and all(isinstance(each, dict) for each in value))


def _pairs(old: list[Tables], new: list[Tables]) -> Iterator[tuple[str, Tables | None, Tables | None]]:
    """Match the tables of two lists by their labels. A microphone with a new name is recognised by its input."""
    before, after = _labelled(old), _labelled(new)
    gone = {each["input"]: label for label, each in before.items() if label not in after and "input" in each}
    for label, table in after.items():
        old_label = label if label in before else gone.get(table.get("input"), label)
        yield label, before.pop(old_label, None), table
    for label, table in before.items():
        yield label, table, None


def _labelled(tables: list[Tables]) -> dict[str, Tables]:
    for key in ("name", "frequency_hz"):
        labelled = {value_text(each[key]): each for each in tables if key in each}
        if len(labelled) == len(tables):
            return labelled
    return {str(number): each for number, each in enumerate(tables, 1)}


@cache
def _default(names: tuple[str, ...]) -> Any:
    section = dict(walk_sections()).get(".".join(names[:-1]))
    field = section.model_fields.get(names[-1]) if section else None
    return None if field is None or field.is_required() else plain(field.get_default(call_default_factory=True))

"""Changes a config file and keeps its comments and its layout."""

import difflib
import os
import re
import tomllib
from collections.abc import Callable, Sequence
from functools import reduce
from operator import getitem
from pathlib import Path
from typing import Any, NamedTuple

import tomlkit
from tomlkit.exceptions import TOMLKitError
from tomlkit.items import Array, Comment, InlineTable, Table, Whitespace

from acquisition.text import detect_encoding
from daemon.config.loading import load_config, validate_tables
from daemon.config.schema import Config
from daemon.errors import StationError
from daemon.storage.archive.items import write_durably

# The way to a key, such as ("microphones", 0, "input"), and its new value. None removes the key.
Edits = dict[tuple[str | int, ...], Any]

_MOST_IN_A_LINE = 4
BACKUP_FILE = "config-before-commissioning.toml"


class Change(NamedTuple):
    before: bytes
    after: bytes
    config: Config
    lines: list[str]  # the removed and the added ones


class ConfigFile:
    """`adapt` is applied to each config that is read. The first change leaves the old file in `backup_dir`."""

    def __init__(self, path: Path, backup_dir: Path, adapt: Callable[[Config], Config] = lambda config: config) -> None:
        self.path, self._adapt, self._backup = path, adapt, backup_dir / BACKUP_FILE
        self.config, self._is_backed_up = adapt(load_config(path)), False

    def require_writable(self) -> None:
        if not os.access(self.path, os.W_OK):
            raise StationError(f"this user cannot change {self.path}; see 'Install' in docs/setup.md")

    def prepare(self, edits: Edits) -> Change:
        """Raises StationError if the changed config would have mistakes."""
        before = self.path.read_bytes()
        encoding = detect_encoding(before)
        # A comment may hold bytes of another encoding. They are written back as they were.
        errors = "surrogateescape" if encoding == "utf-8-sig" else "strict"
        old = before.decode(encoding, errors)
        newline = "\r\n" if "\r\n" in old else "\n"
        old = re.sub(r"\r+\n?", "\n", old)
        try:
            document = tomlkit.parse(old)
            for keys, value in edits.items():
                _put(document, keys, value)
            new = document.as_string()
            tables = tomllib.loads(new)
        except (TOMLKitError, LookupError, ValueError) as error:
            raise StationError(f"cannot change {self.path}: {error}. Was it edited meanwhile?") from None
        config = validate_tables(tables, Config, f"with this change, {self.path}", self.path.absolute().parent)
        has_mark = before.startswith("\ufeff".encode())
        after = new.replace("\n", newline).encode(
            "utf-8" if encoding == "utf-8-sig" and not has_mark else encoding, errors
        )
        return Change(before, after, self._adapt(config), _changed_lines(old, new))

    def write(self, change: Change) -> None:
        path = self.path.resolve()
        try:
            if path.read_bytes() != change.before:
                raise StationError(f"{self.path} was edited meanwhile, so it is left as it is")
            if not self._is_backed_up:
                self._backup.touch(mode=0o600)  # It may hold secrets.
                write_durably(self._backup, change.before)
                self._is_backed_up = True
            _replace(path, change.after)
        except OSError as error:
            raise StationError(f"cannot write {error.filename or self.path}: {error.strerror}") from None
        self.config = change.config


def _replace(path: Path, content: bytes) -> None:
    """Replace the file in one step, unless that would change its owner or the folder does not allow it."""
    partial, old = path.with_name(f".{path.name}.partial"), path.stat()
    try:
        partial.touch(mode=0o600)
        write_durably(partial, content)
        os.chown(partial, old.st_uid, old.st_gid)
        partial.chmod(old.st_mode)
        partial.replace(path)
    except PermissionError:
        write_durably(path, content)
    finally:
        if partial.exists():
            partial.unlink()


def _put(document: Any, keys: Sequence[str | int], value: Any) -> None:
    *way, last = keys
    table = document
    for key in way:
        table = table[key]
    old_keys = list(table)
    if value is None:
        table.pop(last, None)
    elif last not in table:
        _add(table, str(last), _item(value, table))
    elif isinstance(value, dict):
        for key, inner in value.items():
            _put(table, (last, key), inner)
    elif table[last] != value:
        table[last] = _item(value, table)
    if isinstance(table, InlineTable) and way and list(table) != old_keys:
        reduce(getitem, way[:-1], document)[way[-1]] = _evenly_spaced(table)


def _evenly_spaced(table: InlineTable) -> Any:
    pairs = ", ".join(f"{key.as_string().strip()} = {item.as_string()}" for key, item in table.value.body if key)
    return tomlkit.value(f"{{ {pairs} }}")


def _add(table: Any, key: str, item: Any) -> None:
    """The comments at the end of a table are about the next one, so they must stay at the end."""
    body, ending = table.value.body if isinstance(table, Table) else [], list[Any]()
    while body and isinstance(body[-1][1], Comment | Whitespace):
        ending.insert(0, body.pop())
    table[key] = item
    body += ending


def _item(value: Any, parent: Any) -> Any:
    if isinstance(value, dict):
        has_heading = isinstance(parent, Table) and not parent.is_super_table()
        table = tomlkit.table() if has_heading else tomlkit.inline_table()
        table.update({key: _item(inner, table) for key, inner in value.items()})
        return table
    item = tomlkit.item(value)
    return item.multiline(True) if isinstance(item, Array) and len(item) > _MOST_IN_A_LINE else item


def _changed_lines(old: str, new: str) -> list[str]:
    """Of the unchanged lines only a table's heading and name are shown, since others may hold secrets."""
    shown: list[str] = []
    heading: list[str] = []
    for line in difflib.ndiff(old.splitlines(), new.splitlines()):
        text = line[2:].strip()
        if line[0] in "+-" and text:
            shown, heading = [*shown, *heading, line], []
        elif line[0] == " " and re.match(r"\[+[a-z_.]+\]", text):
            heading = [line]
        elif line[0] == " " and heading and re.match(r"name\s*=", text):
            heading.append(line)
    return [line.encode(errors="replace").decode() for line in shown]

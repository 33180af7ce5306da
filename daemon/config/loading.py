"""Reading a config or a scenario, with messages that name the key and what was expected."""

import re
import tomllib
import unicodedata
from collections.abc import Iterator
from pathlib import Path
from typing import Any, TypeVar, get_args

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from acquisition.text import detect_encoding
from daemon.config.base import Secret, Section
from daemon.config.data_dir import MAX_CONFIG_BYTES
from daemon.config.schema import Config
from daemon.config.suggestions import did_you_mean
from daemon.errors import StationError

S = TypeVar("S", bound=Section)

_UNDECODED = "\N{REPLACEMENT CHARACTER}"
_SECRET_KEYS = {"password", "token"}
_EXPECTED_BY_ERROR = {
    "model_type": "a table, as [section]",
    "list_type": "a list, or for a table [[double brackets]]",
    "int_type": "a whole number",
    "float_type": "a number",
    "string_type": "text in quotes",
    "path_type": "a path in quotes",
}


def load_config(path: Path) -> Config:
    return load_toml(path, Config)


def load_toml(path: Path, root: type[S]) -> S:
    return validate_tables(read_tables(path), root, str(path), path.absolute().parent)


def validate_tables(tables: dict[str, Any], root: type[S], source: str, folder: Path = Path()) -> S:
    """`source` names the tables in error messages. Relative paths in them start from `folder`."""
    try:
        return root.model_validate(tables, context={"folder": folder})
    except ValidationError as error:
        lines = [f"  {_explain(problem, root)}" for problem in error.errors()]
        raise StationError("\n".join([f"{source} has mistakes:", *lines])) from None


def subsection(annotation: Any) -> type[Section] | None:
    """The section inside a field's type, which may be optional or a list."""
    if isinstance(annotation, type) and issubclass(annotation, Section):
        return annotation
    return next(filter(None, map(subsection, get_args(annotation))), None)


def walk_sections(section: type[Section] = Config, at: str = "") -> Iterator[tuple[str, type[Section]]]:
    """Every section with its dotted name."""
    yield at, section
    for key, field in section.model_fields.items():
        if (inner := subsection(field.annotation)) and section is not Secret:
            yield from walk_sections(inner, f"{at}.{key}".lstrip("."))


def read_tables(path: Path) -> dict[str, Any]:
    """Parse the file. Invalid UTF-8 is accepted in comments, because a comment cannot change the result."""
    text = _read_text(path)
    try:
        tables = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise StationError(f"{path} is not valid TOML: {error}{_likely_cause(text, str(error))}") from None
    except RecursionError:
        raise StationError(f"{path} is nested too deeply to be a config file") from None
    if _UNDECODED in text and _UNDECODED in str(tables):
        found = re.search(f"^[^#\n]*{_UNDECODED}", text, re.MULTILINE)
        line = text.count("\n", 0, found.start() if found else text.index(_UNDECODED)) + 1
        raise StationError(f"{path}, line {line}: this is not UTF-8 text; save the file as UTF-8")
    return tables


def _likely_cause(text: str, error: str) -> str:
    """A hint for a TOML error caused by a word processor's character, a wrong encoding or a decimal comma."""
    place = re.search(r"at line (\d+), column (\d+)", error)
    if place is None:
        return ""
    line, column = text.split("\n")[int(place[1]) - 1], int(place[2]) - 1
    character = line[column : column + 1]
    if character == _UNDECODED:
        return "; save the file as UTF-8"
    if not character.isascii():
        return f"; the character there is {unicodedata.name(character, 'not ASCII')}, so type it again"
    return "; write decimals with a point" if re.fullmatch(r"\d,\d", line[column - 1 : column + 2]) else ""


def _read_text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_CONFIG_BYTES + 1)
    except OSError as error:
        raise StationError(f"cannot read {path}: {error.strerror}") from None
    if len(data) > MAX_CONFIG_BYTES:
        raise StationError(f"{path} is over 1 MB, too large for a config file")
    text = data.decode(detect_encoding(data), errors="replace")
    if "\0" in text:
        raise StationError(f"{path} is not UTF-8 text; save the file as UTF-8")
    return re.sub(r"\r+\n?", "\n", text)


def _explain(problem: ErrorDetails, root: type[Section]) -> str:
    location, kind = problem["loc"], problem["type"]
    key = "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in location).lstrip(".")
    names = [part for part in location if isinstance(part, str)]
    if kind == "value_error":
        return f"{key}: {problem['ctx']['error']}".removeprefix(": ")
    sections = dict(walk_sections(root))
    while ".".join(names[:-1]) not in sections:  # The user chose the last name, such as a microphone's.
        names.pop()
    section = sections[".".join(names[:-1])]
    if kind == "extra_forbidden":
        return f"{key}: unknown key{_suggest(names[-1], section, root)}"
    description = section.model_fields[names[-1]].description
    if kind == "missing":
        return f"{key}: missing. {description or 'This section is required.'}"
    message = problem["msg"].replace("Input should be", "expected")
    if kind in _EXPECTED_BY_ERROR:
        message = f"expected {_EXPECTED_BY_ERROR[kind]}"
    elif kind == "string_pattern_mismatch":
        message = f"expected only letters, digits and separators ({description})"
    # A URL can hold a password or a token.
    is_secret = bool(_SECRET_KEYS.intersection(names)) or "://" in str(problem["input"])
    may_show = not is_secret and not isinstance(problem["input"], dict | list)
    return f"{key}: {message}, not {problem['input']!r}" if may_show else f"{key}: {message}"


def _suggest(key: str, section: type[Section], root: type[Section]) -> str:
    right_sections = [name for name, other in walk_sections(root) if key in other.model_fields and name]
    return (
        did_you_mean(key, section.model_fields)
        or (f"; it belongs in [{'] or ['.join(right_sections)}]" if right_sections else "")
        or f"; expected one of {', '.join(section.model_fields)}"
    )

"""Finds the data folder in a config file, even if the file has errors. This module imports nothing slow."""

import os
import re
import tomllib
from contextlib import suppress
from pathlib import Path

from acquisition.text import detect_encoding
from daemon.errors import StationError

MAX_CONFIG_BYTES = 1_000_000
_QUOTES = "\"'“”„‘’‚«»"  # noqa: RUF001
_KEY = re.compile(rf"(?:^|[\s{{,.\]])[{_QUOTES}]?data[_-]dir[{_QUOTES}]?\s*[=:]\s*(.*)", re.IGNORECASE)
_VALUE = re.compile(rf"""("(?:[^"\\]|\\.)+"|'[^']+')|[{_QUOTES}]*([^{_QUOTES}#,}}]+)""")


def find_data_dir(config_path: Path) -> tuple[list[Path], bool]:
    """Return the data folders that the config names, and whether the result is certain.

    It is certain if the file is valid TOML with a readable `station.data_dir`. Otherwise the folders are guesses.
    """
    try:
        with config_path.open("rb") as file:
            data = file.read(MAX_CONFIG_BYTES)
    except OSError as error:
        raise StationError(f"cannot read {config_path}: {error.strerror}") from None
    encoding, folder = detect_encoding(data), config_path.absolute().parent
    text = _plain(data.decode(encoding, errors="replace"))
    with suppress(ValueError, RecursionError, KeyError, TypeError):
        name = tomllib.loads(text)["station"]["data_dir"]
        if isinstance(name, str) and not {"\N{REPLACEMENT CHARACTER}", "\0"} & set(name):
            return [folder / _expanded(name)], True
    # An editor may have saved the file in Windows-1252.
    names = [name for each in (text, _plain(data.decode("cp1252", errors="replace"))) for name in _names_in(each)]
    return list(dict.fromkeys(folder / _expanded(name) for name in names if "\0" not in name)), False


def _plain(text: str) -> str:
    return re.sub(r"\r+\n?", "\n", text).replace("\0", "").replace("\ufeff", "")


def _names_in(text: str) -> list[str]:
    names = []
    for line in text.splitlines():
        key = _KEY.search(line)
        if key and "#" not in line[: key.start()] and (value := _VALUE.match(key[1])):
            try:
                names.append(tomllib.loads(f"name = {value[1]}")["name"] if value[1] else value[2].strip())
            except ValueError:
                names.append(value[1][1:-1])
    return names


def _expanded(name: str) -> Path:
    name = os.fsdecode(name.encode())  # The operator's locale may be plain ASCII.
    try:
        return Path(name).expanduser()
    except RuntimeError:  # There is no such user.
        return Path(name)

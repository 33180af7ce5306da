"""A config as plain tables. Unlike a `Config`, they can be read and compared whichever version wrote them."""

import os
import re
from contextlib import suppress
from pathlib import Path
from typing import Any

from pydantic import BaseModel
from pydantic_core import to_jsonable_python

from daemon.config.base import Secret
from daemon.config.schema import Config
from daemon.errors import StationError

Tables = dict[str, Any]

MASK = "***"
# The greedy `.*@` also covers a password that holds a slash or an @.
_URL = re.compile(r"(?P<start>.*?://)(?P<user>.*@)?(?P<host>[^/?#]*)(?P<path>[^?#]*)(?P<query>.*)", re.DOTALL)


def public_tables(config: Config) -> Tables:
    """The tables without any secret. The data folder is left out too, because moving it changes nothing."""
    return without_secrets(plain(config))


def private_tables(config: Config) -> Tables:
    """The tables with the present values of all secrets. They are for comparing in memory, never for storing."""
    tables: Tables = plain(config, reveal=True)
    return tables


def without_secrets(tables: Tables) -> Tables:
    masked: Tables = _masked("", tables)
    masked["station"].pop("data_dir", None)
    return masked


def plain(value: Any, *, reveal: bool = False) -> Any:
    """A section or a value in the types of JSON. Keys without a value are left out."""
    if isinstance(value, Secret) and reveal:
        with suppress(StationError):
            return value.reveal("")
    if isinstance(value, Secret) and value.text is not None:
        return MASK
    if isinstance(value, BaseModel):
        return {key: plain(each, reveal=reveal) for key, each in value if each is not None}
    if isinstance(value, dict):
        return {str(key): plain(each, reveal=reveal) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [plain(each, reveal=reveal) for each in value]
    return os.path.realpath(value) if isinstance(value, Path) else to_jsonable_python(value)


def _masked(key: str, value: Any) -> Any:
    if isinstance(value, dict):
        return {name: _masked(name, each) for name, each in value.items()}
    if isinstance(value, list):
        return [_masked(key, each) for each in value]
    if not isinstance(value, str) or key == "name":  # Names are in every record already.
        return value
    if key == "username":  # Some services take their token as the user name.
        return MASK
    if "://" in value and (url := _URL.fullmatch(value)):
        # A path can be a token too. That of a certificate is kept, because it says which certificate is meant.
        path = url["path"] if key == "certificate" or url["path"] in ("", "/") else f"/{MASK}"
        return f"{url['start']}{f'{MASK}@' * bool(url['user'])}{url['host']}{path}{f'?{MASK}' * bool(url['query'])}"
    return f"{MASK}@{value.rpartition('@')[2]}" if key == "rsync" and "@" in value else value

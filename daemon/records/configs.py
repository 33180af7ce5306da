"""The record of the station's set-up."""

from typing import Literal

from daemon.records.base import Record


class StoredConfig(Record):
    """A [config that ran](storage.md#the-history-of-the-set-up) from this time on, without its secrets."""

    kind = "configs"
    documents = ("config", "facts")

    origin: Literal["start", "archive", "assumed"]
    """`start`: the station started with it. The others are for data from before configs were stored. `archive`: it was
    read from archive items, which hold only some sections. `assumed`: the config is not known, and `facts` are the
    nearest that are."""
    clock_trusted: bool | None = None
    """If false, the clock was in doubt at the start. The time is then the end of the earlier data, if there is any."""
    previous_s: float | None = None
    """The time of the record before this one, in seconds since 1970. It shows whether that record has been lost."""
    changed: str | None = None
    """The keys that differ from the config before, separated by commas."""
    corrections: str | None = None
    """The values that `reprocess` has replaced in `config`, and so in the results."""
    config: str | None = None
    """The tables of the config as JSON, with the defaults filled in."""
    facts: str
    """What the analysis derived from the config as JSON, such as each receiver's distance."""

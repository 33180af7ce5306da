"""Records of what the station learns from its shots."""

from daemon.records.base import Record

KINDS: tuple[type[Record], ...] = ()

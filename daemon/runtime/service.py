"""What a service declares about itself: its name, the records that it writes and the alerts that it raises."""

from dataclasses import dataclass
from typing import ClassVar

from daemon.records import Record


@dataclass(frozen=True)
class AlertType:
    """One row of the manual's table of alerts. `meaning` and `action` are Markdown."""

    name: str
    meaning: str
    action: str


class Service:
    """A part of the station's loop. It is registered in `daemon/station/services.py`, and must never block."""

    name: ClassVar[str]  # used in the log and in the `service` alert
    record_types: ClassVar[tuple[type[Record], ...]] = ()
    alert_types: ClassVar[tuple[AlertType, ...]] = ()
    # If true, the service is restarted when records with a wrong time are moved out of the store.
    remembers_records: ClassVar[bool] = False

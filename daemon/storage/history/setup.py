"""One set-up of the station, and how it differs from another."""

import json
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, Self

from daemon.config.changes import Change, changes_between
from daemon.config.schema import Config
from daemon.config.snapshot import Tables, public_tables
from daemon.records import StoredConfig
from daemon.storage.store.site_facts import SiteFacts

Origin = Literal["start", "archive", "assumed"]
Effect = Literal["geometry", "name", "calibration", "other"]

# The sections that an archive item holds. They describe how a recording was made, and have no secret key.
ARCHIVED_SECTIONS = {"station", "audio", "microphones", "path", "source", "power", "shot", "charge_injection", "link"}
_OF_A_PLACE = ("distance_m", "height_m", "east_m", "north_m", "role")
_OF_A_CALIBRATION = (
    "full_scale_db", "correction", "input", "serial_number", "sound_power_db", "directivity_db", "drive_dbfs",
    "compression_db", "powers_at_dbfs",
)  # fmt: skip


@dataclass(frozen=True)
class Setup:
    """The set-up from `time_s` on. `tables` is None if the config is not known; `facts` are then assumed or empty."""

    time_s: float
    origin: Origin
    tables: Tables | None
    facts: SiteFacts
    clock_trusted: bool | None = None
    corrections: str | None = None

    @classmethod
    def of(cls, config: Config, time_s: float, clock_trusted: bool | None = None) -> Self:
        return cls(time_s, "start", public_tables(config), SiteFacts.of(config), clock_trusted)

    @classmethod
    def read(cls, record: StoredConfig) -> Self:
        """Raises ValueError if the record is damaged."""
        tables = json.loads(record.config) if record.config else None
        if tables is not None and not (isinstance(tables, dict) and isinstance(tables.get("microphones"), list)):
            raise ValueError("config holds no microphones")
        facts = SiteFacts.model_validate_json(record.facts)
        return cls(record.time_s, record.origin, tables, facts, record.clock_trusted, record.corrections)

    def record(self, previous: "Setup | None") -> StoredConfig:
        return StoredConfig(
            time_s=self.time_s,
            origin=self.origin,
            clock_trusted=self.clock_trusted,
            previous_s=previous.time_s if previous else None,
            changed=", ".join(each.key for each in self.changes_from(previous)) or None if previous else None,
            corrections=self.corrections,
            config=json.dumps(self.tables) if self.tables else None,
            facts=json.dumps(self.facts.model_dump()),
        )

    @cached_property
    def microphones(self) -> dict[str, Tables]:
        """If the config is not known, these are only the receivers' places."""
        if self.tables is None:
            return {
                name: {"name": name, "distance_m": path.distance_m, "height_m": path.receiver_height_m}
                for name, path in self.facts.paths.items()
            }
        return {each["name"]: each for each in self.tables["microphones"]}

    @property
    def channels(self) -> set[str]:
        """The microphones, and their combinations."""
        return {*self.microphones, *self.facts.paths}

    def counts_in(self, microphone: str, is_chosen: Callable[[str], bool]) -> bool:
        """Whether this microphone's readings are part of the results of a chosen channel."""
        keys = self.microphones.get(microphone, {})
        is_combined = "combined" in keys and is_chosen(keys["combined"])
        return is_chosen(microphone) or is_combined or keys.get("role") in ("monitor", "reference")

    def changes_from(self, old: "Setup") -> list[Change]:
        """Only what is known of both is compared."""
        if self.tables is None or old.tables is None:
            return changes_between(old._outline(), self._outline())
        changes = changes_between(old.tables, self.tables)
        is_whole = self.origin == old.origin == "start"
        return [each for each in changes if is_whole or each.names[0] in ARCHIVED_SECTIONS]

    def has_moved(self, channel: str, old: "Setup") -> bool:
        """Whether the geometry of a microphone that both set-ups have is different."""
        paths = self.facts.paths.get(channel), old.facts.paths.get(channel)
        if all(paths) and paths[0] != paths[1]:
            return True
        if self.tables is None or old.tables is None:
            return False
        references = [name for name, each in self.microphones.items() if each.get("role") == "reference"]
        for change in self.changes_from(old):
            section, key = change.names[0], change.names[-1]
            if effect_of(change) != "geometry":
                continue
            if section == "microphones" and change.item != channel:
                is_affected = change.item in references and any(paths)  # In passive mode, results are relative to it.
            elif key in ("distance_m", "height_m", "receiver_height_m") and len(change.names) == 2:
                is_affected = section == "microphones" and not all(paths)  # A receiver's path was compared above.
            else:
                is_affected = section != "path" or any(paths)
            if is_affected:
                return True
        return False

    def _outline(self) -> Tables:
        """The facts in the form of a config. A receiver's distance and height stand under its own name."""
        paths = self.facts.paths
        return {
            "station": {"name": self.facts.station},
            "microphones": [
                {"name": name, "distance_m": path.distance_m, "height_m": path.receiver_height_m}
                for name, path in paths.items()
            ],
            "path": {"source_height_m": next((path.source_height_m for path in paths.values()), None)},
        }


def effect_of(change: Change) -> Effect:
    """What a change means for the results. Any key of `[path]` is geometry, unless it only describes the surface."""
    section, key = change.names[0], change.names[-1]
    if key == "name" and section in ("station", "microphones"):
        return "name"
    if key.endswith(("latitude_deg", "longitude_deg")):  # A position may be typed later, without anything moving.
        return "other" if None in (change.old, change.new) else "geometry"
    if section == "path":
        is_surface = any(name == "ground" or name.startswith("winter") for name in change.names)
        return "other" if is_surface and key != "elevation_m" else "geometry"
    if key == "serial_number" and None in (change.old, change.new):
        return "other"
    if section == "microphones" and key in _OF_A_PLACE:
        return "geometry"
    return "calibration" if section in ("microphones", "source", "audio") and key in _OF_A_CALIBRATION else "other"

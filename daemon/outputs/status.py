"""A station's status, read from its data folder. So it is available whether or not the daemon is running."""

import os
from pathlib import Path
from typing import Any

from daemon.config.changes import changes_between
from daemon.config.loading import load_config
from daemon.config.snapshot import public_tables
from daemon.errors import StationError
from daemon.records import Health, Level, Transmission, Weather
from daemon.records.text import iso_time
from daemon.runtime.alerts import raised_alerts
from daemon.runtime.unstored import ask_for_edits, ask_for_unstored
from daemon.storage.history.history import stored_setups
from daemon.storage.store.backlog import Backlog, known_destinations
from daemon.storage.store.folder import CALIBRATION_FILE, is_in_use, is_locked, is_muted
from daemon.storage.store.store import Store

_FROM_HEALTH = (
    "uptime_s",
    "clock_source",
    "clock_synchronised",
    "clock_trusted",
    "clock_error_s",
    "backlog",
    "awaited_shots",
    "disk_free_gb",
    "store_gb",
)


def open_for_status(path: Path) -> Store:
    """Open the store. If that fails and the running station has an alert to show, return an empty stand-in store."""
    try:
        return Store(path)
    except StationError:
        if ask_for_unstored(path.parent):
            return Store(path, stand_in=True)
        raise


def config_status(store: Store, config_path: Path | None) -> dict[str, Any]:
    """Whether the config file differs from what runs, or ran last, and in which keys. None means not known.

    A running station knows its own file and its secrets. Otherwise the file is compared with the stored config.
    """
    edits = ask_for_edits(store.path.parent)
    if edits and (config_path is None or os.path.realpath(config_path) == edits.file):
        keys = edits.keys
    elif config_path and (setups := stored_setups(store)) and setups[-1].origin == "start" and setups[-1].tables:
        try:
            keys = [each.key for each in changes_between(setups[-1].tables, public_tables(load_config(config_path)))]
        except StationError:
            keys = None
    else:
        return {"awaits_restart": None, "edited_keys": None}
    return {"awaits_restart": keys != [], "edited_keys": keys}


def station_status(store: Store, now_s: float) -> dict[str, Any]:
    """The values that come from the last `health` record are as old as `health_time`."""
    folder, settings = store.path.parent, store.settings()
    level, health, slot = store.last(Level), store.last(Health), store.last(Transmission)
    unstored = ask_for_unstored(folder)
    weather, running = store.last(Weather), unstored is not None or is_in_use(folder)
    next_slot_s = health.time_s + health.next_slot_s if running and health and health.next_slot_s else None
    return {
        "station": settings.get("station"),
        "simulated": settings.get("origin") == "simulated",
        "running": running,
        "page": settings.get("page_url") or None if running else None,
        "muted": is_muted(folder),
        "calibrating": is_locked(folder / CALIBRATION_FILE),
        "levels_age_s": round(now_s - level.time_s - level.duration_s, 1) if level else None,
        "last_weather": iso_time(weather.time_s) if weather else None,
        "last_slot": iso_time(slot.time_s) if slot else None,
        "last_slot_status": slot.status if slot else None,
        "last_slot_reason": slot.reason if slot else None,
        "next_slot": iso_time(round(next_slot_s)) if next_slot_s and next_slot_s > now_s else None,
        "health_time": iso_time(round(health.time_s)) if health else None,
        **{name: getattr(health, name, None) for name in _FROM_HEALTH},
        "set_aside": sum(Backlog(store, name).set_aside() for name in known_destinations(store)),
        "alerts": [
            {
                "alert": each.alert,
                "subject": each.subject,
                "since": iso_time(round(each.time_s)),
                "message": each.message,
            }
            for each in raised_alerts(store, unstored or [])
        ],
    }

"""Works out the set-ups of data from before configs were stored, from the archive and the saved facts."""

import hashlib
import json
import math
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime
from functools import cache
from itertools import pairwise
from pathlib import Path

from daemon.config.path import PathConfig
from daemon.config.site import MicrophoneConfig
from daemon.config.snapshot import without_secrets
from daemon.records import Excess, Gap, Level, Rollup, Transmission, Weather
from daemon.storage.archive.index import ARCHIVE_FOLDER, TIME_FORMAT
from daemon.storage.archive.items import ABOUT_FILE, SUMS_FILE
from daemon.storage.history.setup import Setup
from daemon.storage.store.site_facts import SiteFacts
from daemon.storage.store.store import Store
from daemon.storage.store.tables import POSSIBLE_TIMES_S
from propagation.site.model import Geometry

_MOST_SAMPLED_ITEMS = 1000
_INSTANT_S = 0.0005


def inherited_setups(store: Store | None, archive_roots: Sequence[Path] = ()) -> list[Setup]:
    """The set-ups of all data in a store that has no `configs`, oldest first.

    A config can change only at a restart. So an item's config is certain from the restart before it to the next one.
    """
    saved = SiteFacts.load(store) if store else SiteFacts()
    first_s = _first_time_s(store) if store else None
    if store and first_s is None:
        return []
    own_roots = [store.path.parent / ARCHIVE_FOLDER / state for state in ("local", "copied")] if store else []
    items = _sampled(_item_folders([*own_roots, *archive_roots]), saved)
    if not items:
        return [] if first_s is None else [Setup(first_s, "assumed", None, saved)]
    first_s = min(items[0].time_s, first_s or math.inf)
    restarts_s = _restarts_s(store) if store else []

    def last_restart_s(after_s: float, until_s: float) -> float | None:
        index = bisect_right(restarts_s, until_s)
        return restarts_s[index - 1] if index and restarts_s[index - 1] > after_s else None

    def next_restart_s(after_s: float) -> float | None:
        return next((each for each in restarts_s if each > after_s), None)

    setups = [replace(items[0], time_s=last_restart_s(first_s, items[0].time_s) or first_s)]
    if setups[0].time_s > first_s:
        setups.insert(0, Setup(first_s, "assumed", None, items[0].facts))
    for before, item in pairwise(items):
        if item.changes_from(before):
            from_s = last_restart_s(before.time_s, item.time_s) or item.time_s
            if (until_s := next_restart_s(before.time_s)) and until_s < from_s:
                setups.append(Setup(until_s, "assumed", None, before.facts))
            setups.append(replace(item, time_s=from_s))
    if after_s := next_restart_s(items[-1].time_s):
        setups.append(Setup(after_s, "assumed", None, saved))
    return setups


def _first_time_s(store: Store) -> float | None:
    firsts = (
        next(store.between(kind, *POSSIBLE_TIMES_S), None) for kind in (Excess, Transmission, Level, Rollup, Weather)
    )
    return min((each.time_s for each in firsts if each), default=None)


def _restarts_s(store: Store) -> list[float]:
    """Each time is just before the first audio after a restart."""
    gaps = store.between(Gap, *POSSIBLE_TIMES_S, source="audio", cause="stopped")
    return sorted(each.time_s + each.duration_s - _INSTANT_S for each in gaps)


def _item_folders(roots: Sequence[Path]) -> list[Path]:
    """In the order of time, because an item's name is its time."""
    folders = (folder for root in roots for kind in ("shots", "background") for folder in (root / kind).glob("*/*"))
    return sorted(folders, key=lambda folder: folder.name)


def _sampled(folders: Sequence[Path], saved: SiteFacts) -> list[Setup]:
    """The set-ups of some items, including those on both sides of each change. Reading years of items would be slow."""

    @cache
    def read(index: int) -> Setup | None:
        return _read(folders[index], saved)

    def between(first: int, last: int) -> Iterator[int]:
        one, other = read(first), read(last)
        if last - first > 1 and not (one and other and one.tables == other.tables):
            yield (middle := (first + last) // 2)
            yield from between(first, middle)
            yield from between(middle, last)

    if not folders:
        return []
    sample = [*range(0, len(folders), math.ceil(len(folders) / _MOST_SAMPLED_ITEMS)), len(folders) - 1]
    indices = {*sample, *(index for pair in pairwise(sample) for index in between(*pair))}
    return list(filter(None, map(read, sorted(indices))))


def _read(folder: Path, saved: SiteFacts) -> Setup | None:
    """None if the item is damaged or has just been moved."""
    with suppress(OSError, ValueError, LookupError, TypeError, AttributeError):
        time_s = datetime.strptime(folder.name.partition("-")[0], TIME_FORMAT).replace(tzinfo=UTC).timestamp()
        about = (folder / ABOUT_FILE).read_bytes()
        if hashlib.sha256(about).hexdigest() not in (folder / SUMS_FILE).read_text():
            return None
        tables = without_secrets(json.loads(about)["config"])
        microphones = [MicrophoneConfig.model_validate(each) for each in tables["microphones"]]
        path = PathConfig.model_validate(tables["path"]) if "path" in tables else None
        paths = {
            each.name: Geometry.model_validate(path.to(each), from_attributes=True)
            for each in microphones
            if path and each.role == "receiver"
        }
        own = {"station": tables["station"]["name"], "time_zone": tables["station"]["time_zone"], "paths": paths}
        return Setup(time_s, "archive", tables, saved.model_copy(update=own))
    return None

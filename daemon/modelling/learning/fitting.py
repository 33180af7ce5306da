"""Fitting a site's model on request, from a data folder or from an earlier campaign's table."""

import math
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo, available_timezones

from daemon.config.prediction import SITE_MODEL
from daemon.config.suggestions import one_of
from daemon.errors import StationError
from daemon.modelling.learning.campaign import Reading, read_campaign
from daemon.modelling.learning.training import Training
from daemon.records import Excess, Prediction
from daemon.storage.history.history import SetupHistory
from daemon.storage.store.columns import ColumnStore, Span
from daemon.storage.store.site_facts import SiteFacts
from daemon.storage.store.store import STORE_FILE
from propagation.models.registry import MODELS
from propagation.site.family import fit_tone
from propagation.site.model import SiteModel

# Calls a function with the arguments of each job. The number of measured tones says how much work that is.
JobRunner = Callable[[Callable[..., Any], Sequence[tuple[object, ...]], int], list[Any]]


def _one_by_one(function: Callable[..., Any], jobs: Sequence[tuple[object, ...]], _tones: int) -> list[Any]:
    return [function(*job) for job in jobs]


def fit_store(
    data_dir: Path,
    span: Span,
    base: str | None,
    run_jobs: JobRunner = _one_by_one,
    show_notes: Callable[[dict[str, list[str]]], None] = lambda _: None,
    *,
    across_changes: bool = False,
) -> SiteModel:
    """Without a start or a base model, those of the station's own fits are used. The base "none" means no base.

    `show_notes` is given what the user should know about each microphone's set-up, even if the fit then fails.
    """
    with ColumnStore(data_dir / STORE_FILE) as store:
        facts, last_id = SiteFacts.load(store), store.last_id(Excess)
        if span.start_s == -math.inf:
            span = facts.history(min(span.end_s, store.newest_time_s(Excess) or time.time()))._replace(end_s=span.end_s)
        channels = store.distinct(Excess, "channel", span)
        if base not in (None, "none") and (base == SITE_MODEL or not store.last(Prediction, model=base or "")):
            stored = [name for name in store.distinct(Prediction, "model", span) if name != SITE_MODEL]
            raise StationError(f"--base: expected {' or '.join([*stored, 'none'])}, not {base!r}")
        then, extent = SetupHistory.load(store).facts(span), store.extent(Excess, span)
    base = None if base == "none" else base or facts.base_model
    training = Training(store.path, span, last_id, base, extent[1] if extent else None, across_changes)
    show_notes(training.notes(channels))
    fitted = run_jobs(training.fit_channel, [(name,) for name in channels], last_id)
    return _usable(training.model([tone for tones in fitted for tone in tones], then))


def campaign_reading(
    columns: Mapping[str, str],
    channel: str | None,
    bearing: float | None,
    wind_height_m: float | None,
    time_zone: str | None,
    day_first: bool | None,
    base: str | None,
) -> Reading:
    """Check what the user says about a campaign's table, and fill in the defaults."""
    if bearing is not None and not 0 <= bearing <= 360:
        raise StationError(f"--bearing: expected 0 to 360, not {bearing:g}")
    if wind_height_m is not None and not 0.5 <= wind_height_m <= 300:
        raise StationError(f"--wind-height: expected 0.5 to 300, not {wind_height_m:g}")
    try:
        zone = one_of(time_zone, available_timezones(), "a zone such as Europe/Helsinki") if time_zone else "UTC"
    except ValueError as error:
        raise StationError(f"--time-zone: {error}") from None
    channel, wind_height_m = channel or Reading.channel, wind_height_m or Reading.wind_height_m
    return Reading(channel, ZoneInfo(zone), day_first, bearing, columns, base is not None, wind_height_m)


def fit_campaign(
    file: Path,
    reading: Reading,
    span: Span,
    base: str | None,
    show_note: Callable[[str], None],
    run_jobs: JobRunner = _one_by_one,
) -> SiteModel:
    """`show_note` is given each thing that the user should know about how the table was read."""
    if base is not None and base not in MODELS:
        raise StationError(f"--base: expected {', '.join(MODELS)} or none, not {base!r}")
    campaign = read_campaign(file, reading, span)
    for note in campaign.notes:
        show_note(note)
    jobs = [(*key, shots) for key, shots in campaign.tones.items()]
    tones = run_jobs(fit_tone, jobs, sum(map(len, campaign.tones.values())))
    return _usable(SiteModel(origin=file.name, base_model=base, tones=tones))


def _usable(model: SiteModel) -> SiteModel:
    if not model.fitted:
        fullest = max(model.tones, key=lambda tone: tone.shots - tone.below_noise, default=None)
        raise StationError(f"too little data to fit: {fullest.too_little_data if fullest else 'there are no shots'}")
    return model

"""One archived shot, analysed again. This is what a worker runs."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from pydantic import ValidationError

from daemon.config.schema import Config
from daemon.config.source import SourceConfig
from daemon.errors import StationError
from daemon.measuring.reprocess.archive_search import Found
from daemon.measuring.reprocess.corrections import Corrections
from daemon.measuring.shot.capture import Capture
from daemon.measuring.shot.combined import combined_tones
from daemon.measuring.shot.emission import measured_temperature_c
from daemon.measuring.shot.power_claim import ground_at_monitor_db
from daemon.measuring.shot.reception import hear_sweeps, heard_tones, reception_fields
from daemon.measuring.shot.results import shot_results
from daemon.records import HeardTone, Reception, Record, ShotWeather, Transmission
from daemon.storage.archive.items import Item, read_item
from dsp.decibels import mean_square, power_db
from dsp.delay import Arrival
from dsp.excerpt import Excerpt
from propagation.free_field import free_field_level_db


@dataclass(frozen=True)
class Task:
    """`sent` is for the receiver of a link: the source's record, from the archive or else from the live store."""

    shot: Found
    station: str
    corrections: Corrections
    sent: Found | Transmission | None = None


@dataclass(frozen=True)
class Outcome:
    """With no records and no problem, the receiver of a link has no record that the shot was sent."""

    records: tuple[Record, ...] = ()
    changes: tuple[str, ...] = ()
    problem: str | None = None


def analyse(task: Task) -> Outcome:
    try:
        return _analyse(task)
    except StationError as error:
        return Outcome(problem=str(error))
    except ValidationError as error:
        first = error.errors()[0]
        return Outcome(problem=f"its description is not usable ({'.'.join(map(str, first['loc']))}: {first['msg']})")
    except Exception as error:  # One bad item must not stop the others.
        return Outcome(problem=f"it cannot be analysed ({error!r})")


def recorded_config(about: Mapping[str, Any]) -> Config:
    """The config stored in an item. It has no broker, but a link's config must name one, so a dummy is added."""
    tables = about["config"]
    brokers = [{"name": tables["link"]["broker"], "host": "unused.invalid"}] if "link" in tables else []
    return Config.model_validate(tables | {"mqtt": brokers})


def _analyse(task: Task) -> Outcome:
    item = _read(task.shot)
    recorded = recorded_config(item.about)
    if (recorded.station.name, item.time_s) != (task.station, task.shot.time_s):
        raise StationError(f"it belongs to another time, or to another station than {task.station}")
    sent = _live_transmission(item, task.sent)
    if sent is None or sent.status != "sent":
        return Outcome()
    config = task.corrections.config(recorded)
    audio = _excerpt(item), item.about["start_s"] - item.time_s
    capture = Capture(config, item.time_s, audio, item.about.get("clock_fit"))
    sent = _at_monitor(config, capture, task.corrections.transmission(recorded, sent))
    weather = ShotWeather.model_validate(item.about["weather"]) if item.about["weather"] else None
    if (source := task.corrections.measuring_source(recorded)) and sent.monitor_level_db is not None:
        sent = _with_measured_powers(config, source, capture, sent, weather)
    live = {each["channel"]: each for each in item.about["receptions"]}
    receptions: list[Reception] = []
    tones: list[HeardTone] = []
    for microphone, as_recorded in zip(config.receivers, recorded.receivers, strict=True):
        fields = live[microphone.name]
        # Keep a microphone fault as recorded: the checks cannot be repeated without their history.
        if fields["status"] != "microphone_fault":
            fields = fields | reception_fields(hear_sweeps(config, capture, microphone))
        receptions.append(task.corrections.reception(as_recorded, Reception.model_validate(fields)))
        tones += heard_tones(item.time_s, microphone.name, capture.shot_tones(microphone))
    tones += list(combined_tones(config, capture, receptions, tones))
    results = shot_results(config, sent, receptions, tones, weather)
    records = (sent, *receptions, *results, *([weather] if weather else []))
    return Outcome(records, tuple(task.corrections.changes(recorded)))


def _read(found: Found) -> Item:
    if not found.present_folder.exists():
        raise StationError("it no longer exists, or the worker cannot find it at this path")
    return read_item(found.present_folder)


def _live_transmission(item: Item, sent: Found | Transmission | None) -> Transmission | None:
    if item.about["transmission"]:
        return Transmission.model_validate(item.about["transmission"])
    return Transmission.model_validate(_read(sent).about["transmission"]) if isinstance(sent, Found) else sent


def _excerpt(item: Item) -> Excerpt:
    assert item.audio is not None
    clippings = [(from_s, until_s, np.array(clipped)) for from_s, until_s, clipped in item.about["clippings"]]
    return Excerpt.of(item.audio, item.about["sample_rate_hz"], clippings)


def _at_monitor(config: Config, capture: Capture, sent: Transmission) -> Transmission:
    """Measure the monitor's level and timing again. The drift is kept, because it was measured against a baseline."""
    monitor, fields = config.monitor, {}
    if monitor and sent.monitor_level_db is not None:
        tones = [tone for tone in capture.shot_tones(monitor) if tone.status == "measured"]
        fields["monitor_level_db"] = power_db(sum(mean_square(tone.level_db) for tone in tones))
    if monitor and sent.monitor_distance_m and isinstance(arrival := hear_sweeps(config, capture, monitor), Arrival):
        fields["sweeps_offset_s"] = arrival.time_s
    return sent.model_copy(update=fields)


def _with_measured_powers(
    config: Config, source: SourceConfig, capture: Capture, sent: Transmission, weather: ShotWeather | None
) -> Transmission:
    """Take each tone's power from the monitor alone. `source` has the reflection, and the tones' uncertainties."""
    monitor = config.monitor
    assert config.source and monitor and source.reflection
    reflection = source.reflection.at(config.monitor_placement, config.source.frequencies_hz)
    assert reflection
    spreading_db, temperature_c = (
        -free_field_level_db(0, 0, config.distance_m(monitor)),
        measured_temperature_c(config, weather),
    )
    rows: list[tuple[float | None, float | None, float | None]] = []
    for tone, power_db_before, directivity_db in zip(
        capture.shot_tones(monitor), sent.sound_powers_db, sent.directivities_db, strict=True
    ):
        if tone.status != "measured" or tone.level_db is None:
            rows.append((power_db_before, None, None))
            continue
        ground_db, wander_db = ground_at_monitor_db(reflection, tone.frequency_hz, temperature_c)
        stated_db = np.interp(tone.frequency_hz, source.frequencies_hz, [each.uncertainty_db for each in source.tones])
        systematic_db = math.hypot(stated_db, wander_db, monitor.uncertainty_db)
        rows.append(
            (tone.level_db + spreading_db - ground_db - (directivity_db or 0), tone.uncertainty_db, systematic_db)
        )
    names = "sound_powers_db", "power_uncertainties_db", "systematic_uncertainties_db"
    return sent.model_copy(update=dict(zip(names, zip(*rows, strict=True), strict=True)))

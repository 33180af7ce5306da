"""The history of the new store: the station's own, with the corrected calibration where a run has applied it."""

import math
from copy import deepcopy
from dataclasses import replace

from daemon.config.changes import changes_between
from daemon.config.snapshot import plain
from daemon.measuring.reprocess.corrections import Corrections
from daemon.records import StoredConfig
from daemon.storage.history.history import SetupHistory, stored_setups
from daemon.storage.history.setup import Setup
from daemon.storage.store.columns import Span
from daemon.storage.store.store import Store
from daemon.storage.store.tables import insert_statement, to_row


def carry_history(live: SetupHistory, new: Store, span: Span, corrections: Corrections) -> SetupHistory:
    """Write the history into the new store, and return it. Outside the span, corrections of earlier runs stay."""
    earlier = stored_setups(new)
    before, own_s = SetupHistory(earlier or live.setups), {each.time_s for each in live.setups}
    cuts_s = {each for each in (*span, *(each.time_s for each in earlier)) if min(own_s) < each < math.inf}
    setups: list[Setup] = []
    for time_s in sorted(own_s | cuts_s):
        setup = live.at(time_s)
        if span.start_s <= time_s < span.end_s:
            setup = _corrected(setup, corrections)
        elif before.at(time_s).corrections:
            setup = before.at(time_s)
        if time_s in own_s or setup.tables != setups[-1].tables:
            setups.append(replace(setup, time_s=time_s))
    if setups != earlier:
        pairs = zip([None, *setups], setups, strict=False)
        rows = [to_row(each.facts.station, each.record(previous)) for previous, each in pairs]
        with new.connection:
            new.connection.execute(f"DELETE FROM {StoredConfig.kind}")
            new.connection.executemany(insert_statement(StoredConfig), rows)
    return SetupHistory(setups)


def _corrected(setup: Setup, corrections: Corrections) -> Setup:
    if setup.tables is None:
        return setup
    tables = deepcopy(setup.tables)
    microphones = {each.name: each for each in corrections.microphones}
    for each in tables["microphones"]:
        if right := microphones.get(each["name"]):
            each.update(full_scale_db=right.full_scale_db, correction=plain(right.correction))
    source = tables.get("source")
    if (
        source
        and (new := corrections.source)
        and (new.powers_at_dbfs is not None or new.drive_dbfs == source["drive_dbfs"])
    ):
        old_at_dbfs = source["drive_dbfs"] if source.get("powers_at_dbfs") is None else source["powers_at_dbfs"]
        drive_db = old_at_dbfs - new.measured_at_dbfs
        tones = {each.frequency_hz: each for each in new.tones}
        for each in source["tones"]:
            if tone := tones.get(each["frequency_hz"]):
                each.update(sound_power_db=round(tone.sound_power_db + drive_db, 6), directivity_db=tone.directivity_db)
    texts = [setup.corrections, *map(str, changes_between(setup.tables, tables))]
    return replace(setup, tables=tables, corrections=", ".join(filter(None, texts)) or None)

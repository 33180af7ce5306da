"""Estimates from the previous shots the lowest power step at which a shot can still be measured."""

import math
from collections.abc import Mapping, Sequence

from daemon.config.shots import PowerConfig
from daemon.records import Excess, Transmission
from daemon.storage.store.store import Store

_RECENT_SHOTS = 2
# How much more loss to expect for each m/s by which the wind has turned against the sound.
_DB_PER_M_S = 3.0

ToneKey = tuple[str, float]  # channel and frequency
RecentShot = tuple[Transmission, Sequence[Excess]]


def recent_shots(store: Store, slot_s: float, interval_s: float) -> list[RecentShot]:
    slots_s = [slot_s - count * interval_s for count in range(1, _RECENT_SHOTS + 1)]
    sent = [shot for time_s in slots_s for shot in store.at(Transmission, time_s) if shot.status == "sent"]
    return [(shot, store.at(Excess, shot.time_s)) for shot in sent]


def lowest_sufficient_step_db(
    power: PowerConfig,
    allowed_db: float,
    recent: Sequence[RecentShot],
    weakest_measurable_db: Mapping[ToneKey, float],
    wind_along_path_m_s: float | None,
) -> float:
    """`weakest_measurable_db` comes from this shot's background. Returns `allowed_db` if no recent shot is usable."""
    needed_db: dict[ToneKey, float] = {}
    for shot, tones in recent:
        if wind_along_path_m_s is None or shot.wind_along_path_m_s is None:
            continue
        worsening_db = _DB_PER_M_S * max(0, shot.wind_along_path_m_s - wind_along_path_m_s)
        for tone in tones:
            key = tone.channel, tone.frequency_hz
            if key in weakest_measurable_db and tone.status in ("measured", "below_noise"):
                assert tone.power_step_db is not None
                shortfall_db = math.inf if tone.level_db is None else weakest_measurable_db[key] - tone.level_db
                step_db = tone.power_step_db + shortfall_db + worsening_db + power.closed_loop_margin_db
                needed_db[key] = max(step_db, needed_db.get(key, -math.inf))
    if not needed_db:
        return allowed_db
    enough_db = sorted(needed_db.values())[math.ceil(len(needed_db) * power.closed_loop_tones_pct / 100) - 1]
    return min([allowed_db, *(step_db for step_db in power.steps_db if step_db >= enough_db)])

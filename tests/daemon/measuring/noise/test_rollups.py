from datetime import datetime
from zoneinfo import ZoneInfo

import pytest

from acquisition.simulated.faults import Fault, FaultKind
from daemon.measuring.noise.rollups import RollupService
from daemon.records import Day, Level, Rollup
from daemon.simulation.simulation import simulating
from daemon.storage.store.store import Store
from tests.support.stations import small_station, stored

NOON_S = 1_780_308_000
FLAGS = {"channel": "far", "activity": "none", "clipped": False, "gap": False, "microphone_fault": False}


def level(time_s, level_db, duration_s=60, **changes):
    levels_db = dict.fromkeys(("laeq_db", "lceq_db", "lzeq_db", "lafmax_db", "lafmin_db"), level_db)
    series = {"band_leq_db": (level_db,), "laf_history_db": (level_db,) * 10}
    return Level(time_s=time_s, duration_s=duration_s, **levels_db, **series, **FLAGS | changes)


def roll_up(path, levels, until_s=None, **changes):
    """One run of the service, which ends without warning."""
    with Store(path, "small", durable=False) as store:
        service = RollupService(small_station(**changes), store)
        for each in levels:
            store.add(each)
            service.add(each)
        if until_s:
            service.advance(until_s)
        store.commit()
        return stored(store, Rollup), stored(store, Day)


def test_an_hour_leaves_out_the_stations_own_sound_and_a_faulty_microphone(tmp_path):
    levels = [level(NOON_S + 60 * minute, 70 if minute < 6 else 50, clipped=minute == 0) for minute in range(30)]
    levels += [level(NOON_S + 1800, 110, activity="shot"), level(NOON_S + 1860, 5, microphone_fault=True)]
    rollups, _ = roll_up(tmp_path / "s", levels, NOON_S + 3600)
    (hour,) = [each for each in rollups if each.period == "1h"]
    assert (hour.time_s, hour.coverage_pct, hour.clipped_s) == (NOON_S, 50, 60)
    assert (hour.laeq_db, hour.lae_db, hour.band_leq_db[0]) == pytest.approx((63.18, 95.73, 63.2), abs=0.01)
    assert (hour.lafmax_db, hour.lafmin_db, hour.la10_db, hour.la50_db, hour.laf_deviation_db) == (70, 50, 70, 50, 8)
    assert [(each.coverage_pct, each.la90_db) for each in rollups if each.period == "15min"] == [
        (100, 50),
        (100, 50),
        (0, None),
    ]


@pytest.mark.parametrize("cut", [1, 37, 120, 239, 241])
def test_a_restart_at_any_moment_changes_no_rollup(tmp_path, cut):
    levels = [level(NOON_S + 15 * index, 40 + index % 23, 15) for index in range(300)]
    roll_up(tmp_path / "broken", levels[:cut])
    assert roll_up(tmp_path / "broken", levels[cut:], NOON_S + 7200) == roll_up(
        tmp_path / "whole", levels, NOON_S + 7200
    )


@pytest.mark.parametrize(
    ("zone", "day"),
    [("Europe/Helsinki", "2026-06-01"), ("Europe/Helsinki", "2026-10-24"), ("Asia/Kathmandu", "2026-06-01")],
)
def test_day_evening_and_night_follow_local_time_also_when_the_clocks_change(tmp_path, zone, day):
    morning_s = datetime.fromisoformat(f"{day}T07:00").replace(tzinfo=ZoneInfo(zone)).timestamp()
    times_s = [morning_s + 60 * minute for minute in range(26 * 60)]
    hours = [datetime.fromtimestamp(time_s, ZoneInfo(zone)).hour for time_s in times_s]
    levels = [
        level(time_s, 60 if 7 <= hour < 19 else 57 if 19 <= hour < 23 else 45)
        for time_s, hour in zip(times_s, hours, strict=True)
    ]
    _, (result,) = roll_up(tmp_path / "s", levels, station={"time_zone": zone})
    assert (result.time_s, result.date) == (morning_s, day)
    assert (result.lday_db, result.levening_db, result.lnight_db, result.lden_db) == pytest.approx(
        (60, 57, 45, 59.39), abs=0.01
    )
    assert (result.day_coverage_pct, result.evening_coverage_pct, result.night_coverage_pct) == (100, 100, 100)


def test_the_station_stores_100_ms_levels_and_rolls_them_up(tmp_path):
    with simulating(small_station(levels={"interval_s": 0.1}), tmp_path, seed=1, start_s=NOON_S + 120) as simulation:
        simulation.faults.scheduled.append(Fault(FaultKind.CALIBRATOR, "near", NOON_S + 150))
        simulation.run(61, all_audio=True)
        far, (near,) = stored(simulation.store, Level, channel="far"), stored(simulation.store, Rollup, channel="near")
    assert [each.time_s for each in far] == pytest.approx(
        [NOON_S + 120 + tenth / 10 for tenth in range(610)], rel=0, abs=1e-4
    )
    assert near.coverage_pct == pytest.approx(50, abs=1)
    assert near.lafmin_db <= near.la90_db < near.la10_db < 40

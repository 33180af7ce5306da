"""How loud a shot may be."""

import math
from datetime import datetime
from typing import get_args
from zoneinfo import ZoneInfo

from daemon.config.shots import PowerConfig, Weekday


def choose_step_db(
    power: PowerConfig,
    wind_speed_m_s: float | None,
    sounding: tuple[float, float],
    zone: str,
    doubt_s: float | None = 0.0,
) -> float:
    """The power step for this wind, within the ceilings.

    `sounding` is the start and end time of the sound. The quiet ceiling applies if any part of it is in quiet time. The
    clock may be wrong by `doubt_s` in either direction. None means that the clock is not trusted: it may be night, so
    the quiet ceiling applies.
    """
    if wind_speed_m_s is None:
        return power.steps_db[0]
    wanted_db = power.steps_db[sum(wind_speed_m_s >= threshold for threshold in power.wind_thresholds_m_s)]
    limits_db = [wanted_db, power.ceiling_db]
    if doubt_s is None or _touches_quiet_time(power, sounding[0] - doubt_s, sounding[1] + doubt_s, ZoneInfo(zone)):
        limits_db.append(power.quiet_ceiling_db)
    return max(step_db for step_db in power.steps_db if step_db <= min(limits_db))


def _touches_quiet_time(power: PowerConfig, start_s: float, end_s: float, zone: ZoneInfo) -> bool:
    each_minute_s = [start_s + 60 * minute for minute in range(math.ceil((end_s - start_s) / 60))]
    return any(_is_quiet(power, datetime.fromtimestamp(time_s, zone)) for time_s in (*each_minute_s, end_s))


def _is_quiet(power: PowerConfig, local: datetime) -> bool:
    if get_args(Weekday)[local.weekday()] in power.quiet_days:
        return True
    if power.quiet_from <= power.quiet_until:
        return power.quiet_from <= local.time() < power.quiet_until
    return not power.quiet_until <= local.time() < power.quiet_from

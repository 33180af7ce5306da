"""How loud a shot may be."""

from datetime import datetime
from typing import get_args
from zoneinfo import ZoneInfo

from daemon.config.shots import PowerConfig, Weekday


def choose_step_db(power: PowerConfig, wind_speed_m_s: float | None, sounding: tuple[float, float], zone: str) -> float:
    """The step for this wind. `sounding` is when the sound starts and ends, and both must allow it."""
    if wind_speed_m_s is None:
        return power.steps_db[0]
    wanted_db = power.steps_db[sum(wind_speed_m_s >= threshold for threshold in power.wind_thresholds_m_s)]
    limits_db = [wanted_db, power.ceiling_db]
    if any(_is_quiet(power, datetime.fromtimestamp(time_s, ZoneInfo(zone))) for time_s in sounding):
        limits_db.append(power.quiet_ceiling_db)
    return max(step_db for step_db in power.steps_db if step_db <= min(limits_db))


def _is_quiet(power: PowerConfig, local: datetime) -> bool:
    if get_args(Weekday)[local.weekday()] in power.quiet_days:
        return True
    if power.quiet_from <= power.quiet_until:
        return power.quiet_from <= local.time() < power.quiet_until
    return not power.quiet_until <= local.time() < power.quiet_from

"""A seeded site: the config that its operator wrote, and hardware that is not quite what the config says."""

from daemon.simulation.hardware import Deviations
from tests.support.links import link_end
from tests.support.stations import small_station

INTERVAL_S = 12 * 3600
DELIVERED_KINDS = ["alerts", "excess", "gaps", "levels"]
# In each of these, one of the two daily slots falls into the night.
_ZONES = ["Europe/Helsinki", "America/Los_Angeles", "Asia/Kolkata", "Australia/Sydney"]


def draw_settings(random):
    """The changes to the small station that both ends share. Any wind asks for the highest step."""
    mast = {"name": "mast", "model": "vaisala-wxt", "port": "mast-port", "height_m": 10, "azimuth_deg": 0}
    return {
        "station": {"time_zone": random.choice(_ZONES)},
        "shot": {"interval_s": INTERVAL_S, "background_s": 2, "tones_s": 4},
        "power": {"wind_thresholds_m_s": [0.01, 0.02, 0.03], "quiet_ceiling_db": random.choice([0, 6])},
        "weather": {"period_s": 1800, "stale_after_s": 900, "instruments": [mast | {"rate_hz": 1 / 300}]},
        "storage": {"levels_days": random.choice([2, 5, 365])},
        "archive": {"keep_days": random.choice([2, 5, 365]), "raw_weather": False, "background_s": 0},
        "site_model": {"scoreboard_interval_h": 24 * 30},
        "influxdb": [{"url": "http://127.0.0.1:1", "database": "unused", "kinds": DELIVERED_KINDS}],
        "mqtt": [],
    }


def make_config(role, settings):
    if role == "alone":
        return small_station(**settings)
    broker = [{"host": "127.0.0.1", "kinds": ["fits"]}]  # A link has to name one.
    return link_end(role, **settings | {"station": settings["station"] | {"name": role}, "mqtt": broker})


def draw_deviations(random, config, sound_power_db):
    return Deviations(
        sensitivities_db={each.name: random.uniform(-1.5, 1.5) for each in config.microphones},
        sound_power_db=sound_power_db,
        distortion_pct=random.uniform(0, 0.5),
        card_drift_ppm=random.uniform(-100, 100),
        reported_latency_s=random.uniform(0.005, 0.1),
        unreported_latency_s=random.uniform(0, 0.002),
        jitter_s=random.uniform(0, 0.005),
        clock_drift_ppm=random.uniform(-80, 80),
    )

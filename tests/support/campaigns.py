"""Hourly records of a made-up site whose law is known."""

import csv
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import UTC, datetime

import numpy as np
from scipy.signal import lfilter

from daemon.records import Excess, Prediction, ShotWeather
from daemon.storage.store.site_facts import SiteFacts
from daemon.storage.store.store import STORE_FILE, Store
from propagation.site.inputs import Shots
from tests.support.stations import small_station

START_S = 1_767_225_600  # 2026-01-01
SONIC = ("friction_velocity_m_s", "kinematic_heat_flux_k_m_s", "z_over_l", "sigma_w_m_s", "ct2_k2_m23", "cv2_m43_s2")


def drifting(random, count, hours):
    """Of unit variance, and correlated over that many hours."""
    keep = np.exp(-1 / hours)
    return lfilter([np.sqrt(1 - keep**2)], [1, -keep], random.normal(size=count + 500))[500:]


def weather(days, seed):
    """Most of it follows the sun or the wind, so the inputs are as collinear as real ones."""
    random, count = np.random.default_rng(seed), round(24 * days)
    time_s = START_S + 3600.0 * np.arange(count)
    summer = -np.cos(2 * np.pi * (time_s - START_S) / (365.25 * 86400))
    sun = 30 * -np.cos(2 * np.pi * time_s / 86400) + 20 * summer

    def noise(hours):
        return drifting(random, count, hours)

    along, across = 3 * noise(18), 3 * noise(18)
    speed = np.hypot(along, across)
    friction = 0.09 * speed * np.exp(0.15 * noise(2)) + 0.02
    flux = 0.05 * np.tanh(sun / 25) + 0.02 + 0.03 * noise(4)
    gradient = -0.04 * np.tanh(sun / 20) + 0.03 * noise(5)
    shear = 0.04 * speed * np.exp(0.25 * noise(3))
    temperature = 3 + 13 * summer + 0.1 * sun + 4 * noise(48)
    return time_s, {
        "wind_along_path_m_s": along,
        "wind_speed_m_s": speed,
        "stability_index": np.clip(np.round(4 - sun / 12 / (1 + speed / 3)), 1, 7),
        "temperature_c": temperature,
        "relative_humidity_pct": 65 + 30 * np.tanh(0.6 * noise(12) - sun / 70),
        "wind_gradient_per_s": 0.04 * along + 0.03 * noise(3),
        "wind_shear_per_s": shear,
        "temperature_gradient_k_m": gradient,
        "richardson_number": 0.035 * (gradient + 0.0098) / shear**2,
        "friction_velocity_m_s": friction,
        "kinematic_heat_flux_k_m_s": flux,
        "z_over_l": -0.14 * flux / friction**3,
        "sigma_w_m_s": 1.25 * friction * np.exp(0.1 * noise(1)),
        "ct2_k2_m23": (flux / friction) ** 2 * np.exp(0.5 * noise(1)),
        "cv2_m43_s2": 0.8 * friction**2 * np.exp(0.4 * noise(1)),
        "strongest_gradient_k_m": 0.01 + 0.2 * gradient + 0.01 * noise(12),
        "strongest_gradient_height_m": 150 * np.exp(0.7 * noise(12)),
        "sun_elevation_deg": sun,
        "winter": (summer < -0.4).astype(float),
    }


def law_db(time_s, inputs, frequency_hz):
    """Its tanh and its 1/humidity are not among the terms that the fit is offered."""
    high = frequency_hz / (frequency_hz + 300)
    along, gradient = inputs["wind_along_path_m_s"], inputs["temperature_gradient_k_m"]
    return (
        8
        + 10 * high
        - 12 * high * np.tanh(along / 6)
        - 60 * gradient
        + 5 * along * gradient
        + 40 * inputs["kinematic_heat_flux_k_m_s"]
        + 400 * high / inputs["relative_humidity_pct"]
        + 0.04 * inputs["wind_speed_m_s"] ** 2
        + 4 * (1 - high) * inputs["winter"]
        + np.sin(2 * np.pi * time_s / 86400)
    )


@dataclass(frozen=True)
class Campaign:
    """`true_db` is the loss of each shot, even below the noise, and `law_db` its expectation."""

    shots: Shots
    true_db: np.ndarray
    law_db: np.ndarray

    def every(self, step):
        return Campaign(self.shots.take(np.arange(0, len(self.shots), step)), self.true_db[::step], self.law_db[::step])


def campaign(days, frequency_hz=500, seed=1, below_noise_share=0.4):
    """The scatter is larger upwind and lasts for hours. The noise rises with the wind."""
    time_s, inputs = weather(days, seed)
    random = np.random.default_rng([seed, round(frequency_hz)])
    expected_db = law_db(time_s, inputs, frequency_hz)
    spread_db = 3 * np.exp(-0.07 * inputs["wind_along_path_m_s"])
    true_db = expected_db + spread_db * (0.6 * drifting(random, len(time_s), 4) + 0.8 * random.normal(size=len(time_s)))
    limit_db = -0.6 * inputs["wind_speed_m_s"] + 4 * random.normal(size=len(time_s))
    limit_db += np.quantile(true_db - limit_db, 1 - below_noise_share) + (0 if below_noise_share else 1)
    return Campaign(Shots(time_s, np.minimum(true_db, limit_db), true_db > limit_db, inputs), true_db, expected_db)


def estimates(tone, shots, without=()):
    names = [name for name in shots.inputs if name not in without]
    rows = zip(shots.time_s, *(shots.inputs[name].tolist() for name in names), strict=True)
    return [tone.predict(dict(zip(names, values, strict=True)), time_s) for time_s, *values in rows]


def coverage_pct(found, true_db):
    return 100 * np.mean([each.lower_db <= value <= each.upper_db for each, value in zip(found, true_db, strict=True)])


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))


def weather_record(shots, row):
    values = {name: float(column[row]) for name, column in shots.inputs.items()}
    values["pasquill_class"] = "ABCDEFG"[int(values.pop("stability_index")) - 1]
    return ShotWeather(time_s=shots.time_s[row], source="measured", pressure_hpa=1000, **values)


def excess_record(shots, row, channel="far", frequency_hz=500, **changes):
    values = {
        "status": "below_noise" if shots.below_noise[row] else "measured",
        "excess_db": shots.excess_db[row],
        "sound_power_db": 110,
        "power_step_db": 0,
    }
    return Excess(time_s=shots.time_s[row], channel=channel, frequency_hz=frequency_hz, **values | changes)


def prediction_record(excess, excess_db, model="iso9613", **more):
    return Prediction(
        time_s=excess.time_s,
        model=model,
        channel=excess.channel,
        frequency_hz=excess.frequency_hz,
        excess_db=excess_db,
        measurement_status=excess.status,
        weather_source="measured",
        **more,
    )


@contextmanager
def station_store(folder, config=None):
    """As the small station would leave it. What is added gets committed."""
    config = config or small_station()
    with Store(folder / STORE_FILE, config.station.name, durable=False) as store:
        SiteFacts.of(config).save(store)
        yield store
        store.commit()


def add_campaign(store, days, frequencies_hz=(500,), channel="far", **options):
    """With an `iso9613` that knows the law, but is 3 dB too low. Gives the campaign of each frequency."""
    tones = {frequency_hz: campaign(days, frequency_hz, **options) for frequency_hz in frequencies_hz}
    first = tones[frequencies_hz[0]].shots
    for row in range(len(first)):
        store.add(weather_record(first, row))
        for frequency_hz, tone in tones.items():
            excess = excess_record(tone.shots, row, channel, frequency_hz)
            store.add(excess, prediction_record(excess, tone.law_db[row] - 3))
    return tones


def write_table(path, tones, names=None):
    """A column for each frequency, with > before a bound. `tones` gives the shots by frequency."""
    first = next(iter(tones.values()))
    names = names or [name for name in first.inputs if name != "stability_index"]
    with path.open("w", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(["time", *(f"{frequency_hz:g} Hz" for frequency_hz in tones), *names])
        for row, time_s in enumerate(first.time_s):
            losses = [f"{'>' if each.below_noise[row] else ''}{each.excess_db[row]:.2f}" for each in tones.values()]
            stamp = f"{datetime.fromtimestamp(time_s, UTC):%Y-%m-%d %H:%M}"
            writer.writerow([stamp, *losses, *(f"{first.inputs[name][row]:.4g}" for name in names)])
    return path

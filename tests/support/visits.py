"""`farfield commission` on simulated hardware that is far from what the config says."""

import json
import math
import re
from random import Random

import tomlkit

from daemon.config.loading import load_config
from daemon.records import Excess
from daemon.simulation.truth import Truth
from daemon.storage.store.store import Store
from tests.support.scenarios import output_of
from tests.support.stations import stored

ANSWERS = {"sound": "yes", "calibrator_db": 94}


def draw_hardware(seed, config):
    random, names = Random(seed), [each.name for each in config.microphones]
    inputs = random.sample([each.input for each in config.microphones], len(names))
    return {
        "sensitivities_db": {name: random.uniform(-20, 20) for name in names},
        "sound_power_db": random.uniform(-25, 25),
        "tones_db": [random.gauss(0, 2) for _ in config.source.tones],
        "distortion_pct": random.uniform(0, 5),
        "ground_kpa_s_m2": math.exp(random.uniform(math.log(30), math.log(20_000))),
        "piston_radius_m": random.uniform(0.05, 0.25),
        "monitor_farther_m": random.gauss(0, 0.04),
        "monitor_higher_m": random.gauss(0, 0.04),
        "calibrator_db": random.gauss(94, 0.15),
        "inputs": dict(zip(names, inputs, strict=True)),
        "outputs_swapped": random.random() < 0.5,
        "card_drift_ppm": random.uniform(-100, 100),
        "reported_latency_s": random.uniform(0.005, 0.1),
    }


def visit(folder, hardware=None, *options, seed=1, **answers):
    """Commission `station.toml` in the folder, into `data`. Returns what the command printed, as events."""
    if hardware is not None:
        (folder / "hardware.toml").write_text(tomlkit.dumps(hardware))
        options = (*options, "--hardware", folder / "hardware.toml")
    given = [f"--answer={name}={value}" for name, value in (ANSWERS | answers).items() if value is not None]
    where = folder / "station.toml", "--simulate", folder / "data", "--seed", seed
    return list(map(json.loads, output_of("commission", *where, "--defaults", "--json", *given, *options).splitlines()))


def advised_level_db(events):
    """The level that the visit advises for weak tones, or None."""
    found = re.search(r"--redo loudspeaker and ask for (\d+) dB", " ".join(each.get("text", "") for each in events))
    return int(found[1]) if found else None


def commissioned_config(folder):
    return load_config(folder / "data" / "simulated.toml")


def tones_and_errors_db(data_dir):
    """Each `measured` result, with how far it is from the truth."""
    with Store(data_dir / "farfield.sqlite3") as store, Store(data_dir / "truth.sqlite3") as truths:
        truth = {(each.time_s, each.channel, each.frequency_hz): each.excess_db for each in stored(truths, Truth)}
        tones = stored(store, Excess, status="measured")
    return [(each, each.excess_db - truth[each.time_s, each.channel, each.frequency_hz]) for each in tones]


def stated_db(tone):
    return math.hypot(tone.uncertainty_db, tone.systematic_uncertainty_db)

"""A small station, quick to simulate."""

import tomllib

from daemon.config.schema import Config
from daemon.storage.store.store import Store

SMALL_STATION = """
[station]
name = "small"
time_zone = "Europe/Helsinki"
latitude_deg = 67.37
longitude_deg = 26.63
data_dir = "data"

[audio]
device = "system"
sample_rate_hz = 6000

[[microphones]]
name = "near"
input = 1
full_scale_db = 120
distance_m = 150

[[microphones]]
name = "far"
input = 4
full_scale_db = 126

[[microphones]]
name = "monitor"
role = "monitor"
input = 2
full_scale_db = 140
distance_m = 5

[path]
distance_m = 300
bearing_deg = 157
source_height_m = 2
receiver_height_m = 2
ground = [{ from_m = 0, flow_resistivity_kpa_s_m2 = 200 }]

[source]
output = 1
drive_dbfs = -30
tones = [
    { frequency_hz = 80, sound_power_db = 98, directivity_db = 2 },
    { frequency_hz = 200, sound_power_db = 95, directivity_db = 4 },
    { frequency_hz = 630, sound_power_db = 100, directivity_db = 8 },
]

[power]
ceiling_db = 18

[shot]
interval_s = 300
background_s = 4
tones_s = 8

[charge_injection]
output = 2
switch_port = "relay"

[prediction]
models = ["iso9613"]

[weather]
period_s = 120
stale_after_s = 30

[[weather.instruments]]
name = "sonic"
model = "gill-windsonic"
port = "sonic-port"
height_m = 10
azimuth_deg = 40

[[weather.instruments]]
name = "mast"
model = "vaisala-wxt"
port = "mast-port"
height_m = 10
azimuth_deg = 0
"""

ARRAY_STATION = SMALL_STATION.replace("full_scale_db = 126", "full_scale_db = 126\neast_m = 0\nnorth_m = 0") + "".join(
    f'[[microphones]]\nname = "{name}"\ninput = {number}\nfull_scale_db = 120\n{place}\nheight_m = 1.2\n'
    for name, number, place in [
        ("a", 5, "east_m = 0\nnorth_m = 0.6"),
        ("b", 6, "east_m = 0.5\nnorth_m = -0.3"),
        ("c", 7, "east_m = -0.5\nnorth_m = -0.3"),
    ]
)


def small_station(text=SMALL_STATION, **changes):
    """A dictionary is merged into its section; anything else replaces it."""
    tables = tomllib.loads(text)
    for name, change in changes.items():
        tables[name] = tables.get(name, {}) | change if isinstance(change, dict) else change
    return Config.model_validate(tables)


def stored(store, record_type, **equal):
    records = (entry.record for entry in store.all(record_type))
    return [record for record in records if all(getattr(record, name) == value for name, value in equal.items())]


def records(folder, record_type, **equal):
    """Of a daemon whose config in `folder` names `data`."""
    with Store(folder / "data" / "farfield.sqlite3") as store:
        return stored(store, record_type, **equal)


def short_path(flow_resistivity_kpa_s_m2):
    """The `[path]` of the daemons that run on JACK."""
    return f"""
[path]
distance_m = 100
bearing_deg = 10
source_height_m = 2
receiver_height_m = 2
ground = [{{ from_m = 0, flow_resistivity_kpa_s_m2 = {flow_resistivity_kpa_s_m2} }}]
"""

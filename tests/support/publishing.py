"""Records to publish, and the sections that name the test servers."""

from daemon.outputs.publish.registry import publishing
from daemon.records import Excess, Level

START_S = 1_780_308_000


def add_results(store, seconds, channel="far"):
    for second in seconds:
        tone = {"channel": channel, "frequency_hz": 31.5, "sound_power_db": 100, "power_step_db": 0}
        store.add(Excess(time_s=START_S + second, status="measured", excess_db=second / 2, **tone))
    store.commit()


def add_levels_at(store, times_s):
    flags = {"clipped": False, "gap": False, "microphone_fault": False, "activity": "none"}
    bands = tuple(40.25 + band for band in range(31))
    store.add(*(Level(time_s=time_s, channel="far", duration_s=1, band_leq_db=bands, **flags) for time_s in times_s))
    store.commit()


def influx_1(server, **more):
    return [{"url": server.url, "database": "farfield", **more}]


def mqtt(server, **more):
    return [{"host": "127.0.0.1", "port": server.port, **more}]


def publish_all(config, store, linger_s=60):
    with publishing(config, store.path, linger_s) as publishers:
        pass
    return [each.problem for each in publishers]

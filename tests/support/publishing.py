"""Records to publish, and the sections that name the test servers."""

from daemon.publish.registry import publishing
from daemon.records import Excess

START_S = 1_780_308_000


def add_results(store, seconds, channel="far"):
    for second in seconds:
        tone = {"channel": channel, "frequency_hz": 31.5, "sound_power_db": 100, "power_step_db": 0}
        store.add(Excess(time_s=START_S + second, status="measured", excess_db=second / 2, **tone))
    store.commit()


def influx_1(server, **more):
    return [{"url": server.url, "database": "farfield", **more}]


def mqtt(server, **more):
    return [{"host": "127.0.0.1", "port": server.port, **more}]


def publish_all(config, store, linger_s=60):
    with publishing(config, store.path, linger_s) as publishers:
        pass
    return [each.problem for each in publishers]

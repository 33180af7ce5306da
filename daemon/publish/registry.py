"""The destinations that a config names. Their libraries are imported only if they are used."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from daemon.config.destinations import InfluxConfig, MqttConfig
from daemon.config.schema import Config
from daemon.publish.destination import Destination
from daemon.publish.publisher import Publisher


def make_destination(section: InfluxConfig | MqttConfig, station: str) -> Destination:
    if isinstance(section, InfluxConfig):
        from daemon.publish.influx import InfluxDestination

        return InfluxDestination(section)
    from daemon.publish.mqtt import MqttDestination

    return MqttDestination(section, station)


@contextmanager
def publishing(config: Config, store_path: Path, linger_s: float | None) -> Iterator[list[Publisher]]:
    """Publish in the background. At the end, allow `linger_s` (None: no limit) for what is left."""
    station = config.station.name
    publishers = [
        Publisher(section.name, make_destination(section, station), section.kinds, store_path, station)
        for section in config.destinations
    ]
    for publisher in publishers:
        publisher.start()
    try:
        yield publishers
    finally:
        started_s = time.monotonic()
        for publisher in publishers:
            publisher.stop()
        for publisher in publishers:
            publisher.join(None if linger_s is None else max(0, started_s + linger_s - time.monotonic()))

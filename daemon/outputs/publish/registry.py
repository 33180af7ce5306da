"""The destinations that a config names. Their libraries are imported only if they are used."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from acquisition.clock import SystemClock
from daemon.config.destinations import InfluxConfig, MqttConfig
from daemon.config.schema import Config
from daemon.outputs.publish.destination import Destination
from daemon.outputs.publish.publisher import Publisher
from daemon.storage.jobs import in_background


def make_destination(section: InfluxConfig | MqttConfig, station: str) -> Destination:
    if isinstance(section, InfluxConfig):
        from daemon.outputs.publish.influx import InfluxDestination

        return InfluxDestination(section)
    from daemon.outputs.publish.mqtt import MqttDestination

    return MqttDestination(section, station)


def publishers(config: Config) -> list[Publisher]:
    station, patience_s = config.station.name, config.alerts.undelivered_after_s
    return [
        Publisher(section.name, make_destination(section, station), section.kinds, patience_s, SystemClock())
        for section in config.destinations
    ]


@contextmanager
def publishing(config: Config, store_path: Path, linger_s: float | None) -> Iterator[list[Publisher]]:
    """Publish in the background. At the end, allow `linger_s` (None: no limit) for what is left."""
    jobs = publishers(config)
    with in_background(jobs, store_path, config.station.name, linger_s):
        yield jobs

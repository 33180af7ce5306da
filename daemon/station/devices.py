"""The devices that a station works with, whether real or simulated."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

from acquisition.audio.card import SoundCard
from acquisition.clock import Clock
from acquisition.ports.port import Port, Switch
from daemon.measuring.link.messages import Transport
from daemon.measuring.weather.upper_air import AscentSource
from daemon.runtime.workers import Worker
from daemon.storage.archive.items import Item


@dataclass(frozen=True)
class Devices:
    """`ports` is keyed by the instruments' names. `archive` queues an item and does not block."""

    clock: Clock
    card: SoundCard
    ports: Mapping[str, Port]
    switch: Switch | None
    worker: Worker
    archive: Callable[[Item], None]
    free_bytes: Callable[[], int]
    ascents: AscentSource | None = None
    mailbox: Transport | None = None  # for the link's messages
    expects_audio: Callable[[], bool] = lambda: True  # A simulation may skip the audio between shots.

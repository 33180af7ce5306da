"""The running station: its loop, its services and its real devices."""

from daemon.station.devices import Devices
from daemon.station.loop import Station

__all__ = ["Devices", "Station"]

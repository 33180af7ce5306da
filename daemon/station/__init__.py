"""The running station: its loop, its services and its real devices."""

from daemon.station.loop import Devices, Station

__all__ = ["Devices", "Station"]

"""A keeper with its archive and store, and a far end."""

import numpy as np

from acquisition.simulated.clock import SimulatedClock
from daemon.runtime.alerts import Alerts
from daemon.storage.archive.index import ArchiveIndex
from daemon.storage.archive.items import Item
from daemon.storage.archive.remote_copy import Transfer
from daemon.storage.archive.writer import ArchiveWriter
from daemon.storage.jobs import InlineJob
from daemon.storage.store.store import Store
from tests.support.servers import Server, program
from tests.support.stations import small_station

NOON_S = 1_780_308_000
DAY_S = 86400


class RsyncDaemon(Server):
    settings = ""

    def command(self):
        (self.folder / "far").mkdir(exist_ok=True)
        config = self.folder / "rsyncd.conf"
        module = f"[far]\npath = {self.folder}/far\nread only = no\n{self.identity()}{self.settings}\n"
        config.write_text(f"use chroot = no\n{module}")
        listen = ["--address=127.0.0.1", f"--port={self.port}"]
        return [program("rsync"), "--daemon", "--no-detach", f"--config={config}", "--log-file=/dev/null", *listen]

    def identity(self):
        """As root it would otherwise become a user who cannot write to the test's folder."""
        return "uid = 0\ngid = 0\n" if self.folder.stat().st_uid == 0 else ""


class Room:
    """A keeper on a disk of `size_bytes`, on which only the archive takes room."""

    def __init__(self, folder, **changes):
        self.config, self.size_bytes = small_station(**changes), 10**12
        self.store, self.clock = Store(folder / "farfield.sqlite3", "small", durable=False), SimulatedClock(NOON_S)
        self.alerts, self.shelf = Alerts(self.store, self.clock), ArchiveIndex(folder)
        self.keeper = ArchiveWriter(self.config, self.shelf, self.free_bytes, self.clock)
        self._job = InlineJob(self.keeper, self.store, self.alerts, self.clock)

    def free_bytes(self):
        return self.size_bytes - sum(item.size_bytes for item in self.shelf.items())

    def add(self, *days_ago):
        """Items of a little over 200 kB."""
        for days in days_ago:
            noise = np.random.default_rng(days).bytes(200_000)
            self.keeper.put(Item("weather", NOON_S - DAY_S * days, 600, {}, raw={"a.raw": noise}))
            self.tidy(1)

    def tidy(self, rounds=3):
        for _ in range(3 * rounds):
            self.clock.sleep(110)
            self._job.step()
            self.store.commit()

    def copy(self):
        sender = Transfer(self.config, self.shelf, self.clock)
        while not sender.step(self.store, self.alerts):
            pass
        return sender.problem

    def ages(self):
        return [((NOON_S - item.time_s) / DAY_S, item.copied) for item in self.shelf.items()]

"""The servers of a soak, and a relay that counts the bytes on the way to one."""

import socket
import threading
from contextlib import contextmanager, suppress
from selectors import EVENT_READ, DefaultSelector

from tests.support.servers import InfluxDB, Mosquitto


@contextmanager
def servers(folder):
    for name in ("influxdb", "broker"):
        (folder / name).mkdir()
    with InfluxDB(folder / "influxdb") as influxdb, Mosquitto(folder / "broker") as broker:
        influxdb.query("CREATE DATABASE farfield")
        yield influxdb, broker


class CountingRelay:
    """Both directions count, without the headers of TCP and IP."""

    def __init__(self, server):
        self._listener, self._target = socket.create_server(("127.0.0.1", 0)), ("127.0.0.1", server.port)
        self.port, self.bytes = self._listener.getsockname()[1], 0
        self.url = f"http://127.0.0.1:{self.port}"
        threading.Thread(target=self._accept, daemon=True).start()

    def _accept(self):
        while True:
            threading.Thread(target=self._relay, args=[self._listener.accept()[0]], daemon=True).start()

    def _relay(self, near):
        with suppress(OSError), near, socket.create_connection(self._target) as far, DefaultSelector() as ends:
            ends.register(near, EVENT_READ, far)
            ends.register(far, EVENT_READ, near)
            while data := (ready := ends.select()[0][0]).fileobj.recv(65536):
                self.bytes += len(data)
                ready.data.sendall(data)

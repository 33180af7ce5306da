"""Real servers on loopback and free ports."""

import ctypes.util
import fcntl
import getpass
import json
import os
import shutil
import socket
import subprocess
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path
from urllib.parse import urlencode

import pytest
import urllib3
from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion


def wait_for(condition, what, timeout_s=30):
    deadline_s = time.monotonic() + timeout_s
    while not (result := condition()):
        assert time.monotonic() < deadline_s, f"gave up waiting for {what}"
        time.sleep(0.1)
    return result


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def program(name):
    path = shutil.which(name, path=f"{os.environ['PATH']}:/usr/sbin")
    if path is None:
        pytest.skip(f"{name} is not installed")
    return path


class Server:
    def __init__(self, folder):
        self.folder, self.port, self.process, self.environment = folder, free_port(), None, {}
        self.url = f"http://127.0.0.1:{self.port}"

    @property
    def whole_environment(self):
        return os.environ | self.environment

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.stop()

    def start(self):
        with (self.folder / "server.log").open("a") as log:
            self.process = subprocess.Popen(self.command(), stdout=log, stderr=log, env=self.whole_environment)
        wait_for(self.is_up, type(self).__name__)

    def stop(self):
        self.process.terminate()
        try:
            self.process.wait(10)
        except subprocess.TimeoutExpired:
            self.process.kill()
            self.process.wait()

    def is_up(self):
        assert self.process.poll() is None, (self.folder / "server.log").read_text()
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0


class Mosquitto(Server):
    settings = "allow_anonymous true"

    def command(self):
        # As root it would otherwise become a user who cannot read the test's folder.
        config = self.folder / "mosquitto.conf"
        config.write_text(f"listener {self.port} 127.0.0.1\nuser root\nmax_queued_messages 0\n{self.settings}\n")
        return [program("mosquitto"), "-c", config]

    @contextmanager
    def subscribed(self, topic="#", lasting=False):
        """Yields the list that messages are appended to. If `lasting`, the broker keeps them while either is away."""
        messages, granted = [], []
        client = Client(CallbackAPIVersion.VERSION2, "witness" if lasting else "", clean_session=not lasting)
        client.reconnect_delay_set(1, 1)
        client.on_message = lambda _client, _data, message: messages.append(message)
        client.on_subscribe = lambda *_: granted.append(True)
        client.connect("127.0.0.1", self.port)
        client.subscribe(topic, qos=1)
        client.loop_start()
        try:
            wait_for(lambda: granted, "the subscription")
            yield messages
        finally:
            client.disconnect()
            client.loop_stop()


class InfluxDB(Server):
    authentication = False
    http_settings = ""

    def command(self):
        config = self.folder / "influxdb.conf"
        config.write_text(f"""
            reporting-enabled = false
            reporting-disabled = true
            bind-address = "127.0.0.1:{free_port()}"
            meta = {{ dir = "{self.folder}/meta" }}
            data = {{ dir = "{self.folder}/data", wal-dir = "{self.folder}/wal" }}
            monitor = {{ store-enabled = false }}
            [http]
            bind-address = "127.0.0.1:{self.port}"
            auth-enabled = {json.dumps(self.authentication)}
            {self.http_settings}
        """)
        return [program("influxd"), "-config", config]

    def query(self, statement, pool=urllib3, **parameters):
        url = f"{self.url}/query?{urlencode({'q': statement, 'db': 'farfield', **parameters})}"
        (result,) = pool.request("POST", url).json()["results"]
        assert "error" not in result, result
        return [
            dict(zip(series["columns"], row, strict=True))
            for series in result.get("series", [])
            for row in series["values"]
        ]


class VictoriaMetrics(Server):
    def command(self):
        flags = [f"-httpListenAddr=127.0.0.1:{self.port}", f"-storageDataPath={self.folder}/data"]
        return [program("victoria-metrics"), *flags, "-retentionPeriod=100y"]

    def export(self, selector):
        urllib3.request("GET", f"{self.url}/internal/force_flush")
        response = urllib3.request("GET", f"{self.url}/api/v1/export", fields={"match[]": selector})
        return [json.loads(line) for line in response.data.splitlines()]


def _free_jack_name():
    """JACK allows eight servers, and one that was killed keeps its place until its name is used again."""
    for number in range(8):
        name = f"farfield-test-{os.getuid()}-{number}"
        lock = os.open(Path(tempfile.gettempdir(), f"{name}.lock"), os.O_CREAT | os.O_RDWR, 0o600)
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            return name, lock
        except BlockingIOError:
            os.close(lock)
    raise AssertionError("eight JACK servers are running already")


class Jack(Server):
    """An 8-channel sound card called "system". Real-time priority, where it is allowed, and a long period ride out
    a busy machine.
    """

    period_frames = 4096

    def __init__(self, folder):
        super().__init__(folder)
        self.name, self._lock = _free_jack_name()
        self.environment = {
            "JACK_DEFAULT_SERVER": self.name,
            "JACK_NO_AUDIO_RESERVATION": "1",
            "JACK_NO_START_SERVER": "1",
        }

    def command(self):
        if ctypes.util.find_library("portaudio") is None:
            pytest.skip("PortAudio is not installed")
        card = ["-d", "dummy", "-r", "48000", "-p", str(self.period_frames), "-C", "8", "-P", "8"]
        return [program("jackd"), "--realtime", "--sync", "-n", self.name, *card]

    def __exit__(self, *_):
        self.stop()
        os.close(self._lock)

    def is_up(self):
        assert self.process.poll() is None, (self.folder / "server.log").read_text()
        return "system:capture_8" in self.tool("jack_lsp")

    def tool(self, name, *arguments):
        command = [program(name), *arguments]
        return subprocess.run(command, env=self.whole_environment, capture_output=True, text=True).stdout

    def connect(self, output, to_input):
        def is_connected():
            self.tool("jack_connect", output, to_input)
            return to_input in self.tool("jack_lsp", "--connections", output).split()

        wait_for(is_connected, f"{output} and {to_input}", timeout_s=90)


@pytest.fixture
def mosquitto(tmp_path_factory):
    with Mosquitto(tmp_path_factory.mktemp("mosquitto")) as server:
        yield server


@pytest.fixture
def influxdb(tmp_path_factory):
    with InfluxDB(tmp_path_factory.mktemp("influxdb")) as server:
        server.query("CREATE DATABASE farfield")
        yield server


@pytest.fixture
def victoria(tmp_path_factory):
    with VictoriaMetrics(tmp_path_factory.mktemp("victoria")) as server:
        yield server


@pytest.fixture
def jack(tmp_path_factory):
    with Jack(tmp_path_factory.mktemp("jack")) as server:
        yield server


class Chrony(Server):
    """It leaves the system clock alone. Without `upstream` it serves that clock's time; `port` takes commands."""

    def __init__(self, folder, upstream=None, polling="minpoll -2 maxpoll -2"):
        super().__init__(folder)
        self.upstream, self.ntp_port, self.polling = upstream, 0 if upstream else free_port(), polling

    def command(self):
        source = f"server 127.0.0.1 port {self.upstream.ntp_port} {self.polling}" if self.upstream else None
        settings = [
            *([source] if source else ["local stratum 1", "allow 127.0.0.1", "bindaddress 127.0.0.1"]),
            f"port {self.ntp_port}",
            f"cmdport {self.port}",
            "bindcmdaddress 127.0.0.1",
            "bindcmdaddress /",
            f"pidfile {self.folder}/pid",
        ]
        return [program("chronyd"), "-4", "-d", "-x", "-U", "-u", getpass.getuser(), *settings]

    def is_up(self):
        assert self.process.poll() is None, (self.folder / "server.log").read_text()
        command = [program("chronyc"), "-h", "127.0.0.1", "-p", str(self.port), "-c", "tracking"]
        return "Normal" in subprocess.run(command, capture_output=True, text=True).stdout

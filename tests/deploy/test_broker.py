"""The shipped configuration and access list, on a real Mosquitto, with the station's own client."""

import re
import subprocess
from contextlib import ExitStack
from pathlib import Path

import pytest

from daemon.config.destinations import MqttConfig
from daemon.outputs.publish.mqtt import MqttDestination
from daemon.records import Alert
from daemon.runtime.broker import Broker, topic
from daemon.runtime.outage import DeliveryError, RefusedError
from daemon.storage.store.store import Entry
from tests.support.servers import Server, program, wait_for

SHIPPED = Path(__file__).resolve().parents[2] / "deploy" / "mosquitto"
USERS = ["source", "receiver", "other", "viewer", "north%2F%2B %23ä"]


class ShippedMosquitto(Server):
    """Only the port and the folders differ, and the example of a link is switched on."""

    def command(self):
        config = (SHIPPED / "mosquitto.conf").read_text().replace("listener 1883", f"listener {self.port} 127.0.0.1")
        config = re.sub(r"/mosquitto/(config|data)", str(self.folder), config)
        (self.folder / "mosquitto.conf").write_text(f"{config}user root\n")
        (self.folder / "acl").write_text(re.sub(r"(?m)^#(user|topic)", r"\1", (SHIPPED / "acl").read_text()))
        (self.folder / "passwords").touch()
        for user in USERS:
            subprocess.run([program("mosquitto_passwd"), "-b", self.folder / "passwords", user, "secret"], check=True)
        return [program("mosquitto"), "-c", self.folder / "mosquitto.conf"]

    def config(self, user, password="secret"):
        login = {"username": user, "password": password} if user else {}
        return MqttConfig.model_validate({"host": "127.0.0.1", "port": self.port, **login})

    def client(self, *login):
        client = Broker(self.config(*login))
        client.open("")
        self.clients.callback(client.drop)
        return client

    def listen(self, user, name):
        heard = []
        self.client(user).subscribe(name, lambda payload, _retained: heard.append(payload.decode()))
        return heard


@pytest.fixture
def broker(tmp_path):
    with ShippedMosquitto(tmp_path) as server, ExitStack() as server.clients:
        yield server


@pytest.mark.parametrize("login", [(None,), ("source", "wrong"), ("nobody", "secret")])
def test_nobody_gets_in_without_a_password(broker, login):
    with pytest.raises(DeliveryError, match="Not authorized"):
        broker.client(*login)


@pytest.mark.parametrize(("station", "user"), [("other", "other"), ("north/+ #ä", "north%2F%2B %23ä")])
def test_a_station_publishes_and_the_viewer_reads(broker, station, user):
    heard = broker.listen("viewer", "farfield/#")
    destination = MqttDestination(broker.config(user), station)
    alert = Alert(time_s=1.8e9, alert="disk", subject="data", state="raised", message="nearly full")
    destination.send([Entry(id=1, station=station, record=alert)], newest=True)
    destination.close()
    wait_for(lambda: "offline" in heard, "the last message")
    assert heard[0] == "online"
    assert "nearly full" in heard[1]


def test_nobody_writes_under_another_name_and_the_viewer_writes_nothing(broker):
    heard = broker.listen("viewer", "#")
    for user, name in [
        ("other", "farfield/source/link"),
        ("other", "farfield/otherwise/health"),
        ("other", "elsewhere/other/health"),
        ("receiver", "farfield/source/link"),
        ("viewer", "farfield/source/health"),
        ("viewer", "farfield/viewer/health"),
    ]:
        with pytest.raises(RefusedError, match="Not authorized"):
            broker.client(user).publish([(name, "forged")])
    broker.client("other").publish([("farfield/other/health", "own")])
    wait_for(lambda: heard, "the message that is allowed")
    assert heard == ["own"]


def test_the_ends_of_a_link_read_each_others_letters_and_nothing_else(broker):
    heard = {user: broker.listen(user, "#") for user in ("source", "receiver", "other", "viewer")}
    # The letters go last, so what a listener may not have would have come before them.
    for kind in ("health", "link/more", "link"):
        for user in ("other", "source", "receiver"):
            broker.client(user).publish([(f"{topic(broker.config(user), user)}/{kind}", f"{user} {kind}")])
    wait_for(lambda: heard["source"] and heard["receiver"] and len(heard["viewer"]) == 9, "the letters")
    assert (heard["source"], heard["receiver"], heard["other"]) == (["receiver link"], ["source link"], [])


def test_a_letter_outlives_a_restart(broker):
    broker.client("source").publish([("farfield/source/link", "kept")])
    broker.stop()
    broker.start()
    heard = broker.listen("receiver", "farfield/source/link")
    assert wait_for(lambda: heard, "the retained letter") == ["kept"]

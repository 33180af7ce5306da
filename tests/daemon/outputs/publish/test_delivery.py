"""Long backlogs, TLS, and the ways in which the client libraries are known to lose data."""

import base64
import http.server
import json
import threading
from contextlib import closing

import pytest
import trustme
import urllib3
from paho.mqtt.client import Client

from acquisition.clock import SystemClock
from daemon.outputs.publish.registry import publishers, publishing
from daemon.records import Excess
from daemon.runtime import broker
from daemon.runtime.alerts import Alerts
from daemon.storage.store.backlog import Backlog
from tests.support.commands import farfield
from tests.support.publishing import add_results, influx_1, mqtt, publish_all
from tests.support.servers import InfluxDB, Mosquitto, wait_for
from tests.support.stations import small_station
from tests.support.web import serving


class Stepped:
    """One publisher, a round at a time."""

    def __init__(self, store, **sections):
        (self.publisher,) = publishers(small_station(**sections))
        self.close, self._store, self._alerts = self.publisher.close, store, Alerts(store, SystemClock())

    def step(self):
        return self.publisher.step(self._store, self._alerts)

    def finish(self):
        while not self.step():
            pass


def test_after_an_outage_the_newest_go_first_and_fresh_ones_pass_the_rest(store, influxdb):
    def seconds():
        return [2 * row["excess_db"] for row in influxdb.query("SELECT excess_db FROM excess")]

    add_results(store, range(6000))
    with closing(Stepped(store, influxdb=influx_1(influxdb))) as link:
        link.step()
        link.step()
        assert seconds() == [*range(1000), *range(5000, 6000)]
    add_results(store, [6000])
    with closing(Stepped(store, influxdb=influx_1(influxdb))) as restarted:
        restarted.step()
        assert seconds() == [*range(1500), *range(5000, 6001)]
        restarted.finish()
    assert seconds() == list(range(6001))


def test_mqtts_backlog_waits_in_the_store_and_its_replay_leaves_the_newest_retained(store, mosquitto):
    add_results(store, range(4500))
    mosquitto.stop()
    with closing(Stepped(store, mqtt=mqtt(mosquitto))) as link:
        link.step()
    assert Backlog(store, "mqtt").waiting([Excess]) == 4500
    mosquitto.start()
    with mosquitto.subscribed("farfield/small/excess/#") as messages:
        assert publish_all(small_station(mqtt=mqtt(mosquitto)), store) == [None]
        wait_for(lambda: len(messages) == 4500, "every message")
    ids = [json.loads(message.payload)["id"] for message in messages]
    assert (sorted(ids), ids[-1]) == (list(range(1, 4501)), 3500)
    with mosquitto.subscribed("farfield/small/excess/#") as messages:
        assert json.loads(wait_for(lambda: messages, "the retained message")[0].payload)["id"] == 4500


@pytest.mark.filterwarnings("ignore::pytest.PytestUnhandledThreadExceptionWarning")
def test_a_network_thread_that_dies_is_noticed_by_the_missing_acknowledgements(store, mosquitto, monkeypatch):
    monkeypatch.setattr(broker, "_TIMEOUT_S", 2)
    with mosquitto.subscribed("farfield/small/excess/#") as messages:
        with closing(Stepped(store, mqtt=mqtt(mosquitto))) as link:
            link.step()
            add_results(store, [1])
            with monkeypatch.context() as defect:
                defect.setattr(Client, "_handle_pubackcomp", lambda *_: 1 / 0)
                link.step()
            assert "gave no answer" in link.publisher.problem
            assert store.cursors("mqtt") == {}
            link.finish()
        assert store.cursors("mqtt") == {"excess": 1}
        wait_for(lambda: len(messages) == 2, "the message and its repeat")


@pytest.mark.parametrize("target", ["database", "bucket"])
def test_writing_starts_no_threads_and_leaves_nothing_behind_at_the_exit(
    store, influxdb, victoria, target, monkeypatch
):
    section = {"url": (influxdb if target == "database" else victoria).url, target: "farfield"}
    started, start = [], threading.Thread.start
    monkeypatch.setattr(threading.Thread, "start", lambda thread: (started.append(thread.name), start(thread)))
    with publishing(small_station(influxdb=[section]), store.path, linger_s=60):
        add_results(store, range(2000))
    assert started == ["influxdb"]
    if target == "database":
        assert influxdb.query("SELECT count(excess_db) FROM excess")[0]["count"] == 2000
    else:
        wait_for(lambda: sum(len(each["values"]) for each in victoria.export("excess_excess_db")) == 2000, "all")


def test_batches_shrink_for_a_server_that_limits_their_size(store, tmp_path):
    server = InfluxDB(tmp_path)
    server.http_settings = "max-body-size = 1000"
    add_results(store, range(600))
    with server:
        server.query("CREATE DATABASE farfield")
        assert publish_all(small_station(influxdb=influx_1(server)), store) == [None]
        assert len(server.query("SELECT * FROM excess")) == 600
    assert " 413 " in (tmp_path / "server.log").read_text()


@pytest.fixture
def certificates(tmp_path):
    authority = trustme.CA()
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    for name, holder in (("server", "127.0.0.1"), ("station", "small.example.org")):
        authority.issue_cert(holder).private_key_and_cert_chain_pem.write_to_path(tmp_path / f"{name}.pem")
    return {name: str(tmp_path / f"{name}.pem") for name in ("ca", "server", "station")}


def test_mqtt_over_tls_verifies_the_broker_and_can_prove_the_station(store, tmp_path, certificates):
    server = Mosquitto(tmp_path)
    server.settings += "\ncafile {ca}\ncertfile {server}\nkeyfile {server}\nrequire_certificate true".format(
        **certificates
    )
    trusting = {"tls": True, "ca_file": certificates["ca"], "certificate_file": certificates["station"]}
    add_results(store, [1])
    with server:
        for changes, words in (({"ca_file": None}, "verify failed"), ({"host": "localhost"}, "Hostname mismatch")):
            assert words in publish_all(small_station(mqtt=mqtt(server, **trusting | changes)), store)[0]
        assert publish_all(small_station(mqtt=mqtt(server, **trusting | {"certificate_file": None})), store) != [None]
        assert store.cursors("mqtt") == {}
        assert publish_all(small_station(mqtt=mqtt(server, **trusting)), store) == [None]
    assert store.cursors("mqtt") == {"excess": 1}


def test_influxdb_over_tls_is_verified_by_both_apis(store, tmp_path, certificates):
    server = InfluxDB(tmp_path)
    server.http_settings = f'https-enabled = true\nhttps-certificate = "{certificates["server"]}"'
    server.url = server.url.replace("http", "https")
    add_results(store, [1])
    with server, urllib3.PoolManager(ca_certs=certificates["ca"]) as pool:
        server.query("CREATE DATABASE farfield", pool)

        def problem(**section):
            return publish_all(small_station(influxdb=[{"url": server.url, **section}]), store)[0]

        assert "verify failed" in problem(database="farfield")
        assert "verify failed" in problem(bucket="farfield")
        # InfluxDB 1.6 has no v2 API, but it can only say so after the handshake.
        assert "answered 404" in problem(bucket="farfield", ca_file=certificates["ca"])
        assert problem(database="farfield", ca_file=certificates["ca"]) is None
        assert len(server.query("SELECT * FROM excess", pool)) == 1


@pytest.mark.parametrize("section", [{"bucket": "b"}, {"database": "d", "username": "small"}])
def test_a_server_that_echoes_the_credentials_gets_them_into_no_alert_or_log(store, section, caplog):
    class Echo(http.server.BaseHTTPRequestHandler):
        def do_POST(self):
            self.rfile.read(int(self.headers["Content-Length"]))
            self.send_error(401, explain=f"refused {self.headers['Authorization']}")

    section = section | {"token" if "bucket" in section else "password": "s3cret-word"}
    add_results(store, [1])
    with serving(Echo) as url:
        sections = [{"url": url, **section}]
        publish_all(small_station(influxdb=sections, alerts={"undelivered_after_s": 0}), store)
    told = farfield("export", "alerts", "--data", store.path.parent).stdout + caplog.text
    assert "refused" in told
    assert "s3cret" not in told
    assert base64.b64encode(b"small:s3cret-word").decode() not in told

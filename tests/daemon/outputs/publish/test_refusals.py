"""No record and no kind of record holds up another, however a server refuses it."""

import gzip
import http.server
import json
import re
from contextlib import ExitStack, closing

import pytest

from acquisition.simulated.clock import SimulatedClock
from daemon.outputs.publish.publisher import Publisher
from daemon.outputs.publish.registry import make_destination
from daemon.records import RECORD_TYPES, Alert, Excess, Level
from daemon.runtime.alerts import Alerts
from daemon.runtime.outage import DeliveryError
from daemon.storage.store.backlog import Backlog
from daemon.storage.store.store import Store
from tests.support.publishing import START_S, add_levels_at, add_results, mqtt
from tests.support.servers import Mosquitto, wait_for
from tests.support.stations import small_station
from tests.support.web import serving

# InfluxDB 3 takes nothing of a batch that it answers so (`ParseError` in its write buffer).
TYPE_CONFLICT = (
    400,
    json.dumps(
        {
            "code": "invalid",
            "message": "write buffer error: line protocol parse failed: invalid column type for column 'excess_db', "
            "expected iox::column_type::field::string, got iox::column_type::field::float",
        }
    ),
)
HANGS_UP = (None, "")


class Link:
    """A publisher on a simulated clock."""

    def __init__(self, store, destination):
        self.store, self.clock, self.backlog = store, SimulatedClock(START_S), Backlog(store, "server")
        self.alerts = Alerts(store, self.clock)
        self.publisher = Publisher("server", destination, list(RECORD_TYPES), 60, self.clock)

    def run(self, duration_s):
        until_s = self.clock.now_s() + duration_s
        for _ in range(2000):
            self.clock.sleep(self.publisher.step(self.store, self.alerts))
            self.store.commit()
            if self.clock.now_s() >= until_s:
                return
        pytest.fail("the publisher never rests")


class PickyServer:
    """It takes a batch whole, or gives the first answer that `refusal` has for one of its lines."""

    def __init__(self):
        self.refusal, self.lines, self.requests = lambda line: None, set(), 0
        server = self

        class Handler(http.server.BaseHTTPRequestHandler):
            def do_POST(self):
                lines = gzip.decompress(self.rfile.read(int(self.headers["Content-Length"]))).decode().splitlines()
                status, body = next(filter(None, map(server.refusal, lines)), (204, ""))
                server.requests += 1
                if status == 204:
                    server.lines |= set(lines)
                if status:
                    self.send_response(status)
                    self.send_header("Content-Length", str(len(body)))
                    self.end_headers()
                    self.wfile.write(body.encode())

            def log_message(self, *_):
                pass

        self.handler = Handler

    def ids(self, kind):
        return sorted(id_of(line) for line in self.lines if line.startswith(f"{kind},"))


def id_of(line):
    return int(re.search(r"[ ,]id=(\d+)i", line)[1])


def results(answer, is_bad=lambda line: True):
    return lambda line: answer if line.startswith("excess,") and is_bad(line) else None


@pytest.fixture
def server():
    return PickyServer()


@pytest.fixture
def link(store, server):
    with ExitStack() as stack:
        config = small_station(influxdb=[{"url": stack.enter_context(serving(server.handler)), "bucket": "b"}])
        yield Link(store, stack.enter_context(closing(make_destination(config.influxdb[0], "small"))))


@pytest.mark.parametrize(
    "answer", [TYPE_CONFLICT, (400, "new words"), (403, "firewall"), (413, ""), (422, "?"), (500, "panic"), HANGS_UP]
)
def test_only_the_refused_records_are_set_aside(store, server, link, answer):
    bad = {1, 77, 200}
    server.refusal = results(answer, lambda line: id_of(line) in bad)
    add_results(store, range(200))
    add_levels_at(store, [START_S])
    link.run(120)
    assert server.ids("levels") == [1]
    assert server.ids("excess") == sorted(set(range(1, 201)) - bad)
    assert (link.backlog.set_aside(), link.backlog.waiting([Excess]), link.publisher.problem) == (3, 0, None)

    add_results(store, [200])
    link.run(120)
    assert link.alerts.is_raised("rejected", "server: excess")
    server.refusal = lambda line: None
    link.backlog.retry_set_aside()
    link.run(120)
    assert server.ids("excess") == list(range(1, 202))
    assert not link.alerts.is_raised("rejected")


def test_the_rejected_alert_lasts_while_records_are_set_aside(store, server, link):
    for second, refusal in enumerate([results((400, "partial write")), results(None)]):
        server.refusal = refusal
        add_results(store, [second])
        link.run(5)
    assert server.ids("excess") == [2]
    assert link.alerts.is_raised("rejected")
    with store.connection:
        store.connection.execute("DELETE FROM excess WHERE id = 1")
    link.run(5)
    assert not link.alerts.is_raised("rejected")


def test_a_kind_that_is_refused_whole_causes_no_storm_of_requests(store, server, link):
    server.refusal = results(TYPE_CONFLICT)
    add_results(store, range(2000))
    link.run(5)
    assert link.backlog.set_aside() == 2000
    assert server.requests < 100
    server.requests = 0
    for second in range(2000, 2600):
        add_results(store, [second])
        link.run(1)
    assert server.requests < 300


def test_one_channel_among_others_is_found_with_few_requests(store, server, link):
    server.refusal = results(TYPE_CONFLICT, lambda line: "channel=near" in line)
    for second in range(250):
        add_results(store, [second], "near")
        add_results(store, [second], "far")
    link.run(5)
    assert server.ids("excess") == list(range(2, 501, 2))
    assert link.backlog.set_aside() == 250
    assert server.requests < 50


@pytest.mark.parametrize("answer", [(500, "panic"), (503, ""), (400, "new words")])
def test_a_kind_that_fails_for_no_known_reason_waits_and_the_others_flow(store, server, link, answer):
    server.refusal = results(answer)
    add_results(store, range(50))
    add_levels_at(store, range(START_S, START_S + 1200))
    link.run(1)
    assert len(server.ids("levels")) == 1200
    link.run(300)
    assert server.ids("alerts") == [1]
    assert "(excess)" in link.alerts.get("delivery", "server").message
    assert (link.backlog.set_aside(), link.backlog.waiting([Excess])) == (0, 50)
    server.refusal = results(None)
    link.run(70)
    assert (len(server.ids("excess")), link.publisher.problem) == (50, None)


@pytest.mark.parametrize("answer", [(400, "proxy: unable to parse request"), (413, ""), (500, ""), HANGS_UP])
def test_what_takes_no_record_at_all_gets_none_passed_over(store, server, link, answer):
    server.refusal = lambda line: answer
    add_results(store, range(100))
    link.run(600)
    assert (store.cursors("server"), link.backlog.set_aside()) == ({}, 0)
    assert server.requests < 120


@pytest.mark.parametrize("failing", [range(2), range(7), [0, *range(2, 60)], range(0, 400, 2)])
def test_a_passing_fault_of_the_server_sets_nothing_aside(store, server, link, failing):
    server.refusal = lambda line: (500, "busy") if server.requests in failing else None
    add_results(store, range(40))
    link.run(900)
    assert (len(server.ids("excess")), link.backlog.set_aside()) == (40, 0)


def test_a_kind_on_which_the_server_hangs_goes_last(store):
    class Hanging:
        def connect(self):
            pass

        close = connect

        def send(self, entries, newest):
            if entries[0].record.kind != "levels":
                link.clock.sleep(30)
                raise DeliveryError("timed out")

    link = Link(store, Hanging())
    add_results(store, [1])
    add_levels_at(store, [START_S])
    link.run(100)
    assert store.cursors("server") == {"levels": 1}


def test_a_stored_time_without_a_date_holds_up_no_other_record(store, server, link):
    add_results(store, [1, 2, 3])
    with store.connection:
        store.connection.execute("UPDATE excess SET time_s = 1e15 WHERE id = 2")
    link.run(5)
    assert (server.ids("excess"), link.backlog.waiting([Excess])) == ([1, 3], 0)
    assert store.skipped["excess"]


def test_counts_and_cursors_hold_when_rows_have_been_deleted(store, server, link):
    add_results(store, range(30))
    store.advance("server", store.after(Excess, 0, 10), "refused")
    link.backlog.put_off(Excess, 11, 20)
    with store.connection:
        store.connection.execute("DELETE FROM excess WHERE id IN (2, 3, 11, 15, 20, 22) OR id > 25")
    assert (link.backlog.set_aside(), link.backlog.waiting([Excess])) == (8, 7 + 4)
    link.run(5)
    assert server.ids("excess") == [12, 13, 14, 16, 17, 18, 19, 21, 23, 24, 25]
    assert (store.cursors("server")["excess"], link.backlog.waiting([Excess])) == (30, 0)


def test_a_long_backlog_is_counted_without_its_deleted_rows(store):
    numbers = "WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 90000)"
    with store.connection:
        store.connection.execute(f"{numbers} INSERT INTO levels (time_s) SELECT i FROM n")
        store.connection.execute("DELETE FROM levels WHERE id <= 1234 OR id BETWEEN 40001 AND 45555 OR id > 88000")
    assert Backlog(store, "server").waiting([Level]) == 88000 - 1234 - 5555


def test_a_whole_page_of_unreadable_rows_hides_no_later_record(store, server, link, monkeypatch):
    add_results(store, range(1100))
    after = Store.after
    monkeypatch.setattr(Store, "after", lambda *given: [each for each in after(*given) if each.id > 1090])
    link.run(5)
    assert server.ids("excess") == list(range(1091, 1101))


@pytest.mark.parametrize("protocol", ["5", "3.1.1"])
def test_mqtt_passes_a_message_that_is_too_large_and_one_that_makes_no_topic(store, tmp_path, protocol):
    broker = Mosquitto(tmp_path)
    broker.settings += "\nmax_packet_size 2000"
    about = [("a", "1"), ("a", "x" * 3000), ("bell\x07\uffff", "3"), ("t" * 70000, "4"), ("a", "5")]
    store.add(*(Alert(time_s=START_S, alert="x", subject=name, state="raised", message=text) for name, text in about))
    add_results(store, [1])
    config = small_station(mqtt=mqtt(broker, protocol=protocol))
    with broker, closing(make_destination(config.mqtt[0], "small")) as destination:
        link = Link(store, destination)
        link.run(5)
        assert (link.backlog.set_aside(), link.backlog.waiting([Alert, Excess])) == (2, 0)
        with broker.subscribed("farfield/small/alerts/x/#") as messages:
            wait_for(lambda: len(messages) == 2, "the retained messages")
    retained = {each.topic.split("/")[-1]: json.loads(each.payload)["message"] for each in messages}
    assert retained == {"a": "5", "bell%07%EF%BF%BF": "3"}


def test_mqtt_passes_a_topic_that_the_access_list_forbids(store, tmp_path):
    (tmp_path / "access").write_text("topic deny farfield/small/excess/near/#\ntopic readwrite #\n")
    broker = Mosquitto(tmp_path)
    broker.settings += f"\nacl_file {tmp_path}/access"
    for channel in ("near", "far", "near", "far"):
        add_results(store, [store.last_id(Excess)], channel)
    with broker, closing(make_destination(small_station(mqtt=mqtt(broker)).mqtt[0], "small")) as destination:
        link = Link(store, destination)
        link.run(5)
    assert (link.backlog.set_aside(), link.backlog.waiting([Excess])) == (2, 0)
    assert "Not authorized" in link.alerts.get("rejected", "server: excess").message

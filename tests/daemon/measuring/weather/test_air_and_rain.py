"""What the weather's instruments do not send: rain as an intensity, or the air's temperature and humidity."""

import json
import socket
from contextlib import closing

import pytest

from acquisition.ports.port import Chunk
from acquisition.simulated.clock import SimulatedClock
from daemon.measuring.weather.service import WeatherService
from daemon.records import Alert, Weather
from daemon.runtime.alerts import Alerts
from daemon.station.hardware import open_port
from daemon.station.probes import describe
from tests.daemon.measuring.passive.test_passive import window
from tests.daemon.measuring.weather.test_weather import NOON_S, instrument
from tests.daemon.station.test_real_parts import MONITOR_ONLY, replaying
from tests.support.commands import farfield
from tests.support.servers import Chrony
from tests.support.stations import SMALL_STATION, small_station, stored

WIND, AIR = "0R1,Dm=090D,Sm=2.0M\r\n", "0R2,Ta=15.0C,Ua=70.0P,Pa=1000.0H\r\n"
WXT, SONIC = instrument("vaisala-wxt"), instrument("gill-windsonic")


class Mast:
    """The weather service, with one script for all its ports: what they send in each second."""

    fault = None

    def __init__(self, store, script, *instruments, **changes):
        config = small_station(weather={"instruments": list(instruments), "stale_after_s": 180}, **changes)
        self.store, self.script, self.clock = store, script, SimulatedClock(NOON_S)
        ports = {each["name"]: self for each in instruments}
        self.service = WeatherService(config, ports, None, store, Alerts(store, self.clock), self.clock)

    def read(self):
        return [Chunk(self.clock.now_s(), self.script(round(self.clock.now_s() - NOON_S)).encode())]

    def reopen(self):
        pass

    def run(self, seconds):
        for _ in range(seconds):
            self.service.step()
            self.clock.sleep(1)
        self.store.commit()
        return [(alert.alert, alert.state) for alert in stored(self.store, Alert)]


def test_a_polled_wxt_is_asked_for_all_its_messages():
    with socket.create_server(("127.0.0.1", 0)) as server:
        polled = WXT | {"port": f"socket://127.0.0.1:{server.getsockname()[1]}", "poll_interval_s": 5}
        (settings,) = small_station(weather={"instruments": [polled]}).weather.instruments
        with closing(open_port(settings)), server.accept()[0] as connection, connection.makefile("rb") as lines:
            assert lines.readline() == b"0R\r\n"


@pytest.mark.parametrize(("rain_mm_h", "status"), [(0, "measured"), (3.6, "rain")])
def test_rain_that_only_the_counter_shows_closes_the_passive_gate(store, rain_mm_h, status):
    def script(second):
        return (
            "" if second % 10 else f"0R0,Dm=090D,Sm=2.0M,Ta=15.0C,Ua=70.0P,Rc={5 + rain_mm_h * second / 3600:.2f}M\r\n"
        )

    mast = Mast(store, script, WXT)
    mast.run(120)
    measured_mm_h = mast.service.now().rain_mm_h
    assert measured_mm_h == pytest.approx(rain_mm_h)
    assert (
        window(weather={"rain_mm_h": measured_mm_h}, kerb=[60, 70, 80] * 20, field=[45, 55, 65] * 20)[1].status
        == status
    )


def test_rain_that_is_reported_only_while_it_falls_counts_for_the_whole_period(store):
    mast = Mast(store, lambda second: WIND + "0R3,Ri=4.0M\r\n" * (second == 5), WXT | {"stale_after_s": 30})
    mast.run(100)
    assert mast.service.now().rain_mm_h == 4


def test_a_followed_row_with_an_absurd_time_is_rejected(store):
    table = instrument("csv", file="mast.csv", columns=["time", "speed", "direction"])
    Mast(store, lambda second: f"{NOON_S + second if second else -1e300},5,90\n", table).run(125)
    assert [(each.time_s, each.samples) for each in stored(store, Weather)] == [(NOON_S, 119)]


def test_the_messages_of_one_poll_count_once_toward_coverage(store):
    polled = WXT | {"poll_interval_s": 10, "rate_hz": 0.1}
    Mast(store, lambda second: (WIND + AIR) * (second % 10 == 0 and second < 60), polled).run(121)
    assert stored(store, Weather)[0].coverage_pct == 50


@pytest.mark.parametrize(
    ("instruments", "sent", "changes", "words"),
    [
        ([], "", {}, "the temperature or the humidity"),
        ([SONIC], "", {}, "the temperature or the humidity"),
        ([], "", {"prediction": {"assumed_temperature_c": 10}}, "gives the humidity,"),
        ([WXT], WIND, {}, "the temperature or the humidity"),
        ([WXT], WIND + "0R2,Ta=15.0C,Ua=70.0#\r\n", {}, "gives the humidity,"),
    ],
)
def test_a_lack_of_temperature_or_humidity_has_an_alert_within_two_minutes(store, instruments, sent, changes, words):
    assert Mast(store, lambda _: sent, *instruments, **changes).run(120) == [("air", "raised")]
    assert words in stored(store, Alert)[0].message


def test_the_alert_ends_when_the_air_is_measured_and_outlasts_a_restart(store):
    Mast(store, lambda _: WIND, WXT).run(120)
    mast = Mast(store, lambda second: WIND + AIR * (second > 30), WXT)
    assert mast.run(30) == [("air", "raised")]
    assert mast.run(30) == [("air", "raised"), ("air", "cleared")]


def test_an_instrument_that_sends_the_air_seldom_falls_silent_and_returns_has_only_its_own_alert(store):
    mast = Mast(store, lambda second: "" if 295 <= second < 900 else WIND + AIR * (second % 60 == 59), WXT)
    assert mast.run(1200) == [("weather", "raised"), ("weather", "cleared")]


@pytest.mark.parametrize(
    "changes",
    [
        {"source": None},
        {"prediction": {"models": []}},
        {"prediction": {"assumed_temperature_c": 0, "assumed_relative_humidity_pct": 70}},
    ],
)
def test_a_station_that_needs_no_measured_air_is_left_alone(store, changes):
    assert Mast(store, str, **changes).run(300) == []
    assert "predictions" not in [each.part for each in describe(small_station(weather={"instruments": []}, **changes))]


@pytest.mark.parametrize(
    ("one", "words"),
    [
        (SONIC, "the temperature or the humidity"),
        (instrument("csat3"), "gives the humidity,"),
        (instrument("csv", columns=["speed=WS", "humidity=RH"]), "gives the temperature,"),
    ],
)
def test_check_says_what_the_instruments_can_never_give(one, words):
    details = [each.detail for each in describe(small_station(weather={"instruments": [one]}))]
    assert sum(words in detail for detail in details) == 1


def check(folder, text):
    (folder / "station.toml").write_text(text)
    return [*map(json.loads, farfield("check", folder / "station.toml", "--json").stdout.splitlines())]


def test_check_says_what_an_instrument_is_not_set_to_send(tmp_path):
    text = SMALL_STATION.split("[[weather.instruments]]")[0].replace('switch_port = "relay"', "")
    with replaying(f"{WIND}0R2,Ta=15.0C\r\n".encode()) as port:
        mast = (
            f'instruments = [{{ name = "m", model = "vaisala-wxt", port = "{port}", height_m = 2, azimuth_deg = 0 }}]'
        )
        findings = check(tmp_path, text + mast)
    assert [each["status"] for each in findings if "gives the humidity," in each["detail"]] == ["note"]


def test_check_judges_the_clock_of_a_station_without_a_link(tmp_path, tmp_path_factory):
    def clock_finding(chrony):
        text = MONITOR_ONLY.format(device="none").replace('"data"', f'"data", chrony_port = {chrony.port}')
        (finding,) = [each for each in check(tmp_path, text) if each["part"] == "clock"]
        return finding

    with Chrony(tmp_path_factory.mktemp("free")) as free, Chrony(tmp_path_factory.mktemp("client"), free) as client:
        assert clock_finding(client)["status"] == "ok"
        finding = clock_finding(free)
    assert finding["status"] == "note"
    assert all(words in finding["detail"] for words in ("quiet ceiling", "link", "by age", "station.battery_clock"))

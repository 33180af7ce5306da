"""Every query of the dashboards and the alert rules, on a real InfluxDB that simulated stations have filled."""

import math
import re
import tomllib
from collections import defaultdict
from pathlib import Path
from types import SimpleNamespace

import pytest

from acquisition.simulated.faults import Fault, FaultKind
from daemon.config.schema import Config
from daemon.outputs.publish.registry import publishing
from daemon.records import RECORD_TYPES, Alert, Excess, Level, Prediction, Transmission
from daemon.runtime.alerts import raised_alerts
from daemon.simulation.simulation import DEFAULT_START_S, simulating
from daemon.storage.store.store import STORE_FILE, Store
from dsp.levels.bands import NOMINAL_BANDS_HZ
from tests.support.grafana import DASHBOARDS, RULES, DataSource, panel, panels_of
from tests.support.servers import InfluxDB, free_port
from tests.support.stations import ARRAY_STATION, SMALL_STATION, small_station, stored

START_S = DEFAULT_START_S
END_S = START_S + 45 * 3600  # The site's model needs a day and a half, and its score a few shots more.
VIEW = (START_S - 86400, END_S)
HEALTHY = "hill"
TROUBLED = """hill|.* o'er "ä"/, [x]=$ OR 1=1; --"""
FAR = "f(ar/'+"

_UNSAMPLED_BANDS = {f"{band_hz:g} Hz" for band_hz in NOMINAL_BANDS_HZ if band_hz > 2500}  # at 6 kHz
_SHORT_SHOTS = {"background_s": 2, "tones_s": 4}
_NO_ARCHIVE = {"shots": False, "raw_weather": False, "background_s": 0}
_MAST = {"name": "mast", "model": "vaisala-wxt", "port": "mast", "height_m": 2, "azimuth_deg": 0}
_SONIC = {"name": "sonic", "model": "gill-windmaster", "port": "sonic", "height_m": 10, "azimuth_deg": 0, "rate_hz": 4}


def healthy_station():
    config = small_station(
        SMALL_STATION.replace('[charge_injection]\noutput = 2\nswitch_port = "relay"', ""),
        station={"name": HEALTHY},
        shot=_SHORT_SHOTS | {"interval_s": 3600},
        weather={"period_s": 1800, "stale_after_s": 300, "instruments": [_MAST | {"rate_hz": 0.02}]},
        prediction={"models": ["iso9613", "site"]},
        site_model={"refit_interval_h": 36.5, "scoreboard_interval_h": 43.5},
        storage={"keep_free_gb": 0.001},
        archive=_NO_ARCHIVE,
    )
    return config.model_copy(update={"microphones": config.microphones[1:]}), START_S, []


def troubled_station():
    """Far off behind a ridge, with a broker that it has never reached."""
    ground = [
        {"from_m": from_m, "elevation_m": elevation_m, "flow_resistivity_kpa_s_m2": 20}
        for from_m, elevation_m in [(0, 0), (500, 90), (1000, 0)]
    ]
    config = small_station(
        ARRAY_STATION.replace('"far"', f'"{FAR}"').replace("sound_power_db = 95", "sound_power_db = 88"),
        station={"name": TROUBLED},
        path={"distance_m": 1100, "ground": ground},
        calibration={"level_db": 94},
        shot=_SHORT_SHOTS | {"interval_s": 900},
        weather={
            "period_s": 600,
            "instruments": [_MAST, _SONIC, _MAST | {"name": "top", "port": "top", "height_m": 9}],
        },
        prediction={"models": ["iso9613", "pe"], "pe_realisations": 0},
        archive=_NO_ARCHIVE,
        mqtt=[{"host": "127.0.0.1", "port": free_port()}],
    )
    start_s = END_S - 5400
    faults = [
        Fault(FaultKind.NOISE, None, 1700, 1900),
        Fault(FaultKind.PATH_BLOCKED, None, 1700, 1900),
        Fault(FaultKind.CALIBRATOR, "a", 2690, 2730),
        Fault(FaultKind.CALIBRATOR, "a", 4490, 4530),
        Fault(FaultKind.MICROPHONE_DEAD, "b", 3000),
        Fault(FaultKind.CLOCK_UNSYNCHRONISED, None, 1800),
        Fault(FaultKind.DISK_FULL, None, 3400),
    ]
    return config, start_s, [fault.delayed(start_s) for fault in faults]


def passive_station():
    tables = tomllib.loads((Path(__file__).resolve().parents[2] / "examples/roadside.toml").read_text())
    tables["microphones"], tables["archive"] = tables["microphones"][:2], _NO_ARCHIVE
    tables["weather"], tables["passive"]["interval_s"] = {"period_s": 60}, 300
    tables["prediction"], tables["storage"] = {"models": []}, {"keep_free_gb": 0.001}
    start_s = END_S - 1800
    return Config.model_validate(tables), start_s, [Fault(FaultKind.PATH_BLOCKED, None, start_s + 1100)]


@pytest.fixture(scope="module")
def fleet(tmp_path_factory):
    with InfluxDB(tmp_path_factory.mktemp("influxdb")) as server:
        server.query("CREATE DATABASE farfield")
        kinds = [kind for kind in RECORD_TYPES if kind != "histories"]
        stores = {}
        for config, start_s, faults in (healthy_station(), troubled_station(), passive_station()):
            folder, name = tmp_path_factory.mktemp("station"), config.station.name
            with simulating(config, folder, seed=1, start_s=start_s) as simulation:
                simulation.faults.scheduled += faults
                simulation.run(END_S - 60 - start_s)
            stores[name] = folder / STORE_FILE
            influxdb = [{"url": server.url, "database": "farfield", "kinds": kinds}]
            with publishing(small_station(station={"name": name}, influxdb=influxdb), stores[name], None) as (sender,):
                pass
            assert sender.problem is None
        yield SimpleNamespace(source=DataSource(server.url), stores=stores)


def choices(source, dashboard):
    """Every way to set the variables, each from its own query."""
    settings = [{}]
    for variable in dashboard["templating"].get("list", []):
        settings = [
            chosen | {variable["name"]: value}
            for chosen in settings
            for value in [row["value"] for row in source.rows(variable["query"], *VIEW, **chosen)] or [""]
        ]
    return settings


def columns_without_data(source, query, settings):
    """None if there is no row at all."""
    tags, lacking = re.findall(r"\$\{(\w+)", query), None
    for chosen in dict.fromkeys(tuple((tag, chosen[tag]) for tag in tags) for chosen in settings):
        for row in source.rows(query, *VIEW, 600, **dict(chosen)):
            missing = {name for name, value in row.items() if value is None} - _UNSAMPLED_BANDS
            lacking = missing if lacking is None else lacking & missing
        if lacking == set():
            break
    return lacking


@pytest.mark.parametrize("name", DASHBOARDS)
def test_every_variable_and_every_column_of_every_panel_has_data(fleet, name):
    settings = choices(fleet.source, DASHBOARDS[name])
    assert any(all(chosen.values()) for chosen in settings)
    lacking = {
        (each["title"], target["refId"]): columns_without_data(fleet.source, target["query"], settings)
        for each in panels_of(DASHBOARDS[name])
        for target in each["targets"]
    }
    assert lacking
    assert {query: columns for query, columns in lacking.items() if columns != set()} == {}


def test_a_misspelt_field_would_be_noticed(fleet):
    settings = [{"station": HEALTHY}]
    query = panel("health", "Power step")["targets"][0]["query"]
    assert columns_without_data(fleet.source, query.replace("allowed_step_db", "allowed_db"), settings) == {"allowed"}
    assert columns_without_data(fleet.source, query.replace("transmissions", "transmission"), settings) is None


def test_names_stay_text(fleet):
    settings = choices(fleet.source, DASHBOARDS["noise"])
    assert {chosen["station"] for chosen in settings} == set(fleet.stores)
    assert {chosen["channel"] for chosen in settings if chosen["station"] == HEALTHY} == {"far", "monitor"}
    assert {"station": TROUBLED, "channel": FAR} in settings
    query = panel("health", "Power step")["targets"][0]["query"]
    for name in (HEALTHY, TROUBLED):
        with Store(fleet.stores[name]) as store:
            assert len(fleet.source.rows(query, *VIEW, station=name)) == len(stored(store, Transmission, status="sent"))
    for typed in ("hil", ".*", "hill\\", "\\/ OR station =~ /", "' OR ''='"):
        assert fleet.source.rows(query, *VIEW, station=typed) == []


def test_a_bound_is_never_shown_as_a_value(fleet):
    targets = panel("propagation", "Excess attenuation: measured and predicted")["targets"]
    with Store(fleet.stores[TROUBLED]) as store:
        tones = stored(store, Excess, channel=FAR, frequency_hz=200)
        models = stored(store, Prediction, channel=FAR, frequency_hz=200, model="pe")
    shown = defaultdict(list)
    for target in targets:
        for each in fleet.source.series(target["query"], *VIEW, station=TROUBLED, channel=FAR, frequency_hz="200"):
            legend = target["alias"].replace("$col", each["columns"][1])
            legend = legend.replace("$tag_model", each.get("tags", {}).get("model", ""))
            shown[legend] += [time_s for time_s, _ in each["values"]]
    for legend, status in [("measured", "measured"), ("below noise (at least)", "below_noise")]:
        assert shown[legend] == [tone.time_s for tone in tones if tone.status == status] != []
    assert shown["pe (at least)"] == [each.time_s for each in models if "lower bound" in each.caveats] != []
    assert not set(shown["pe (at least)"]) & {*shown["pe"], *shown["pe (out of range)"]}


def test_the_last_shot_takes_no_value_from_an_earlier_one(fleet):
    query = panel("propagation", "Last shot")["targets"][0]["query"]
    rows = fleet.source.rows(query, *VIEW, station=TROUBLED, channel="b")
    assert [(row["status"], row["excess_db"]) for row in rows] == [("microphone_fault", None)] * 3


@pytest.mark.parametrize("step_s", [60, 1200, 3600, 86400])
@pytest.mark.parametrize(("title", "column"), [("Levels", "LAeq"), ("Third octaves", "31.5 Hz")])
def test_a_step_holds_the_energy_mean_of_its_seconds(fleet, title, column, step_s):
    end_s = END_S - END_S % 3600  # The last hour has no roll-up yet.
    seconds = defaultdict(list)
    with Store(fleet.stores[TROUBLED]) as store:
        for level in stored(store, Level, channel=FAR, activity="none", microphone_fault=False):
            if level.time_s < end_s:
                level_db = level.laeq_db if column == "LAeq" else level.band_leq_db[2]
                seconds[level.time_s - level.time_s % step_s].append((level_db, level.duration_s))
    expected_db = {
        time_s: 10 * math.log10(sum(10 ** (db / 10) * s for db, s in levels) / sum(s for _, s in levels))
        for time_s, levels in seconds.items()
    }
    query = panel("noise", title)["targets"][0]["query"]
    rows = fleet.source.rows(query, end_s - 7200, end_s - 1, step_s, station=TROUBLED, channel=FAR)
    assert expected_db
    # Bands are stored to 0.1 dB.
    assert {row["time"]: row[column] for row in rows if row[column]} == pytest.approx(expected_db, abs=0.06)


@pytest.mark.parametrize("name", ["disk", "backlog", "clock"])
def test_a_rule_fires_for_the_station_with_the_fault_alone(fleet, name):
    assert fleet.source.firing(RULES[name], END_S) == [{"station": TROUBLED}]
    assert fleet.source.firing(RULES[name], END_S - 4800) == []


def test_each_raised_alert_fires_and_a_cleared_one_does_not(fleet):
    with Store(fleet.stores[TROUBLED]) as store:
        assert stored(store, Alert, alert="calibrator", state="cleared")
        raised = {(TROUBLED, each.alert, each.subject) for each in raised_alerts(store)}
    assert (TROUBLED, "charge_injection", "b") in raised
    assert (TROUBLED, "calibrator", "a") not in raised
    firing = fleet.source.firing(RULES["alert"], END_S)
    assert {(each["station"], each["alert"], each["subject"]) for each in firing} == raised


def test_a_station_that_stops_is_found_silent_and_stays_so(fleet):
    for running_s in range(END_S - 600, END_S, 130):
        assert fleet.source.firing(RULES["silent"], running_s) == []
    for silent_s in (40 * 60, 6 * 86400):
        firing = fleet.source.firing(RULES["silent"], END_S + silent_s)
        assert {each["station"] for each in firing} == set(fleet.stores)


def test_no_rule_is_left_untested():
    assert set(RULES) == {"silent", "alert", "disk", "backlog", "clock"}

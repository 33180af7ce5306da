"""The daemon's learning, on shots that are put straight into its store."""

from contextlib import closing
from dataclasses import replace
from datetime import date

import numpy as np
import pytest
from pydantic import ValidationError

from acquisition.simulated.clock import SimulatedClock
from daemon.modelling.learning.model_file import MODEL_FILE, read_model, write_model
from daemon.modelling.learning.observations import inputs_of_shot
from daemon.modelling.learning.service import LearningService
from daemon.records import Alert, Excess, Prediction, ShotWeather
from daemon.records.learning import Fit, Score
from daemon.runtime.alerts import Alerts
from daemon.runtime.workers import InlineWorker, ProcessWorker
from daemon.simulation.simulation import simulating
from daemon.storage.history.setup import Setup
from daemon.storage.store.site_facts import SiteFacts
from propagation.site.family import fit_tone
from propagation.site.model import SiteModel
from tests.support.campaigns import (
    START_S,
    campaign,
    excess_record,
    prediction_record,
    station_store,
    weather_record,
)
from tests.support.servers import wait_for
from tests.support.stations import small_station, stored

KNOWN = campaign(16, below_noise_share=0.2)
MODELS = {"models": ["iso9613", "site"]}


class Bench:
    def __init__(self, store, prediction=MODELS, **site_model):
        self.store, self.clock, self.path = store, SimulatedClock(START_S), store.path.with_name(MODEL_FILE)
        self.start(prediction, **site_model)

    def start(self, prediction=MODELS, worker=None, **site_model):
        config, alerts = small_station(prediction=prediction, site_model=site_model), Alerts(self.store, self.clock)
        self.service = LearningService(config, worker or InlineWorker(), self.store, alerts, self.clock)

    def step(self, seconds=0):
        self.clock.sleep(seconds)
        for _ in range(3):
            self.store.commit()
            self.service.step()
        self.store.commit()

    def shoot(self, first, last, shots=KNOWN.shots, *, base=True, step=True, **changes):
        for row in range(first, last):
            self.clock.sleep(shots.time_s[row] + 90 - self.clock.now_s())
            excess = excess_record(shots, row, **changes)
            self.store.add(weather_record(shots, row), excess)
            if base:
                self.store.add(prediction_record(excess, KNOWN.law_db[row] - 3))
            if step:
                self.step()

    @property
    def predictions(self):
        return stored(self.store, Prediction, model="site")

    @property
    def hours(self):
        return [(each.time_s - START_S) / 3600 for each in self.predictions]


@pytest.fixture
def store(tmp_path):
    with station_store(tmp_path) as store:
        yield store


def earlier_campaign(frequency_hz=500):
    shots = campaign(60, seed=7).shots
    return SiteModel(origin="earlier.csv", tones=[fit_tone("far", frequency_hz, shots)])


def test_it_says_when_there_is_too_little_data_and_then_predicts_with_an_interval(store):
    bench = Bench(store)
    bench.shoot(0, 74)
    assert [(fit.status, fit.shots) for fit in stored(store, Fit)] == [
        ("too_little_data", 25),
        ("provisional", 49),
        ("provisional", 73),
    ]
    assert bench.hours == list(range(49, 74))
    for each in bench.predictions:
        assert each.lower_db < each.excess_db < each.upper_db
        assert "provisional" in each.caveats
        assert (each.residual_db is None) == (each.measurement_status == "below_noise")
    scores = {each.model: each for each in stored(store, Score, weather_class="all")}
    assert scores["iso9613"].bias_db == pytest.approx(3, abs=1.5)
    assert scores["iso9613"].coverage_pct is None
    assert scores["site"].coverage_pct > 60


def test_a_shot_is_predicted_before_it_is_learned_from(tmp_path):
    """Even when a backlog and a refit come together."""

    def predicted_db(name, changed_row):
        excess_db = KNOWN.shots.excess_db + 40 * (np.arange(len(KNOWN.shots)) == changed_row)
        (tmp_path / name).mkdir()
        with station_store(tmp_path / name) as store:
            bench, shots = Bench(store, refit_interval_h=1), replace(KNOWN.shots, excess_db=excess_db)
            bench.shoot(0, 48, shots, step=False)
            bench.step()
            bench.shoot(48, 52, shots, step=False)
            bench.step()
            bench.shoot(52, 53, shots)
            return [each.excess_db for each in bench.predictions]

    usual, changed = predicted_db("usual", -1), predicted_db("changed", 48)
    assert len(usual) == 5
    assert usual[:4] == changed[:4]
    assert usual[4] != changed[4]


def test_a_restart_skips_no_shot_predicts_none_twice_and_does_not_put_the_fit_off(store):
    bench = Bench(store)
    bench.shoot(0, 55)
    bench.shoot(55, 58, step=False)
    store.commit()
    bench.start()
    bench.shoot(58, 70)
    bench.start()
    bench.shoot(70, 74)
    assert bench.hours == list(range(49, 74))
    assert [fit.shots for fit in stored(store, Fit)] == [25, 49, 73]


def test_it_waits_for_the_base_model_but_not_for_ever(store):
    bench = Bench(store, base_model="iso9613")
    bench.shoot(0, 300, step=False)
    for _ in range(2):
        bench.step()
    bench.shoot(300, 301)
    bench.shoot(301, 302, base=False)
    assert bench.hours == [300]
    store.add(prediction_record(store.last(Excess), 20))
    bench.step(10)
    assert bench.hours == [300, 301]
    bench.shoot(302, 303, base=False)
    bench.step(1800)
    assert bench.hours == [300, 301, 302]
    assert ["base model" in each.caveats for each in bench.predictions] == [False, False, True]


def test_the_wind_of_a_lower_anemometer_is_taken_to_ten_metres():
    weather = ShotWeather(time_s=0, source="measured", wind_along_path_m_s=-2, wind_height_m=2)
    found = inputs_of_shot(weather, SiteFacts(roughness_m=0.1))
    assert found["wind_along_path_m_s"] == pytest.approx(-2 * np.log(101) / np.log(21))


def test_an_assumed_humidity_is_not_learned_from():
    weather = ShotWeather(time_s=0, source="partly_assumed", temperature_c=4, relative_humidity_pct=70)
    found = inputs_of_shot(weather, SiteFacts(assumed={"temperature_c": 10, "relative_humidity_pct": 70}))
    assert (found["temperature_c"], np.isnan(found["relative_humidity_pct"])) == (4, True)


def test_a_base_model_has_to_be_one_that_runs():
    with pytest.raises(ValidationError, match="base_model: expected one of prediction"):
        small_station(site_model={"base_model": "ray"})


def test_faulty_tones_are_not_learned_from(store):
    bench = Bench(store)
    bench.shoot(0, 30)
    bench.shoot(30, 49, status="microphone_fault", excess_db=None)
    assert store.last(Fit).shots == 30


def test_an_earlier_campaign_serves_until_the_stations_own_record_is_established(store):
    bench = Bench(store, refit_interval_h=120)
    write_model(bench.path, earlier_campaign())
    bench.shoot(0, 1)
    assert bench.hours == [0]
    for last in (121, 241, 361):
        bench.shoot(last - 120, last, step=False)
        bench.step()
    assert [(fit.shots, fit.detail) for fit in stored(store, Fit)] == [(1440, "learned from earlier.csv")] * 2 + [
        (361, None)
    ]


def test_after_the_site_has_changed_the_old_model_is_given_up(store):
    bench = Bench(store)
    bench.shoot(0, 60)
    bench.start(learn_from=date(2026, 1, 4))
    bench.shoot(60, 74)
    assert (bench.predictions[-1].excess_db, bench.predictions[-1].caveats) == (None, "too little data")


def test_a_damaged_file_raises_an_alert_and_the_next_fit_mends_it(store):
    bench = Bench(store)
    bench.shoot(0, 50)
    bench.path.write_text(bench.path.read_text()[:500])
    bench.shoot(50, 74)
    assert [(each.subject, each.state) for each in stored(store, Alert)] == [("model", "raised"), ("model", "cleared")]
    assert bench.hours == list(range(49, 74))


def test_a_fit_that_fails_raises_an_alert_and_is_tried_again_in_an_hour(store):
    bench = Bench(store)
    bench.shoot(0, 48)
    bench.path.mkdir()
    bench.shoot(48, 49)
    assert "cannot write" in store.last(Alert, subject="fit").message
    bench.path.rmdir()
    bench.shoot(49, 50)
    assert (store.last(Alert, subject="fit").state, store.last(Fit).shots) == ("cleared", 50)


def test_without_site_among_the_models_there_is_only_the_scoreboard(store):
    bench = Bench(store, {"models": ["iso9613"]})
    write_model(bench.path, earlier_campaign())
    bench.shoot(0, 26)
    assert (bench.predictions, stored(store, Fit)) == ([], [])
    assert store.last(Score).model == "iso9613"


def test_the_fit_runs_in_another_process(store):
    bench = Bench(store)
    with closing(ProcessWorker(300)) as worker:
        bench.start(worker=worker, scoreboard_interval_h=1000)
        bench.shoot(0, 48, step=False)
        wait_for(lambda: bench.step() or store.last(Fit) or store.last(Alert), "the fit", timeout_s=240)
    assert read_model(bench.path).tones[0].shots == 48


def test_a_simulated_station_stores_the_interval_of_each_shot(tmp_path):
    write_model(tmp_path / MODEL_FILE, earlier_campaign(200))
    with simulating(small_station(prediction=MODELS, archive={"shots": False}), tmp_path, seed=1) as run:
        run.run(400)
        found = stored(run.store, Prediction, model="site", channel="far")
    assert [each.frequency_hz for each in found] == [80, 200, 630]
    assert found[1].lower_db < found[1].excess_db < found[1].upper_db
    assert found[1].residual_db == pytest.approx(found[1].measured_db - found[1].excess_db)
    assert found[0].caveats == "too little data"


@pytest.mark.parametrize("path", [{"distance_m": 310}, {"bearing_deg": 20}])
def test_after_a_change_of_geometry_the_old_model_is_not_used_and_the_fit_begins_again(store, path):
    store.add(Setup.of(small_station(prediction=MODELS), START_S).record(None))
    bench, moved = Bench(store), small_station(prediction=MODELS, path=path)
    bench.shoot(0, 48, step=False)
    bench.step()
    bench.shoot(48, 49)
    store.add(Setup.of(moved, START_S + 48.5 * 3600).record(None))
    bench.service = LearningService(moved, InlineWorker(), store, Alerts(store, bench.clock), bench.clock)
    bench.shoot(49, 73)
    assert [each.excess_db is None for each in bench.predictions] == [False] + [True] * 24
    assert bench.predictions[1].caveats == "the geometry has changed since the fit"
    assert store.last(Fit).shots == 23
    assert "the geometry changed at 2026-01-03T00:30:00Z" in store.last(Fit).setup_note

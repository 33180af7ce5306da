"""Predicting a scenario, fitting and using a site's model, and the manual's example of all that."""

import inspect
import re
import tomllib
from pathlib import Path

import farfield
import numpy as np
import pandas as pd
import pytest

from tests.support.campaigns import START_S, add_campaign, campaign, rms, station_store, write_table
from tests.support.scenarios import MEADOW, STILL_MEADOW, column, predicted
from tests.support.stations import small_station

PAGE = Path(__file__).parents[3] / "docs" / "python.md"
FAR_PATH = {"path": {"distance_m": 3240}}


def test_a_scenario_as_a_dictionary_or_a_file_gives_the_commands_result(tmp_path):
    printed = predicted(tmp_path, MEADOW, "iso9613,cnossos")
    tables = tomllib.loads(MEADOW)
    tables["path"] |= {"distance_m": np.int64(1000), "ground": tuple(tables["path"]["ground"])}
    table = farfield.predict(tables, ["iso9613", "cnossos"])
    assert table.equals(farfield.predict(tmp_path / "scenario.toml", ("iso9613", "cnossos")))
    assert list(table.columns) == list(printed[0])
    assert list(table["excess_db"]) == pytest.approx(column(printed, "excess_db"), abs=1e-4)


def test_hard_ground_close_by_doubles_the_pressure():
    tables = tomllib.loads(STILL_MEADOW.replace("= 200", "= 1e6").replace("= 300", "= 100"))
    row = farfield.predict(tables, "ray", 40).iloc[0]
    assert (row["excess_db"], row["width"]) == (pytest.approx(-6.02, abs=0.1), "tone")
    assert farfield.predict(tables, "ray", [125], bands="octave")["width"].item() == "octave"


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"model": "iso"}, "^model: expected one of iso9613"),
        ({"model": "site"}, "load_model"),
        ({"frequencies_hz": [5]}, "^frequencies_hz: expected 10 to 20000 Hz, not 5"),
        ({"frequencies_hz": []}, "at least one"),
        ({"bands": "third"}, "^bands: "),
        ({"scenario": tomllib.loads(MEADOW.replace("distance_m", "distance"))}, "path.distance: unknown key"),
        ({"scenario": {"path": {1, 2}}}, "^scenario: .*not set"),
        ({"scenario": "absent.toml"}, "cannot read absent.toml"),
    ],
)
def test_predict_names_a_mistake(changes, words):
    with pytest.raises(farfield.FarfieldError, match=words):
        farfield.predict(**{"scenario": tomllib.loads(MEADOW), "model": "ray", **changes})


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """A data folder of 30 days, and the campaign that it holds."""
    folder = tmp_path_factory.mktemp("site")
    with station_store(folder) as store:
        return folder, add_campaign(store, 30)[500]


@pytest.mark.parametrize("base", ["none", "iso9613"])
def test_a_model_of_20_days_predicts_the_law_of_the_next_ten(site, base):
    folder, truth = site
    model = farfield.fit(farfield.open_data(folder), end="2026-01-21", base=base)
    assert not (folder / "site-model.json").exists()
    assert model.summary()[["channel", "status", "shots"]].to_numpy().tolist() == [["far", "fitted", 480]]
    table, later = model.compare(folder, start="2026-01-21"), truth.shots.time_s >= START_S + 20 * 86400
    assert list(table["time"]) == list(pd.to_datetime(truth.shots.time_s[later], unit="s", utc=True))
    assert rms(table["predicted_db"] - truth.law_db[later]) < np.std(truth.law_db[later]) / 2
    assert (
        list(table["residual_db"].isna())
        == list(table["status"] == "below_noise")
        == list(truth.shots.below_noise[later])
    )
    measured = table.dropna(subset="residual_db")
    assert list(measured["residual_db"]) == pytest.approx(list(measured["excess_db"] - measured["predicted_db"]))


def test_a_saved_model_gives_the_same_here_and_in_the_command_and_only_for_its_own_path(site, tmp_path):
    model = farfield.fit(site[0], base="none")
    model.save(tmp_path)
    (printed,) = predicted(tmp_path, STILL_MEADOW, "site", "--site-model", tmp_path, "--time", "2026-01-15T12:00Z")
    for each in (model, farfield.load_model(tmp_path)):
        row = each.predict(tmp_path / "scenario.toml", time=pd.Timestamp("2026-01-15 14:00+02:00")).iloc[0]
        assert (row["excess_db"], row["upper_db"]) == pytest.approx(
            (printed["excess_db"], printed["upper_db"]), abs=1e-3
        )
    with pytest.raises(farfield.FarfieldError, match="only for its own path"):
        model.predict(tomllib.loads(MEADOW))
    for channel, words in [("near", "has learned far, but the folder has shots of near"), ("far", "distance_m=3240")]:
        (tmp_path / channel).mkdir()
        with station_store(tmp_path / channel, small_station(**FAR_PATH)) as store:
            add_campaign(store, 1, channel=channel)
        with pytest.raises(farfield.FarfieldError, match=words):
            model.compare(tmp_path / channel)
    with pytest.raises(farfield.FarfieldError, match="too little data"):
        farfield.fit(tmp_path / "far")


def test_a_campaigns_table_is_fitted_and_its_unused_columns_are_named(tmp_path):
    file = write_table(tmp_path / "old.csv", {500: campaign(15).shots}, ["wind_along_path_m_s", "temperature_c"])
    file.write_text(file.read_text().replace("wind_along_path_m_s", "Tuuli"))
    with pytest.warns(farfield.FarfieldWarning, match="not used: Tuuli. [^-]*columns"):
        assert "wind" not in farfield.fit_campaign(file).summary()["inputs"].fillna("").item()
    summary = farfield.fit_campaign(file, columns={"wind_along_path_m_s": "Tuuli"}, channel="top").summary()
    assert (summary["channel"].item(), "wind_along_path_m_s" in summary["inputs"].item()) == ("top", True)
    for changes, words in [({"columns": {"wnd": "Tuuli"}}, "^columns: 'wnd'"), ({"time_zone": "Oulu"}, "^time_zone: ")]:
        with pytest.raises(farfield.FarfieldError, match=words):
            farfield.fit_campaign(file, **changes)


def test_the_manuals_example_runs(tmp_path, monkeypatch):
    """On a folder like the demo's. Simulating that would take minutes."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "demo").mkdir()
    top = [{"name": "top", "input": 1, "full_scale_db": 120}]
    with station_store(tmp_path / "demo", small_station(microphones=top, **FAR_PATH)) as store:
        add_campaign(store, 4, (250, 500), "top")
        store.commit()
        with store.connection:
            for kind in ("excess", "shot_weather", "predictions"):
                store.connection.execute(f"UPDATE {kind} SET time_s = time_s + 151 * 86400")  # to 1 June
    names = {}
    exec("\n".join(re.findall(r"```python\n(.*?)```", PAGE.read_text(), re.DOTALL)), names)
    assert {each.name for each in names["figure"].data} == {"measured", "below_noise"}
    assert sum(len(each.y) for each in names["figure"].data) == 96
    assert "Plotly" in (tmp_path / "loss.html").read_text()
    assert (len(names["later"]), 0 < names["rms_db"] < 15) == (72, True)
    assert (len(names["physical"]), len(names["learned"])) == (4, 2)
    assert list(names["levels"]["leq_1000hz_db"][1:]) == pytest.approx([77, 77], abs=0.1)
    assert list(names["tones"]["status"]) == ["below_noise", "measured"]
    assert names["tones"]["level_db"][1] == pytest.approx(77, abs=0.1)


def test_every_argument_has_a_type_and_a_description():
    members = [getattr(farfield, name) for name in farfield.__all__]
    methods = [each for owner in members for name, each in vars(owner).items() if not name.startswith("_")]
    functions = list(filter(inspect.isfunction, members + methods))
    assert len(functions) >= 12
    for function in functions:
        assert "return" in function.__annotations__
        for name in inspect.signature(function).parameters.keys() - {"self"}:
            assert name in function.__annotations__
            assert re.search(rf"^ +{name}: ", function.__doc__, re.MULTILINE), (function.__name__, name)

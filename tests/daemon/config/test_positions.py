"""The coordinates of the source and the receiver in `[path]`."""

import json
import tomllib
from pathlib import Path

import pytest

from daemon.config.loading import validate_tables
from daemon.config.schema import Config
from daemon.errors import StationError
from daemon.measuring.reprocess.analysis import recorded_config
from tests.support.stations import SMALL_STATION

# On the equator of WGS 84, whose radius is 6378137 m, 0.003° are 333.958 m.
WESTWARD = {
    "source_latitude_deg": 0,
    "source_longitude_deg": -179.999,
    "receiver_latitude_deg": 0,
    "receiver_longitude_deg": 179.998,
}


def placed(text=SMALL_STATION, station=None, **keys):
    tables = tomllib.loads(text)
    del tables["path"]["distance_m"], tables["path"]["bearing_deg"]
    tables["station"] = {"name": "placed", "data_dir": "data"} | (station or {})
    tables["path"] |= WESTWARD | keys
    return validate_tables(tables, Config, "the config")


def test_distance_and_bearing_follow_from_the_coordinates():
    path = placed().path
    assert (path.distance_m, path.bearing_deg) == (333.96, 270)


def test_typed_values_that_agree_are_kept():
    path = placed(distance_m=334, bearing_deg=270.4).path
    assert (path.distance_m, path.bearing_deg) == (334, 270.4)
    assert placed(receiver_latitude_deg=0.003, receiver_longitude_deg=-179.999, bearing_deg=360).path.bearing_deg == 360


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"distance_m": 336}, "path: distance_m is 336, but the coordinates give 334.0"),
        ({"bearing_deg": 90}, "path: bearing_deg is 90, but the coordinates give 270.0"),
        ({"receiver_longitude_deg": None}, "path: expected receiver_longitude_deg too"),
        ({"source_latitude_deg": 91}, "path.source_latitude_deg: expected less than or equal to 90"),
        ({"source_latitude_deg": "0"}, "path.source_latitude_deg: expected a number"),
        ({"source_latitude_deg": 1}, "path: expected the source and the receiver 1 to 30000 m apart"),
    ],
)
def test_contradictions_are_refused_with_one_message(keys, message):
    with pytest.raises(StationError) as error:
        placed(**keys)
    _, line = str(error.value).splitlines()
    assert message in line


def test_the_station_stands_at_its_end_of_the_path_unless_it_says_otherwise():
    assert placed().station.longitude_deg == 179.998
    assert placed(station={"latitude_deg": 1, "longitude_deg": 2}).station.longitude_deg == 2
    source = (Path(__file__).parents[3] / "examples/source.toml").read_text()
    assert placed(source).station.longitude_deg == -179.999


def test_the_config_of_an_archive_item_is_read_back_unchanged():
    config = placed()
    dumped = config.model_dump(mode="json", include={"station", "audio", "microphones", "path"}, exclude_none=True)
    again = recorded_config(json.loads(json.dumps({"config": dumped})))
    assert (again.station.model_dump(), again.path.model_dump()) == (
        config.station.model_dump(),
        config.path.model_dump(),
    )

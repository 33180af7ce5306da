"""`farfield path`: its ground, its thinning, and what becomes of its output."""

import json
import tomllib

import numpy as np
import pytest
from rasterio.transform import Affine

from daemon.config.path import PathConfig
from daemon.errors import StationError
from tests.support.maps import NORTH, SLOPE_ENDS_M, WEST, path_refusal, path_rows, path_text, write_map
from tests.support.scenarios import MEADOW, column, output_of, predicted
from tests.support.stations import SMALL_STATION, small_station

WEATHER = MEADOW[MEADOW.index("[weather]") :]
POSITIONS = """
source_latitude_deg = -33.0155
source_longitude_deg = -70.0175
receiver_latitude_deg = -33.0045
receiver_longitude_deg = -70.0025
"""


@pytest.fixture
def slope(tmp_path):
    return write_map(tmp_path / "slope.tif")


def cover_map(file, west, east, **options):
    """Two classes on another grid than the terrain's. They meet at 70.01° W, which is halfway along the path."""
    placing = Affine(0.01, 0, WEST, 0, -0.03, NORTH)
    return write_map(file, [[west, east]], transform=placing, dtype="uint16", **options)


def path_of(text):
    return PathConfig.model_validate(tomllib.loads(text)["path"])


def grounds(rows):
    return [row["preset"] or row["flow_resistivity_kpa_s_m2"] for row in rows]


def test_predict_and_a_station_accept_the_output_as_it_is(tmp_path, slope):
    text = path_text(slope, "--cover", cover_map(tmp_path / "worldcover.tif", 10, 80))
    assert len(predicted(tmp_path, text + WEATHER, "iso9613")) == 8
    before, _, rest = SMALL_STATION.partition("[path]")
    path = small_station(before + text + rest[rest.index("[source]") :]).path.sound_path
    assert [path.source[1], path.receiver[1]] == pytest.approx(np.add(SLOPE_ENDS_M, 2))


def test_the_comments_say_what_was_assumed(slope):
    text = path_text(slope)
    assert "cells of 93.44 by 110.9 m" in text
    assert "the ground is assumed to be grass" in text
    assert "source_height_m = 2.0  # assumed" in text
    text = path_text(slope, "--ground", "500", "--source-height", 80, "--receiver-height", 4)
    assert "assumed to be" not in text
    assert "# assumed" not in text
    path = path_of(text)
    assert (path.source_height_m, path.receiver_height_m, path.ground[0].flow_resistivity_kpa_s_m2) == (80, 4, 500)


def test_a_file_name_stays_in_its_comment(tmp_path, slope):
    assert path_of(path_text(slope.rename(tmp_path / "a!\n[x]\udce4.tif"))).ground[0].elevation_m == SLOPE_ENDS_M[0]


@pytest.mark.parametrize(
    ("name", "tags", "codes", "presets"),
    [
        ("a.tif", {"title": "ESA WorldCover product"}, (10, 50), ("forest-floor", "asphalt")),
        ("W080N20_PROBAV_LC100_global_Discrete-Classification-map.tif", {}, (126, 200), ("forest-floor", "water")),
        ("U2018_CLC2018_V2020_20u1.tif", {}, (18, 41), ("grass", "water")),
        ("corine.tif", {}, (312, 111), ("forest-floor", "asphalt")),
        ("Annual_NLCD_LndCov_2023.tif", {}, (11, 41), ("water", "forest-floor")),
    ],
)
def test_the_ground_changes_at_the_edge_of_the_cover_cell(tmp_path, slope, name, tags, codes, presets):
    rows = path_rows(slope, "--cover", cover_map(tmp_path / name, *codes, tags=tags))
    change = next(row for row in rows if row["preset"] != rows[0]["preset"])
    assert (rows[0]["preset"], change["preset"], rows[-1]["preset"]) == (*presets, presets[1])
    assert change["from_m"] == pytest.approx(rows[-1]["from_m"] / 2, abs=0.15)


@pytest.mark.parametrize("name", ["cover.tif", "nlcd_or_corine.tif", "lc100_Tree-CoverFraction.tif", "nlcd_tcc.tif"])
def test_a_legend_is_never_guessed(tmp_path, slope, name):
    cover = "--cover", cover_map(tmp_path / name, 11, 41)
    assert "Give --legend (worldcover, lc100, corine, nlcd)" in path_refusal(slope, *cover)
    assert path_rows(slope, *cover, "--legend", "nlcd")[0]["preset"] == "water"
    assert path_rows(slope, *cover, "--legend", "corine")[0]["preset"] == "compacted-lawn"
    assert set(grounds(path_rows(slope, *cover, "--ground", "11=ice", "--ground", "41=70"))) == {"ice", 70}


def test_the_ground_of_a_class_can_be_overridden(tmp_path, slope):
    cover = "--cover", cover_map(tmp_path / "lc100.tif", 111, 126)
    rows = path_rows(slope, *cover, "--ground", "forest=loose-soil", "--ground", "126=60")
    assert grounds([rows[0], rows[-1]]) == ["loose-soil", 60]
    assert "--ground 50=... has no effect" in path_text(slope, *cover, "--ground", "50=grass")
    assert "did you mean asphalt?" in path_refusal(slope, *cover, "--ground", "50=asfalt")
    assert "expected CLASS=GROUND" in path_refusal(slope, *cover, "--ground", "grass")


def test_an_unknown_class_and_a_hole_in_the_cover_say_how_to_override_them(tmp_path, slope):
    cover = "--cover", cover_map(tmp_path / "worldcover.tif", 77, 0, nodata=0)
    assert "--ground nodata=water" in path_refusal(slope, *cover)
    assert "--ground 77=grass" in path_refusal(slope, *cover, "--ground", "nodata=water")
    assert path_rows(slope, *cover, "--ground", "nodata=water", "--ground", "77=moss")[-1]["preset"] == "water"


@pytest.mark.parametrize("name", ["hispaniola_lc100_2019.tif", "sao_tome_worldcover_2021.tif", "vaud_corine_2012.tif"])
def test_real_cover_gives_the_reference_classes(tmp_path, reference_data, name):
    file = reference_data / "terrain" / name
    world = write_map(tmp_path / "world.tif", np.ones((4, 8)), transform=Affine(45, 0, -180, 0, -45, 90))
    for point in json.loads(file.with_name("expected.json").read_text())[name]["points"]:
        ends = {"source": f"{point['lat']},{point['lon']}", "receiver": f"{point['lat'] + 2e-5},{point['lon']}"}
        assert f"# - class {point['value']} (" in path_text(world, "--cover", file, **ends)
    assert "is it land cover?" in path_refusal(file, **ends)


def test_thinning_keeps_the_corners_and_the_end(tmp_path):
    ridge = write_map(tmp_path / "ridge.tif", np.fromfunction(lambda row, _: 90 - 5 * abs(row - 10), (20, 20)))
    assert column(path_rows(ridge), "elevation_m") == pytest.approx([65, 90, 60], abs=0.01)
    assert len(path_rows(ridge, "--tolerance", 0)) > 20


def test_rough_terrain_is_thinned_until_a_config_can_hold_it(tmp_path):
    cells = np.random.default_rng(0).uniform(100, 101, (500, 500))
    rough = write_map(tmp_path / "rough.tif", cells, transform=Affine(4e-5, 0, WEST, 0, -4e-5, NORTH))
    text = path_text(rough)
    assert len(path_of(text).ground) == 1000
    assert "thinned more than was asked" in text
    assert "add --json" in path_refusal(rough, "--tolerance", 0)


def test_thinning_moves_the_wave_model_by_less_than_half_a_decibel(tmp_path, reference_data):
    file, ends = reference_data / "terrain/big_butte_utm12_30m.tif", ("43.419779,-113.020227", "43.418,-113.027")
    texts = [path_text(file, "--tolerance", each, source=ends[0], receiver=ends[1]) for each in (0, 1)]
    texts.append(path_text(file, source=ends[0], receiver=ends[1]))
    unthinned_db, coarse_db, default_db = (
        column(predicted(tmp_path, text + WEATHER, "pe", "--frequencies", "63,250,1000"), "excess_db") for text in texts
    )
    assert default_db == pytest.approx(unthinned_db, abs=0.5)
    assert coarse_db != pytest.approx(unthinned_db, abs=0.5)
    assert len(texts[2]) < len(texts[0])


def test_the_positions_and_other_keys_come_from_an_unfinished_config(tmp_path, slope):
    config = tmp_path / "station.toml"
    barrier = "[[path.barriers]]\nat_m = 30\nheight_m = 4\n"
    config.write_text(f'[station]\n[path]{POSITIONS}source_height_m = 7\nsource_shape = "line"\n{barrier}')
    path = path_of(output_of("path", config, "--elevation", slope))
    assert (path.source_height_m, path.source_shape, path.barriers[0].at_m) == (7, "line", 30)
    assert path.ground == path_of(path_text(slope)).ground

    config.write_text(path_text(slope))
    assert path_of(output_of("path", config, "--elevation", slope)) == path_of(config.read_text())
    assert path_of(output_of("path", config, "--elevation", slope, "--to", "-33.01,-70.0175")).bearing_deg == 0
    config.write_text(MEADOW)
    with pytest.raises(StationError, match="expected --from LAT,LON, or a CONFIG with source_latitude_deg"):
        output_of("path", config, "--elevation", slope)


@pytest.mark.parametrize("source", ["33.0155S, 70.0175W", "33.0155° s,70.0175° w", "−33.0155,−70.0175"])
def test_coordinates_may_be_written_as_maps_show_them(slope, source):
    assert path_rows(slope, source=source) == path_rows(slope)


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("-33,01,-70,01", "--from: expected latitude and longitude in decimal degrees"),
        ("-33.01S,70W", "--from: expected latitude and longitude in decimal degrees"),
        ("nan,0", "--from: expected latitude and longitude in decimal degrees"),
        ("-113,43", "are they swapped?"),
        ("-33.0045,-70.0025", "1 to 30000 m apart, not 0.0 m"),
        ("-34,-70", "1 to 30000 m apart"),
    ],
)
def test_bad_coordinates_are_refused(slope, source, message):
    assert message in path_refusal(slope, source=source)


def test_the_picture_is_one_file_that_needs_no_network(tmp_path, slope):
    path_text(slope, "--cover", cover_map(tmp_path / "worldcover.tif", 10, 80), "--draw", tmp_path / "section.html")
    page = (tmp_path / "section.html").read_text()
    assert "<script src" not in page
    assert all(f'"name":"{name}"' in page for name in ("forest-floor", "water", "Map"))
    assert "ends in .html" in path_refusal(slope, "--draw", tmp_path / "section.png")

"""Map files, as `farfield path` reads them."""

import gzip
import json
import socket
import sys
import zipfile

import numpy as np
import pytest
from rasterio.crs import CRS
from rasterio.transform import Affine

from tests.support.maps import (
    CELL,
    NORTH,
    SLOPE,
    SLOPE_ENDS_M,
    WEST,
    bytes_read,
    end_heights_m,
    path_refusal,
    path_rows,
    path_text,
    write_map,
)

ELEVATIONS = [
    "big_butte_utm12_30m.tif",
    "mackay_geographic_point.tif",
    "mackay_utm12_nodata.tif",
    "hispaniola_nasadem.tif",
    "N00E011.hgt.zip",
]
CORNER = "ncols 20\nnrows 20\nxllcorner -70.02\nyllcorner -33.02\ncellsize 0.001\nNODATA_value -9999\n"
CENTRE = "NCOLS 20\nNROWS 20\nXLLCENTER -70.0195\nYLLCENTER -33.0195\nCELLSIZE 0.001\n"
VALUES = "".join(" ".join(f"{value:g}" for value in row) + "\n" for row in SLOPE)
PRJ = CRS.from_epsg(4326).to_wkt(version="WKT1_ESRI")


@pytest.fixture
def tif(tmp_path):
    return tmp_path / "map.tif"


@pytest.fixture(scope="module")
def terrain(reference_data):
    return reference_data / "terrain"


@pytest.fixture(scope="module")
def expected(terrain):
    return json.loads((terrain / "expected.json").read_text())


def from_point(latitude_deg, longitude_deg):
    return {"source": f"{latitude_deg},{longitude_deg}", "receiver": f"{latitude_deg + 0.0001},{longitude_deg}"}


def with_cells(value, where=np.s_[9:12, 8:12], cells=SLOPE):
    changed = cells.copy()
    changed[where] = value
    return changed


@pytest.mark.parametrize("name", ELEVATIONS)
def test_real_maps_give_the_reference_heights(terrain, expected, name):
    for point in expected[name]["points"]:
        height_m, _ = end_heights_m(terrain / name, **from_point(point["lat"], point["lon"]))
        assert height_m == pytest.approx(point["bilinear_m"], abs=0.05)


@pytest.mark.parametrize("name", ["big_butte_utm12_30m.tif", "hispaniola_nasadem.tif"])
@pytest.mark.parametrize("options", [("--tolerance", 0), ()])
def test_real_profiles_give_the_reference_heights(terrain, expected, name, options):
    profile = expected[name]["profile"]
    source, receiver = (",".join(map(str, profile[key])) for key in ("from_lat_lon", "to_lat_lon"))
    rows = path_rows(terrain / name, *options, source=source, receiver=receiver)
    distances_m, heights_m = ([row[key] for row in rows] for key in ("from_m", "elevation_m"))
    assert distances_m[-1] == profile["length_m"]
    steps_m = np.linspace(0, profile["length_m"], 31)
    assert np.interp(steps_m, distances_m, heights_m) == pytest.approx(profile["bilinear_m_at_31_even_steps"], abs=0.05)


def test_real_holes_are_refused(terrain, expected):
    for name in ("mackay_utm12_nodata.tif", "hispaniola_nasadem.tif"):
        assert "has a hole" in path_refusal(terrain / name, **from_point(*expected[name]["a_nodata_cell_lat_lon"]))
    assert "0 seems to mean no data" in path_refusal(
        terrain / "mackay_geographic_point.tif", **from_point(44.029, -113.747)
    )
    assert "names no coordinate system" in path_refusal(terrain / "no_crs.tif")


def test_a_pixel_is_point_map_is_placed_by_the_centre_of_its_first_cell(tif):
    write_map(tif, tags={"AREA_OR_POINT": "Point"})
    assert np.array([WEST + CELL / 2, NORTH - CELL / 2]).tobytes() in tif.read_bytes()
    assert end_heights_m(tif) == SLOPE_ENDS_M


def test_a_map_may_run_from_south_to_north_and_count_longitudes_to_360(tif):
    write_map(tif, SLOPE[::-1], transform=Affine(CELL, 0, WEST + 360, 0, CELL, NORTH - 20 * CELL))
    assert end_heights_m(tif) == SLOPE_ENDS_M


@pytest.mark.parametrize("header", [CORNER, CENTRE])
@pytest.mark.parametrize("encoding", ["ascii", "utf-8-sig", "utf-16"])
def test_an_esri_grid_needs_a_coordinate_system_from_an_option_or_its_prj_file(tmp_path, header, encoding):
    file, content = tmp_path / "grid.txt", (header + VALUES).replace("\n", "\r\n").encode(encoding)
    file.write_bytes(content)
    assert "--crs EPSG:" in path_refusal(file)
    assert end_heights_m(file, "--crs", "EPSG:4326") == SLOPE_ENDS_M
    file.with_suffix(".prj").write_text(PRJ, encoding)
    assert end_heights_m(file) == SLOPE_ENDS_M
    assert file.read_bytes() == content


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("\n500 ", "\n", "promises 400 values, but it holds 399"),
        ("ncols 20", "ncols 19", "promises 380 values, but it holds 400"),
        ("476", "4?6", "expected only numbers after the header, not '?"),
        ("476", "1,476", "both commas and decimal points"),
        ("476", "nan", "has a hole"),
    ],
)
def test_an_esri_grid_with_a_fault_is_not_misread(tmp_path, monkeypatch, old, new, message):
    monkeypatch.setattr("acquisition.maps.esri._PART_BYTES", 50)
    (tmp_path / "a.asc").write_text((CORNER + VALUES).replace(old, new))
    assert message in path_refusal(tmp_path / "a.asc", "--crs", "4326")


def test_an_esri_grid_may_have_decimal_commas_and_an_old_prj_file_in_feet(tmp_path):
    (tmp_path / "a.asc").write_text("\n" + CORNER.replace(".", ",") + VALUES.replace("476", "476,5"))
    (tmp_path / "a.prj").write_text("Projection GEOGRAPHIC\nDatum WGS84\nZunits FEET\nUnits DD\nParameters\n")
    assert end_heights_m(tmp_path / "a.asc") == pytest.approx([476.5 * 0.3048, 543 * 0.3048], abs=0.001)


def test_an_esri_grid_may_be_packed(tmp_path):
    (tmp_path / "a.asc.gz").write_bytes(gzip.compress((CORNER + VALUES).encode()))
    (tmp_path / "a.prj").write_text(PRJ)
    with zipfile.ZipFile(tmp_path / "b.zip", "w") as archive:
        archive.writestr("tiles/b.asc", CORNER + VALUES)
        archive.writestr("tiles/b.prj", PRJ)
        archive.writestr("__MACOSX/tiles/._b.asc", "")
    assert end_heights_m(tmp_path / "a.asc.gz") == end_heights_m(tmp_path / "b.zip") == SLOPE_ENDS_M
    assert len(list(tmp_path.iterdir())) == 3


def test_an_hgt_file_is_placed_by_its_name(tmp_path):
    nodes = np.fromfunction(lambda row, column: 2 * row + column, (1201, 1201)).astype(">i2")
    nodes[600, 600] = -32768
    file = tmp_path / "s34w071 (1).hgt"
    nodes.tofile(file)
    assert end_heights_m(file, source="-33.01,-70.01", receiver="-33,-70") == [2 * 12 + 1188, 1200]
    assert "has a hole" in path_refusal(file, source="-33.51,-70.5", receiver="-33.49,-70.5")
    assert "placed by its name" in path_refusal(file.rename(tmp_path / "hill.hgt"))


@pytest.mark.parametrize(
    ("value", "nodata"),
    [(-9999, -9999), (0, 0), (np.nan, None), (-9999, None), (-32768, None), (65535, None), (-3e38, None), (0, None)],
)
def test_a_hole_is_refused_only_where_the_path_needs_its_cells(tif, value, nodata):
    # The path comes within one cell of the centre of (11, 8) at a third of its 1858 m.
    assert "has a hole 6" in path_refusal(write_map(tif, with_cells(value), nodata=nodata))
    assert end_heights_m(write_map(tif, with_cells(value, np.s_[:4, :4]), nodata=nodata)) == SLOPE_ENDS_M


def test_tags_beside_the_map_can_declare_a_hole(tif):
    write_map(tif, with_cells(999))
    band = '<PAMRasterBand band="1"><NoDataValue>999</NoDataValue></PAMRasterBand>'
    tif.with_name("map.tif.aux.xml").write_text(f"<PAMDataset>{band}</PAMDataset>")
    assert "it has no data there" in path_refusal(tif)


def test_zero_is_the_sea_if_the_land_comes_down_to_it(tif, capsys):
    coast = np.fromfunction(lambda _, column: np.maximum(0, 8 * (column - 10)), (20, 20))
    assert end_heights_m(write_map(tif, coast)) == [0, 56]
    assert "taken as sea level" in capsys.readouterr().err
    assert end_heights_m(write_map(tif, 0 * coast)) == [0, 0]


def test_zero_below_a_cliff_needs_an_option(tif):
    write_map(tif, with_cells(0, np.s_[:, :10], SLOPE - 400))
    assert "--zero-is-sea" in path_refusal(tif)
    assert end_heights_m(tif, "--zero-is-sea") == [0, 143]


def test_a_filled_area_is_refused_far_from_its_edge_and_where_it_joins_the_sea(tif):
    assert "0 seems to mean no data" in path_refusal(
        write_map(tif, with_cells(0, np.s_[:, :200], np.full((20, 300), 80.0)))
    )
    shore = with_cells(400, np.s_[:8, 15:], with_cells(1, np.s_[:, 15:], 0 * SLOPE))
    assert "0 seems to mean no data" in path_refusal(write_map(tif, shore))


def test_heights_follow_the_unit_the_scale_and_the_offset(tif):
    scaled = write_map(tif, (SLOPE - 400) * 10, dtype="int16", band={"scales": 0.1, "offsets": 400})
    assert end_heights_m(scaled) == SLOPE_ENDS_M
    feet = SLOPE / 0.3048
    assert end_heights_m(write_map(tif, feet, band={"units": "feet"})) == SLOPE_ENDS_M
    assert end_heights_m(write_map(tif, feet, crs="EPSG:4326+8228")) == SLOPE_ENDS_M
    assert end_heights_m(write_map(tif, feet), "--height-unit", "ft") == SLOPE_ENDS_M
    assert "metres are assumed" in path_text(tif)
    assert "'fathom'; give the unit" in path_refusal(write_map(tif, band={"units": "fathom"}))


def test_a_map_with_positions_in_feet_must_say_the_unit_of_its_heights(tif):
    write_map(tif, np.full((20, 20), 1000), crs="EPSG:2263", transform=Affine(1000, 0, 980_000, 0, -1000, 210_000))
    ends = {"source": "40.71,-74.0", "receiver": "40.72,-73.99"}
    assert "--height-unit" in path_refusal(tif, **ends)
    rows = path_rows(tif, "--height-unit", "us-ft", **ends)
    assert (rows[0]["elevation_m"], rows[0]["cell_m"]) == (304.801, 304.8)


@pytest.mark.parametrize(
    ("source", "receiver", "message"),
    [
        ("-33.01,-70.01", "-33.01,-69.99", "the path leaves the map about 9"),
        ("-70.01,-33.01", "-70.011,-33.011", "Are latitude and longitude swapped?"),
        ("-33.01,70.01", "-33.011,70.011", "West is negative"),
        ("33.01,-70.01", "33.011,-70.011", "South is negative"),
        ("10,10", "10,10.01", "Its corners are at -33.020000,-70.020000 and -33.000000,-70.000000."),
    ],
)
def test_a_path_off_the_map_is_refused_with_a_hint(tif, source, receiver, message):
    assert message in path_refusal(write_map(tif), source=source, receiver=receiver)


def test_the_outer_half_cell_has_a_warning(tif):
    assert "Warning" not in path_text(write_map(tif))
    assert "within half a cell of the map's edge" in path_text(tif, source="-33.0155,-70.0199")


def test_tiles_give_what_the_whole_map_gives(tmp_path, tif):
    cells = SLOPE + np.random.default_rng(1).uniform(0, 9, SLOPE.shape)
    west = write_map(tmp_path / "west.tif", cells[:, :9])
    east = write_map(tmp_path / "east.tif", cells[:, 9:], transform=Affine(CELL, 0, WEST + 9 * CELL, 0, -CELL, NORTH))
    unthinned = "--tolerance", 0  # Rounding decides which of two equally good points the thinning keeps.
    assert path_rows(east, "--elevation", west, *unthinned) == path_rows(write_map(tif, cells), *unthinned)
    write_map(west, cells[:, :8])
    assert "leaves the map" in path_refusal(east, "--elevation", west)
    write_map(west, transform=Affine(CELL, 0, WEST + CELL / 3, 0, -CELL, NORTH))
    assert "do not line up" in path_refusal(east, "--elevation", west)


def test_files_that_are_not_maps_are_refused(tmp_path, tif):
    assert "no such file" in path_refusal(tif)
    assert "is this a picture?" in path_refusal(write_map(tif, [SLOPE] * 3))
    assert "holds depths" in path_refusal(write_map(tif, crs="EPSG:4326+5715"))
    whole = write_map(tif).read_bytes()
    for content, message in [
        (b"", "expected a GeoTIFF"),
        (whole[:20], "damaged or incomplete"),
        (whole[:-500], "damaged or incomplete"),
        (gzip.compress(whole)[:-50], "cannot unpack"),
        (b"PK\3\4", "cannot unpack"),
    ]:
        tif.write_bytes(content)
        assert message in path_refusal(tif)


def test_nothing_is_fetched_from_another_source(tmp_path, tif, monkeypatch):
    monkeypatch.setenv("GDAL_HTTP_TIMEOUT", "1")
    with socket.create_server(("127.0.0.1", 0)) as server:
        url = f"http://127.0.0.1:{server.getsockname()[1]}/map.tif"
        source = f"<SimpleSource><SourceFilename>{url}</SourceFilename></SimpleSource>"
        band = f'<VRTRasterBand band="1">{source}</VRTRasterBand>'
        vrt = f'<VRTDataset rasterXSize="20" rasterYSize="20">{band}</VRTDataset>'
        assert "not a URL" in path_refusal(url)
        assert "not a URL" in path_refusal(f"/vsicurl/{url}")
        tif.write_text(vrt)
        assert "refer to other sources" in path_refusal(tif)
        tif.unlink()
        assert "expected a known EPSG code" in path_refusal(write_map(tif), "--crs", url)
        (tmp_path / "map.tif.ovr").write_text(vrt)
        assert end_heights_m(tif) == SLOPE_ENDS_M
        overviews = f'<Metadata domain="OVERVIEWS"><MDI key="OVERVIEW_FILE">{url}</MDI></Metadata>'
        (tmp_path / "map.tif.aux.xml").write_text(f"<PAMDataset>{overviews}</PAMDataset>")
        assert "refers to another source" in path_refusal(tif)
        (tmp_path / "map.tif.msk").write_text(vrt)
        assert "as its mask" in path_refusal(tif)
        server.setblocking(False)
        with pytest.raises(BlockingIOError):
            server.accept()


def test_without_rasterio_the_error_says_what_to_install(tif, monkeypatch):
    monkeypatch.setitem(sys.modules, "rasterio", None)
    assert "pip install '.[maps]'" in path_refusal(tif)


@pytest.mark.parametrize("tiled", [True, False])
def test_a_large_map_is_read_only_where_the_path_lies(tif, tiled):
    path_text(write_map(tif))  # The first run also reads the code.
    write_map(tif, np.pad(SLOPE.astype("int16"), (0, 2980), mode="edge"), dtype="int16", tiled=tiled)
    before = bytes_read()
    assert end_heights_m(tif) == SLOPE_ENDS_M
    assert bytes_read() - before < tif.stat().st_size / 20

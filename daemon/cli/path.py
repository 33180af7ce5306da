"""`farfield path`"""

import sys
from pathlib import Path
from typing import Annotated

import typer
from typer import Option

from daemon.cli.common import JsonOption, print_json_lines
from daemon.errors import StationError


def path(
    elevation: Annotated[
        list[Path], Option(metavar="FILE", help="A GeoTIFF, .hgt or ESRI ASCII grid. Repeat it for several tiles.")
    ],
    config_path: Annotated[
        Path | None, typer.Argument(metavar="[CONFIG]", help="A config or scenario whose [path] has the coordinates.")
    ] = None,
    source: Annotated[str | None, Option("--from", metavar="LAT,LON", help="The source, in degrees.")] = None,
    receiver: Annotated[str | None, Option("--to", metavar="LAT,LON", help="The receiver, in degrees.")] = None,
    cover: Annotated[list[Path] | None, Option(metavar="FILE", help="A map of land cover, or several tiles.")] = None,
    legend: Annotated[
        str | None, Option(metavar="NAME", help="worldcover, lc100, corine or nlcd, if the cover does not say.")
    ] = None,
    ground: Annotated[
        list[str] | None,
        Option(
            metavar="[CLASS=]GROUND",
            help="A preset or a flow resistivity in kPa s/m2: for a class of the cover, as 50=compacted-soil or "
            "forest=70, or without --cover for the whole path.",
        ),
    ] = None,
    source_height: Annotated[float | None, Option(metavar="M", help="Above the ground; by default 2 m.")] = None,
    receiver_height: Annotated[float | None, Option(metavar="M", help="Above the ground; by default 2 m.")] = None,
    tolerance: Annotated[
        float | None, Option(metavar="M", help="How far thinning may move the ground. 0 gives the unthinned heights.")
    ] = None,
    crs: Annotated[str | None, Option(metavar="EPSG:CODE", help="For a map that names no coordinate system.")] = None,
    height_unit: Annotated[
        str | None, Option(metavar="UNIT", help="Of the map's heights: m, dm, cm, mm, ft or us-ft.")
    ] = None,
    zero_is_sea: Annotated[bool, Option("--zero-is-sea", help="Take every height of 0 as real.")] = False,
    draw: Annotated[Path | None, Option(metavar="FILE.html", help="Draw the section.")] = None,
    as_json: JsonOption = False,
) -> None:
    """Print a [path] from two coordinates and maps."""
    from daemon.modelling.maps.ground import parse_legend, parse_overrides
    from daemon.modelling.maps.request import given_keys, without_ground
    from daemon.modelling.maps.section import Maps, read_section
    from daemon.modelling.maps.text import section_rows, section_toml
    from propagation.thinning import TOLERANCE_M

    if tolerance is not None and not 0 <= tolerance <= 100:
        raise StationError(f"--tolerance: expected 0 to 100 m, not {tolerance:g}")
    if legend and not cover:
        raise StationError("--legend needs --cover")
    if draw and draw.suffix.lower() not in (".html", ".htm"):
        raise StationError(f"--draw: expected a name that ends in .html, not {draw.name!r}; the page can save a PNG")
    given = given_keys(config_path, (source, receiver), (source_height, receiver_height))
    wanted = without_ground(given, str(config_path or "the command line"))
    route = wanted.route
    assert route
    overrides = parse_overrides(ground or [], has_cover=bool(cover))
    maps = Maps(
        elevation, cover or (), crs, height_unit, zero_is_sea, parse_legend(legend) if legend else None, overrides
    )
    section = read_section(route, maps, TOLERANCE_M if tolerance is None else tolerance)

    if draw:
        from daemon.modelling.maps.drawing import section_figure
        from daemon.storage.atomic_files import replacing

        with replacing(draw) as partial:
            section_figure(section, wanted).write_html(partial, include_plotlyjs=True, config={"displaylogo": False})
    if as_json:
        print_json_lines(section_rows(section))
    else:
        print(section_toml(section, wanted, given))
    for warning in section.warnings:
        print(f"Warning: {warning}", file=sys.stderr)

"""`farfield ground`"""

from pathlib import Path
from typing import Annotated

import typer

from daemon.cli.common import JsonOption, print_json_lines
from daemon.cli.pictures import require_page_name, write_page
from daemon.errors import StationError


def ground(
    files: Annotated[
        list[Path],
        typer.Argument(metavar="FILE...", help="A two-channel recording for each spot, or tables of differences."),
    ],
    geometry: Annotated[
        str | None, typer.Option(metavar="NAME", help="nordtest, ansi-a or ansi-b; or give four lengths.")
    ] = None,
    source_m: Annotated[float | None, typer.Option(metavar="M", help="The loudspeaker's height.")] = None,
    upper_m: Annotated[float | None, typer.Option(metavar="M", help="The upper microphone's height.")] = None,
    lower_m: Annotated[float | None, typer.Option(metavar="M", help="The lower microphone's height.")] = None,
    range_m: Annotated[
        float | None, typer.Option(metavar="M", help="The horizontal distance to the microphones.")
    ] = None,
    temperature_c: Annotated[float, typer.Option(metavar="C", help="The air's temperature, in °C.")] = 15,
    upper_channel: Annotated[int | None, typer.Option(metavar="N", help="The upper microphone: 1 or 2.")] = None,
    sensitivity_db: Annotated[
        float | None, typer.Option(metavar="DB", help="How much more the upper channel reads for the same sound.")
    ] = None,
    swapped: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Or measure that: the first spot again, with the microphones swapped."),
    ] = None,
    background: Annotated[
        str | None, typer.Option(metavar="FROM:TO", help="Seconds without the noise, in each file.")
    ] = None,
    signal: Annotated[
        str | None, typer.Option(metavar="FROM:TO", help="Seconds with the noise; by default the rest.")
    ] = None,
    draw: Annotated[Path | None, typer.Option(metavar="FILE.html", help="Draw the fit.")] = None,
    as_json: JsonOption = False,
) -> None:
    """Find the ground's flow resistivity from the level difference between two microphones."""
    from daemon.cli.ground_input import Microphones, is_recording, parse_spans, recorded_spots, table_spots
    from daemon.cli.ground_output import print_survey
    from daemon.modelling.ground.geometry import given_geometry
    from daemon.modelling.ground.survey import survey

    try:
        lengths = given_geometry(geometry, (source_m, upper_m, lower_m, range_m))
    except ValueError as error:
        raise StationError(f"the geometry: {error}") from None
    if not -40 <= temperature_c <= 60:
        raise StationError(f"--temperature-c: expected −40 to 60, not {temperature_c:g}")
    if draw:
        require_page_name(draw)
    microphones, spans = Microphones(upper_channel, sensitivity_db, swapped), parse_spans(background, signal)
    kinds = {is_recording(file) for file in files}
    if len(kinds) > 1:
        raise StationError("expected either recordings or tables, not both")
    spots, sensitivities_db = (recorded_spots if any(kinds) else table_spots)(files, microphones, spans)

    result = survey(spots, lengths, temperature_c)
    limits = result.limits
    if any(kinds) and not background:
        limits.append("No --background was given, so no band was checked for other noise.")
    row = result.row() | {"sensitivity_db": sensitivities_db, "limits": limits}
    if as_json:
        print_json_lines([row])
    else:
        print_survey(row, result.geometry)
    if draw:
        from daemon.modelling.ground.drawing import fit_figure

        write_page(fit_figure(result), draw)
    if result.refusal:
        raise StationError(f"no class: {result.refusal}")

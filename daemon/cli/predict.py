"""`farfield predict`"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from daemon.cli.common import JsonOption
from daemon.cli.pictures import require_page_name, write_page
from daemon.errors import StationError

if TYPE_CHECKING:
    from daemon.config.scenario import Scenario
    from propagation.case import Case

_PICTURE_HZ, _PICTURE_COLUMNS, _PICTURE_ROWS = 250, 600, 300


def _option(name: str, metavar: str, text: str) -> Any:
    return typer.Option(name, metavar=metavar, help=text)


def predict(
    scenario_path: Annotated[Path, typer.Argument(metavar="SCENARIO", help="A TOML file with [path] and [weather].")],
    model: Annotated[str, _option("--model", "NAME", "One of $models; or several, with commas between them.")],
    frequencies: Annotated[
        str | None, _option("--frequencies", "HZ,HZ", "Pure tones. Without it, bands are predicted.")
    ] = None,
    bands: Annotated[
        str | None, _option("--bands", "WIDTH", "octave or third-octave. Frequencies then name bands.")
    ] = None,
    draw: Annotated[Path | None, _option("--draw", "FILE.html", "Draw the wave field of the first frequency.")] = None,
    long_term: Annotated[
        Path | None, _option("--long-term", "CONFIG", "Average over this station's weather record.")
    ] = None,
    data_dir: Annotated[
        Path | None, _option("--data", "DIR", "The data folder, which keeps the Harmonoise table.")
    ] = None,
    site_model: Annotated[
        Path | None, _option("--site-model", "PATH", "For site: a file of fit, or a data folder.")
    ] = None,
    channel: Annotated[str | None, _option("--channel", "NAME", "For site: the microphone.")] = None,
    time: Annotated[str | None, _option("--time", "TIME", "For site: such as 2026-06-01T12:00Z.")] = None,
    as_json: JsonOption = False,
) -> None:
    """Predict the excess attenuation of a scenario."""
    from daemon.cli.predict_output import print_long_term, print_rows
    from daemon.config.loading import load_toml
    from daemon.config.prediction import SITE_MODEL, parse_models
    from daemon.config.scenario import Scenario
    from daemon.modelling.prediction.offline import long_term_result, refusing
    from daemon.modelling.scenarios import physical_rows, scenario_case, site_rows

    names, tones_hz = parse_models(model, "--model"), _parse_frequencies(frequencies)
    if SITE_MODEL not in names and (site_model or channel or time):
        raise StationError("--site-model, --channel and --time are for --model site")
    if data_dir and not data_dir.is_dir():
        raise StationError(f"--data: {data_dir} is not a folder")
    scenario = load_toml(scenario_path, Scenario)
    cases = {name: scenario_case(scenario, name, tones_hz, bands) for name in names if name != SITE_MODEL}
    if long_term:
        if len(names) > 1 or not cases.keys() & {"harmonoise", "cnossos"} or draw:
            raise StationError("--long-term goes with --model harmonoise or --model cnossos, and without --draw")
        print_long_term(long_term_result(scenario, cases[names[0]], long_term, data_dir), as_json)
        return

    picture = _picture(scenario, draw, tones_hz) if draw else None
    model_file = (site_model or data_dir) if SITE_MODEL in names else None
    if SITE_MODEL in names and not model_file:
        raise StationError("--model site needs --site-model: a file of `farfield fit`, or a data folder that holds one")
    rows = physical_rows(scenario, cases, data_dir)
    if model_file:
        rows[SITE_MODEL] = site_rows(scenario, model_file, tones_hz, channel, time)
    if draw and picture:
        with refusing(picture.model):
            _draw(picture, draw)
    print_rows([row for name in names for row in rows[name]], as_json)


def _parse_frequencies(text: str | None) -> tuple[float, ...]:
    from daemon.modelling.scenarios import require_frequencies

    if text is None:
        return ()
    try:
        frequencies_hz = tuple(dict.fromkeys(float(part) for part in text.strip(", ").split(",")))
    except ValueError:
        raise StationError(
            f"--frequencies: expected numbers with commas between them, such as 40,80, not {text!r}"
        ) from None
    require_frequencies(frequencies_hz)
    return frequencies_hz


def _picture(scenario: "Scenario", file: Path, tones_hz: tuple[float, ...]) -> "Case":
    from daemon.modelling.prediction.offline import admit, refusing
    from daemon.modelling.scenarios import scenario_case
    from propagation.models import pe

    require_page_name(file)
    frequency_hz = tones_hz[0] if tones_hz else _PICTURE_HZ
    case = scenario_case(scenario, "pe", (frequency_hz,))
    with refusing("pe"):
        admit("pe", pe.field_cost(case.paths[0], case.model_conditions, frequency_hz), scenario)
    return case


def _draw(case: "Case", file: Path) -> None:
    from daemon.modelling.prediction.drawing import field_figure
    from daemon.modelling.prediction.field import compute_field

    (path,), (frequency_hz,) = case.paths, case.spectrum.frequencies_hz
    field = compute_field(path, case.model_conditions, frequency_hz, _PICTURE_COLUMNS, _PICTURE_ROWS)
    write_page(field_figure(field), file)

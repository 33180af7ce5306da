"""`farfield predict`"""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from daemon.cli.common import JsonOption
from daemon.config.suggestions import one_of
from daemon.errors import StationError

if TYPE_CHECKING:
    from daemon.config.scenario import Scenario
    from propagation.case import Case
    from propagation.spectrum import Spectrum

_LOWEST_HZ, _HIGHEST_HZ, _MOST_FREQUENCIES = 10, 20_000, 1000
_PICTURE_HZ, _PICTURE_COLUMNS, _PICTURE_ROWS = 250, 600, 300


def _option(name: str, metavar: str, text: str) -> Any:
    return typer.Option(name, metavar=metavar, help=text)


def predict(
    scenario_path: Annotated[Path, typer.Argument(metavar="SCENARIO", help="A TOML file with [path] and [weather].")],
    model: Annotated[str, _option("--model", "NAME", "One of $models; or several, with commas between them.")],
    frequencies: Annotated[str | None, _option("--frequencies", "HZ,HZ", "Pure tones. By default bands.")] = None,
    bands: Annotated[
        str | None, _option("--bands", "WIDTH", "octave or third-octave. Frequencies then name bands.")
    ] = None,
    draw: Annotated[Path | None, _option("--draw", "FILE.html", "Draw the wave field of the first frequency.")] = None,
    long_term: Annotated[
        Path | None, _option("--long-term", "CONFIG", "Weight by this station's weather record.")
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
    from daemon.cli.predict_output import print_long_term, print_rows, result_rows
    from daemon.config.loading import load_toml
    from daemon.config.prediction import SITE_MODEL, parse_models
    from daemon.config.scenario import Scenario
    from daemon.modelling.prediction.jobs import model_with_cache
    from daemon.modelling.prediction.offline import admit, long_term_result, refusing

    names, tones_hz = parse_models(model, "--model"), _parse_frequencies(frequencies)
    if SITE_MODEL not in names and (site_model or channel or time):
        raise StationError("--site-model, --channel and --time are for --model site")
    if data_dir and not data_dir.is_dir():
        raise StationError(f"--data: {data_dir} is not a folder")
    scenario = load_toml(scenario_path, Scenario)
    cases = {
        name: _case(scenario, name, _spectrum(name, tones_hz, bands, scenario)) for name in names if name != SITE_MODEL
    }
    if long_term:
        if len(names) > 1 or not cases.keys() & {"harmonoise", "cnossos"} or draw:
            raise StationError("--long-term goes with --model harmonoise or --model cnossos, and without --draw")
        print_long_term(long_term_result(scenario, cases[names[0]], long_term, data_dir), as_json)
        return

    picture = _picture(scenario, draw, tones_hz) if draw else None
    models = {name: model_with_cache(name, data_dir) for name in cases}
    for name, case in cases.items():
        with refusing(name):
            admit(name, case.cost(models[name]), scenario)
    rows = []
    for name in names:
        if name == SITE_MODEL:
            results = _site_results(scenario, tones_hz, site_model or data_dir, channel, time)
        else:
            with refusing(name):
                (results,) = cases[name].predict(models[name])
        rows += result_rows(name, results, scenario, cases.get(name))
    if draw and picture:
        with refusing(picture.model):
            _draw(picture, draw)
    print_rows(rows, as_json)


def _parse_frequencies(text: str | None) -> tuple[float, ...]:
    if text is None:
        return ()
    try:
        frequencies_hz = tuple(dict.fromkeys(float(part) for part in text.strip(", ").split(",")))
    except ValueError:
        raise StationError(
            f"--frequencies: expected numbers with commas between them, such as 40,80, not {text!r}"
        ) from None
    for frequency_hz in frequencies_hz:
        if not _LOWEST_HZ <= frequency_hz <= _HIGHEST_HZ:
            raise StationError(f"--frequencies: expected {_LOWEST_HZ} to {_HIGHEST_HZ} Hz, not {frequency_hz:g}")
    if len(frequencies_hz) > _MOST_FREQUENCIES:
        raise StationError(f"--frequencies: expected at most {_MOST_FREQUENCIES}, not {len(frequencies_hz)}")
    return frequencies_hz


def _spectrum(model: str, tones_hz: tuple[float, ...], bands: str | None, scenario: "Scenario") -> "Spectrum":
    """Bands are those of the source's spectrum, or else the model's own."""
    from propagation.models.registry import MODELS
    from propagation.spectrum import THIRD_OCTAVES_HZ, Spectrum, Width

    if tones_hz and bands is None:
        return Spectrum(tones_hz)
    usual, widths = MODELS[model].bands, dict[str, Width]({"octave": "octave", "third-octave": "third-octave"})
    try:
        width = usual.width if bands is None else widths[one_of(bands, widths)]
    except ValueError as error:
        raise StationError(f"--bands: {error}") from None
    centres_hz = tones_hz or tuple(scenario.source.powers_db)
    if not centres_hz:
        within_hz = (each for each in THIRD_OCTAVES_HZ if usual.frequencies_hz[0] <= each <= usual.frequencies_hz[-1])
        return Spectrum(tuple(float(each) for each in within_hz if width != "octave" or _is_octave(each)), width)
    if bands is None:
        width = "octave" if len(centres_hz) > 1 and all(map(_is_octave, centres_hz)) else "third-octave"
    spectrum = Spectrum(centres_hz, width)
    for each in centres_hz:
        if abs(spectrum.centre_hz(each) / each - 1) > 0.02 or (width == "octave" and not _is_octave(each)):
            raise StationError(f"{each:g} Hz is the centre of no {width} band; for tones, give only --frequencies")
    return spectrum


def _is_octave(frequency_hz: float) -> bool:
    return round(10 * math.log10(frequency_hz)) % 3 == 0


def _case(scenario: "Scenario", model: str, spectrum: "Spectrum") -> "Case":
    from propagation.case import Case

    path = scenario.path.in_season(winter=scenario.weather.winter)
    return Case(model, (path,), scenario.conditions, spectrum, scenario.emitter)


def _picture(scenario: "Scenario", file: Path, tones_hz: tuple[float, ...]) -> "Case":
    from daemon.modelling.prediction.offline import admit, refusing
    from propagation.models import pe
    from propagation.spectrum import Spectrum

    if file.suffix.lower() not in (".html", ".htm"):
        raise StationError(f"--draw: expected a name that ends in .html, not {file.name!r}; the page can save a PNG")
    if not file.parent.is_dir():
        raise StationError(f"--draw: {file.parent} is not a folder")
    frequency_hz = tones_hz[0] if tones_hz else _PICTURE_HZ
    case = _case(scenario, "pe", Spectrum((frequency_hz,)))
    with refusing("pe"):
        admit("pe", pe.field_cost(case.paths[0], case.model_conditions, frequency_hz), scenario)
    return case


def _draw(case: "Case", file: Path) -> None:
    from daemon.modelling.prediction.drawing import field_figure
    from daemon.modelling.prediction.field import compute_field

    (path,), (frequency_hz,) = case.paths, case.spectrum.frequencies_hz
    field = compute_field(path, case.model_conditions, frequency_hz, _PICTURE_COLUMNS, _PICTURE_ROWS)
    field_figure(field).write_html(file, include_plotlyjs=True, config={"displaylogo": False})


def _site_results(
    scenario: "Scenario", tones_hz: tuple[float, ...], model_file: Path | None, channel: str | None, time: str | None
) -> list[Any]:
    if model_file is None:
        raise StationError("--model site needs --site-model: a file of `farfield fit`, or a data folder that holds one")
    from daemon.cli.span import parse_time
    from daemon.modelling.learning.scenario import predict_scenario
    from daemon.modelling.prediction.jobs import run_case
    from daemon.modelling.prediction.offline import refusing
    from propagation.spectrum import Spectrum

    def run_base(name: str, frequencies_hz: tuple[float, ...]) -> list[Any]:
        with refusing(name):
            return run_case(_case(scenario, name, Spectrum(frequencies_hz)), scenario.prediction.limit, None)[0]

    path = scenario.path.in_season(winter=scenario.weather.winter)
    time_s = parse_time(time, "--time") if time else None
    return predict_scenario(
        model_file,
        path,
        scenario.conditions,
        tones_hz,
        run_base=run_base,
        winter=scenario.weather.winter,
        channel=channel,
        time_s=time_s,
    )

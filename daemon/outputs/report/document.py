"""Puts the sections together as one HTML file that needs no network."""

from collections.abc import Iterator
from importlib.resources import files

from jinja2 import Environment, StrictUndefined
from plotly.offline import get_plotlyjs

from daemon.modelling.learning.observations import SITE
from daemon.outputs.report import loss, noise, quality, setup, weather
from daemon.outputs.report.blocks import Cell, Section, Table, cell_text, duration_text, utc
from daemon.outputs.report.models import Scoreboard
from daemon.outputs.report.survey import Survey
from daemon.version import named_version

_ACTIVE = (
    "Excess attenuation is the sound power of the source, plus its directivity, minus 10 lg(4πr²), minus the level "
    "received, where r is the straight distance. It is positive when the sound is quieter than in free field. The "
    "uncertainty of the calibration, and of the source's stated power, is given only as the systematic uncertainty."
)
_PASSIVE = (
    "There is no loudspeaker. The loss is the level at a reference microphone near the real source, minus the level "
    "at the far microphone. After the difference in geometric spreading is subtracted, this is the excess attenuation "
    "of the far microphone relative to the reference. Here a shot means one time window, and a tone means one band. "
    "The uncertainty of the calibration is given only as the systematic uncertainty."
)
_SPLIT = (
    "The geometry or a name changed in this span, or is not known for all of it; see Set-up. So the results are given "
    "in parts, and no figure combines two parts."
)
_STATISTICS = (
    "Leaving out the tones below the noise would favour weather in which sound carries well, so none is left out. "
    "Percentiles are Kaplan-Meier estimates, which assume that within a group of shots the background level says "
    "nothing about the loss. For bias, rms error, coverage, standard deviation and correlation, each such tone counts "
    "with the distribution that a censored regression on its weather gives above its bound. Everything holds for this "
    "path and this span of time."
)


def sections_of(survey: Survey) -> list[Section]:
    """If the geometry or a name changed, each part of the time gets its own sections of results."""
    parts = survey.parts
    if len(parts) == 1:
        summary, *results = _results(parts[0])
    else:
        summary = Section("Summary", [_SPLIT])
        results = []
        for number, part in enumerate(parts, 1):
            own, *others = _results(part)
            heading = f"Part {number}: station {', '.join(part.station_names)}, {_span_text(part)}."
            summary = Section(summary.title, [*summary.blocks, heading, *own.blocks])
            results += [Section(f"Part {number}: {each.title}", each.blocks) for each in others]
    methods = dict.fromkeys(_PASSIVE if part.is_passive else _ACTIVE for part in parts)
    return [
        summary,
        setup.section(survey),
        *results,
        quality.assurance(survey),
        Section("Method", [*methods, _STATISTICS]),
    ]


def _results(survey: Survey) -> list[Section]:
    """The summary comes first."""
    scoreboard, exposure, favourable = Scoreboard(survey), noise.Exposure(survey), weather.Favourable(survey)
    of_shots = [
        *(make(survey) for make in (loss.by_frequency, loss.by_time, loss.by_weather)),
        weather.correlations(survey),
        *([] if survey.is_passive else [weather.delays(survey)]),
        scoreboard.section(),
    ]
    completeness = quality.completeness(survey)
    return [
        Section("Summary", [*_summary(survey, scoreboard, exposure, favourable), *setup.cautions(survey)]),
        *(of_shots if survey.receivers else []),
        favourable.section(),
        exposure.section(),
        noise.variability(survey),
        *([completeness] if completeness.blocks else []),
    ]


def _span_text(survey: Survey) -> str:
    start_s, end_s = survey.start_s, survey.end_s
    return f"{utc(start_s)} to {utc(end_s)} UTC ({duration_text(end_s - start_s)})"


def render(survey: Survey, title: str | None) -> str:
    folder, station = files(__package__), ", later ".join(survey.station_names)
    environment = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True)
    environment.filters["cell"] = cell_text
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    return environment.from_string((folder / "report.html").read_text(encoding="utf-8")).render(
        title=title or f"Sound propagation at {station}",
        station=station,
        span=_span_text(survey),
        simulated=survey.is_simulated,
        reprocessed=survey.is_reprocessed,
        sections=sections_of(survey),
        maker=named_version(),
        style=(folder / "report.css").read_text(encoding="utf-8"),
        plotly=get_plotlyjs(),
    )


def _summary(
    survey: Survey, scoreboard: Scoreboard, exposure: noise.Exposure, favourable: weather.Favourable
) -> Iterator[str | Table]:
    if not survey.receivers:
        yield "No loss was measured in this span."
    for name in survey.detailed:
        yield " ".join(_findings(survey, name, scoreboard, exposure))
    if favourable.overall_pct is not None:
        yield f"Conditions were favourable to the sound, bending it down, {favourable.overall_pct:.0f} % of the time."
    rows: list[list[Cell]] = []
    for name, tones in survey.tones.items():
        path = survey.facts.paths.get(name)
        shots = max(sum(tone.statuses.values()) for tone in tones)
        place = [path.distance_m, path.source_height_m, path.receiver_height_m] if path else [None] * 3
        rows.append([name, *place, shots, *quality.shares_pct(tones)])
    if rows:
        headings = ["Microphone", "Distance (m)", "Source height (m)", "Height (m)", "Shots"]
        headings += ["Measured (%)", "Below the noise (%)", "Not usable (%)"]
        more = " One microphone at each distance is shown in detail." if survey.detailed != survey.receivers else ""
        yield Table(f"The microphones, and the share of their tones that was measured.{more}", headings, rows)


def _findings(survey: Survey, channel: str, scoreboard: Scoreboard, exposure: noise.Exposure) -> Iterator[str]:
    medians = [(found, tone) for tone in survey.tones[channel] if (found := loss.quantile(tone.shots, 0.5))]
    if medians:
        ends = dict.fromkeys(
            f"{'at least ' * found.is_bound}{cell_text(found.value)} dB at {tone.frequency_hz:g} Hz"
            for found, tone in (pick(medians, key=lambda pair: pair[0].value) for pick in (min, max))
        )
        verb = "ran from" if len(ends) > 1 else "was"
        yield f"At microphone {channel} the median excess attenuation {verb} {' to '.join(ends)}."
    else:
        yield f"At microphone {channel} there are too few usable shots for a median."
    if best := scoreboard.best.get(channel):
        name = "the one learned at this site" if best.model == SITE else best.model
        yield f"The model that came closest was {name}, with an rms error of {cell_text(best.skill.rms_db)} dB."
        if best.skill.coverage_pct is not None:
            yield f"Its 90 % interval contained {best.skill.coverage_pct:.0f} % of the shots."
    if channel in exposure.lden:
        level_db, covered_pct = exposure.lden[channel]
        caution = f", though from as little as {covered_pct:.2g} % of the time"
        yield f"Lden was {cell_text(level_db)} dB{caution if covered_pct < noise.WELL_COVERED_PCT else ''}."

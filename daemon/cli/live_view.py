"""The demo's view in the terminal."""

import math
from collections.abc import Sequence
from concurrent.futures import Future
from typing import Self

from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.text import Text

from daemon.cli.common import make_table
from daemon.config.prediction import SITE_MODEL
from daemon.config.schema import Config
from daemon.measuring.shot.scheduler import Scheduler
from daemon.outputs.publish.publisher import Publisher
from daemon.records import Excess, Level, Prediction, ShotWeather, Transmission
from daemon.records.text import iso_time
from daemon.runtime.alerts import raised_alerts
from daemon.storage.store.store import Store

_BARS = "▁▂▃▄▅▆▇█"
_DB_PER_BAR = 6
_PLAIN_LINE_EVERY_S = 10


class LiveView:
    """On a terminal, the view is redrawn in place. In a pipe, it prints each shot and sometimes a line of levels."""

    def __init__(
        self, config: Config, store: Store, url: str, senders: Sequence[Publisher], past: Future[None]
    ) -> None:
        self._config, self._store, self._url, self._senders, self._past = config, store, url, senders, past
        self._channel = config.receivers[0].name
        self._console = Console()
        self._live = Live(console=self._console, auto_refresh=False)
        self._printed: tuple[Transmission | None, int] = (None, 0)
        self._printed_line_s = -math.inf

    def __enter__(self) -> Self:
        if self._console.is_interactive:
            self._live.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._live.stop()

    def show(self, now_s: float, scheduler: Scheduler) -> None:
        # Find the newest shot by time, not by id, because the history is stored while the live station runs.
        shot = next(iter(self._store.at(Transmission, self._store.newest_time_s(Excess) or 0)), None)
        predictions = self._store.at(Prediction, shot.time_s) if shot else []
        if self._console.is_interactive:
            self._live.update(Group(*self._shot(shot, predictions), *self._now(now_s, scheduler)), refresh=True)
            return
        if (shot, len(predictions)) != self._printed:
            self._console.print(Group(*self._shot(shot, predictions)))
            self._printed = (shot, len(predictions))
        if now_s - self._printed_line_s >= _PLAIN_LINE_EVERY_S:
            self._console.print(Group(*self._now(now_s, scheduler)))
            self._printed_line_s = now_s

    def _shot(self, shot: Transmission | None, predictions: list[Prediction]) -> list[RenderableType]:
        """The models run in the background, so each column is filled when its model has finished."""
        distance_m = self._config.distance_m(self._config.receivers[0])
        title = Text(f"SIMULATED: excess attenuation in dB over {distance_m:.0f} m, microphone {self._channel}", "bold")
        if shot is None:
            return [title]
        tones = [tone for tone in self._store.at(Excess, shot.time_s) if tone.channel == self._channel]
        models = self._config.prediction.physical_models
        if any(each.model == SITE_MODEL for each in predictions):
            models.append(SITE_MODEL)
        main_model = "pe" if "pe" in models else models[0]
        predicted = {(each.model, each.frequency_hz): each for each in predictions if each.channel == self._channel}
        rows = [
            [
                f"{tone.frequency_hz:g}",
                _measured(tone),
                tone.uncertainty_db,
                tone.systematic_uncertainty_db,
                *(_cell(predicted.get((model, tone.frequency_hz))) for model in models),
                compared.residual_db if (compared := predicted.get((main_model, tone.frequency_hz))) else None,
            ]
            for tone in tones
        ]
        weather = next(iter(self._store.at(ShotWeather, shot.time_s)), None)
        legend = Text(f"> is a lower bound, … a pending model. diff is measured minus {main_model}.", "dim")
        table = make_table(["Hz", "measured", "±", "sys", *models, "diff"], rows)
        table.padding = (0, 0, 0, 1)  # So that all models fit 80 columns.
        key = Text("± is the random and sys the systematic uncertainty: half of a 95 % interval.", "dim")
        return [title, Text(_describe(shot, weather)), legend, key, table]

    def _now(self, now_s: float, scheduler: Scheduler) -> list[RenderableType]:
        state = "shot under way" if scheduler.busy else f"next shot in {scheduler.next_slot_s - now_s:.0f} s"
        line = f"{_clock(now_s)}  {state:19}"
        level = self._store.last(Level, channel=self._channel)
        if level and level.laeq_db is not None:
            bars = "".join(_BARS[max(0, min(7, int((band or 0) / _DB_PER_BAR)))] for band in level.band_leq_db)
            line += f"LAeq {level.laeq_db:4.1f} dB  {bars}"
        problems = [alert.message for alert in raised_alerts(self._store)]
        problems += [f"{each.name}: {each.problem}" for each in self._senders if each.problem]
        if self._past.done() and (error := self._past.exception()):
            problems.append(f"The history is incomplete: {error}")
        filling = "" if self._past.done() else " History is filling in."
        hint = Text.assemble("The page is at ", (self._url, "bold"), (f"  Ctrl-C stops it.{filling}", "dim"))
        return [Text(line), *(Text(message, "red") for message in problems), hint]


def _measured(tone: Excess) -> str | float | None:
    if tone.status == "below_noise":
        return f"> {tone.excess_db:.1f}"
    return tone.excess_db if tone.status == "measured" else f"({tone.status.replace('_', ' ')})"


def _cell(prediction: Prediction | None) -> str | float | None:
    return prediction.excess_db if prediction else "…"


def _describe(shot: Transmission, weather: ShotWeather | None) -> str:
    text = f"Shot {_clock(shot.time_s)}, step {shot.power_step_db:g} dB"
    if weather and weather.wind_along_path_m_s is not None:
        text += (
            f", {'tail' if weather.wind_along_path_m_s >= 0 else 'head'}wind {abs(weather.wind_along_path_m_s):.1f} m/s"
        )
    if weather and weather.air:
        text += f", {weather.temperature_c:.1f} °C, {weather.relative_humidity_pct:.0f} % humidity"
    return text


def _clock(time_s: float) -> str:
    return f"{iso_time(math.floor(time_s))[11:19]} UTC"

"""The demo's view in the terminal. Like any other reader, it knows only what is in the store."""

import math
from typing import Self

from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.text import Text

from daemon.cli.common import make_table
from daemon.config.schema import Config
from daemon.records import Alert, Excess, Level, Prediction, Transmission
from daemon.shot.scheduler import Scheduler
from daemon.store.formats import iso_time
from daemon.store.store import Store

_BARS = "▁▂▃▄▅▆▇█"
_DB_PER_BAR = 6
_PLAIN_LINE_EVERY_S = 10


class LiveView:
    """Redraws itself on a terminal. Into a pipe it prints each shot, and a line of levels now and then."""

    def __init__(self, config: Config, store: Store) -> None:
        self._config, self._store = config, store
        self._channel = config.receivers[0].name
        self._console = Console()
        self._live = Live(console=self._console, auto_refresh=False)
        self._printed_shot: Transmission | None = None
        self._printed_line_s = -math.inf

    def __enter__(self) -> Self:
        if self._console.is_interactive:
            self._live.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._live.stop()

    def show(self, now_s: float, scheduler: Scheduler) -> None:
        shot = self._store.last(Transmission, status="sent")
        if self._console.is_interactive:
            self._live.update(Group(*self._shot(shot), *self._now(now_s, scheduler)), refresh=True)
            return
        if shot != self._printed_shot:
            self._console.print(Group(*self._shot(shot)))
            self._printed_shot = shot
        if now_s - self._printed_line_s >= _PLAIN_LINE_EVERY_S:
            self._console.print(Group(*self._now(now_s, scheduler)))
            self._printed_line_s = now_s

    def _shot(self, shot: Transmission | None) -> list[RenderableType]:
        distance_m = self._config.distance_m(self._config.receivers[0])
        title = Text(f"SIMULATED: excess attenuation in dB over {distance_m:.0f} m, microphone {self._channel}", "bold")
        if shot is None:
            return [title]
        tones = [tone for tone in self._store.at(Excess, shot.time_s) if tone.channel == self._channel]
        predictions = [each for each in self._store.at(Prediction, shot.time_s) if each.channel == self._channel]
        rows = [
            [
                f"{tone.frequency_hz:g}",
                f"> {tone.excess_db:.1f}" if tone.status == "below_noise" else tone.excess_db,
                tone.uncertainty_db,
                predicted.excess_db,
                predicted.residual_db,
                tone.air_db,
                tone.status.replace("_", " "),
            ]
            for tone, predicted in zip(tones, predictions, strict=True)
        ]
        headers = ["Hz", "measured", "±", f"predicted ({predictions[0].model})", "residual", "air", "status"]
        return [title, Text(_describe(shot, predictions[0])), make_table(headers, rows)]

    def _now(self, now_s: float, scheduler: Scheduler) -> list[RenderableType]:
        state = "shot under way" if scheduler.busy else f"next shot in {scheduler.next_slot_s - now_s:.0f} s"
        line = f"{_clock(now_s)}  {state:19}"
        level = self._store.last(Level, channel=self._channel)
        if level and level.laeq_db is not None:
            bars = "".join(_BARS[max(0, min(7, int((band or 0) / _DB_PER_BAR)))] for band in level.band_leq_db)
            line += f"LAeq {level.laeq_db:4.1f} dB  {bars}"
        alerts = [alert.message for alert in self._store.last_of_each(Alert) if alert.state == "raised"]
        hint = [Text("Ctrl-C stops it.", "dim")] if self._console.is_interactive else []
        return [Text(line), *(Text(message, "red") for message in alerts), *hint]


def _describe(shot: Transmission, weather: Prediction) -> str:
    text = f"Shot {_clock(shot.time_s)}, step {shot.power_step_db:g} dB"
    if weather.wind_along_path_m_s is not None:
        text += (
            f", {'tail' if weather.wind_along_path_m_s >= 0 else 'head'}wind {abs(weather.wind_along_path_m_s):.1f} m/s"
        )
    if weather.temperature_c is not None:
        text += f", {weather.temperature_c:.1f} °C, {weather.relative_humidity_pct:.0f} % humidity"
    return text


def _clock(time_s: float) -> str:
    return f"{iso_time(math.floor(time_s))[11:19]} UTC"

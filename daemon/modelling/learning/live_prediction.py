"""Predicts each shot with the site's model, in the order in which shots reach the store."""

from collections.abc import Sequence
from itertools import groupby

from acquisition.clock import Clock
from daemon.config.schema import Config
from daemon.errors import StationError
from daemon.modelling.learning.model_file import MODEL_FILE, read_model
from daemon.modelling.learning.observations import SITE, inputs_of_shot
from daemon.modelling.learning.training import outdated_channels
from daemon.records import Excess, Prediction, ShotWeather
from daemon.runtime.alerts import Alerts
from daemon.storage.history.history import SetupHistory
from daemon.storage.store.columns import ColumnStore, Span
from daemon.storage.store.site_facts import SiteFacts
from daemon.storage.store.store import Entry, Store
from propagation.site.model import Estimate, SiteModel

ALERT = "learning"
_TONES_A_STEP = 200
_WAIT_FOR_BASE_S = 1800
_LOOK_FOR_BASE_S = 5
_INSTANT_S = 0.001


class LivePredictor:
    """`done_id` is the id of the last `excess` record that has been handled here, and so may be used for training.

    `done_id` is not saved. It is recovered from the stored predictions, so a restart cannot skip a shot or predict one
    twice.
    """

    def __init__(self, config: Config, facts: SiteFacts, store: Store, alerts: Alerts, clock: Clock) -> None:
        self._models, self._facts = config.prediction.models, facts
        self._store, self._alerts, self._clock = store, alerts, clock
        self._path = store.path.with_name(MODEL_FILE)
        self._model: SiteModel | None = None
        self._version: tuple[int, int, int] | None = None
        self._outdated: set[str] | None = None  # found at the model's first shot, when the config has been stored
        self._looked_s: float | None = None
        # when the wait for the base model began, and the newest id at that time
        self._waiting: tuple[float, int] | None = None
        self.done_id = 0
        self._load()
        self.done_id = max(self.done_id, self._last_predicted_id()) or self._store.last_id(Excess)

    def step(self) -> None:
        if self._looked_s is not None and abs(self._clock.now_s() - self._looked_s) < _LOOK_FOR_BASE_S:
            return
        self._looked_s = None
        if not self._store.after(Excess, self.done_id, 1):
            return
        # A shot has just ended, so reading the model file now cannot delay a running shot.
        self._load()
        entries = self._store.after(Excess, self.done_id, _TONES_A_STEP)
        for time_s, group in groupby(entries, lambda entry: entry.record.time_s):
            shot = list(group)
            bases_db = self._bases_db(time_s, shot[-1].id)
            if bases_db is None:
                self._looked_s = self._clock.now_s()
                return
            self.done_id = shot[-1].id  # Set first, so that a shot that cannot be predicted does not block the rest.
            if self._model:
                self._predict(self._model, shot, bases_db)

    def _load(self) -> None:
        """Reload the model whenever its file changes, after a refit or `farfield fit`.

        If the file is damaged, the previous model stays in use.
        """
        try:
            status = self._path.stat() if SITE in self._models else None
        except FileNotFoundError:
            status = None
        if status is None:
            self._model = self._version = None
            self._alerts.clear(ALERT, "model")
            return
        if self._version == (version := (status.st_ino, status.st_mtime_ns, status.st_size)):
            return
        self._version, self._outdated = version, None
        try:
            self._model = read_model(self._path)
        except StationError as error:
            self._alerts.set(ALERT, "model", f"{error}. The next fit replaces it.")
            return
        self._alerts.clear(ALERT, "model")
        # Skip the shots that the model was trained on. Ignore the model's last id if it comes from another station, or
        # is higher than any id in this store.
        if self._model.origin == self._facts.station and self._model.last_excess_id <= self._store.last_id(Excess):
            self.done_id = max(self.done_id, self._model.last_excess_id)

    def _last_predicted_id(self) -> int:
        last = self._store.last(Prediction, model=SITE) if self._model else None
        if last is None:
            return 0
        with ColumnStore(self._store.path) as store:
            instant = Span(last.time_s, last.time_s + _INSTANT_S)
            ids = store.columns(Excess, ["id"], instant, channel=last.channel, frequency_hz=last.frequency_hz)["id"]
        return int(ids.max(initial=0))

    def _bases_db(self, time_s: float, excess_id: int) -> dict[tuple[str, float], float] | None:
        """The base model's predictions, by channel and frequency. None while still waiting for them."""
        base = self._model.base_model if self._model else None
        if base is None or base not in self._models:
            return {}
        if found := list(self._store.between(Prediction, time_s, time_s + _INSTANT_S, model=base)):
            return {(each.channel, each.frequency_hz): each.excess_db for each in found if each.excess_db is not None}
        # All shots that were already stored when the wait began share the same timeout.
        if self._waiting is None or excess_id > self._waiting[1]:
            self._waiting = (self._clock.now_s(), self._store.last_id(Excess))
        return {} if abs(self._clock.now_s() - self._waiting[0]) >= _WAIT_FOR_BASE_S else None

    def _predict(
        self, model: SiteModel, shot: Sequence[Entry[Excess]], bases_db: dict[tuple[str, float], float]
    ) -> None:
        time_s = shot[0].record.time_s
        weather = [ShotWeather(time_s=time_s, source="missing"), *self._store.at(ShotWeather, time_s)][-1]
        inputs = inputs_of_shot(weather, self._facts)
        if self._outdated is None:
            self._outdated = outdated_channels(model, SetupHistory.load(self._store), self._facts)
        for measured in (entry.record for entry in shot):
            if measured.channel in self._outdated:
                self._store.add(_record(measured, weather, None, "the geometry has changed since the fit"))
                continue
            key = (measured.channel, measured.frequency_hz)
            base = {"base_db": bases_db[key]} if key in bases_db else {}
            estimate = model.fitted[key].predict(inputs | base, time_s) if key in model.fitted else None
            self._store.add(_record(measured, weather, estimate))


def _record(
    measured: Excess, weather: ShotWeather, estimate: Estimate | None, why_none: str = "too little data"
) -> Prediction:
    measured_db = measured.excess_db if measured.status == "measured" else None
    return Prediction(
        time_s=measured.time_s,
        model=SITE,
        channel=measured.channel,
        frequency_hz=measured.frequency_hz,
        excess_db=estimate.excess_db if estimate else None,
        air_db=measured.air_db,
        lower_db=estimate.lower_db if estimate else None,
        upper_db=estimate.upper_db if estimate else None,
        measurement_status=measured.status,
        measured_db=measured_db,
        residual_db=measured_db - estimate.excess_db if estimate and measured_db is not None else None,
        in_range=not estimate.caveats if estimate else None,
        caveats="; ".join(estimate.remarks) or None if estimate else why_none,
        weather_source=weather.source,
        temperature_c=weather.temperature_c,
        relative_humidity_pct=weather.relative_humidity_pct,
        pressure_hpa=weather.pressure_hpa,
        wind_along_path_m_s=weather.wind_along_path_m_s,
    )

"""Raises an alert if a model stays far from the measurements: the path, source or microphones have then changed."""

from collections import defaultdict
from statistics import fmean

from daemon.config.schema import Config
from daemon.records import Excess, Prediction
from daemon.runtime.alerts import Alerts
from daemon.runtime.service import AlertType, Service
from daemon.storage.store.store import Store

_COVERED = 0.75  # The shots must span this share of the time.
_CLEARED_BELOW = 0.75  # of the limit
_FEWEST_SHOTS = 4


class ResidualWatch(Service):
    name = "residuals"
    remembers_records = True
    alert_types = (
        AlertType(
            "residual",
            "The measured loss has been far from a model's prediction for a day",
            "Check the path (snow, felled trees, new buildings) and where the loudspeaker points. If the site has "
            "changed, set `site_model.learn_from`",
        ),
    )

    def __init__(self, config: Config, store: Store, alerts: Alerts) -> None:
        self._rules, self._store, self._alerts = config.alerts, store, alerts
        self._model, self._span_s = config.alerts.residual_model, 3600 * config.alerts.residual_over_h
        self._watching = self._model in config.prediction.models
        alerts.keep_only(["residual"], [self._model] if self._watching else [])
        self._residuals_db: defaultdict[float, list[tuple[str, float]]] = defaultdict(list)  # by slot
        self._last_id = store.last_id(Prediction)
        if self._watching and (newest_s := store.newest_time_s(Prediction)):
            self._add(list(store.between(Prediction, newest_s - self._span_s, newest_s + 1, model=self._model)))

    def step(self) -> None:
        if self._watching and self._store.last_id(Prediction) > self._last_id:
            last_id = self._store.last_id(Prediction)
            entries = self._store.after(Prediction, self._last_id, last_id - self._last_id, model=self._model)
            self._last_id = last_id
            self._add([entry.record for entry in entries])
            self._judge()

    def _add(self, predictions: list[Prediction]) -> None:
        """Collect the residuals of these predictions.

        A tone below the noise counts if its lower bound is already above the prediction. Otherwise a large extra loss
        would go unnoticed, because it pushes the tones below the noise.
        """
        bounds_db = {
            (tone.time_s, tone.channel, tone.frequency_hz): tone.excess_db
            for time_s in {each.time_s for each in predictions if each.measurement_status == "below_noise"}
            for tone in self._store.at(Excess, time_s)
            if tone.status == "below_noise"
        }
        for each in predictions:
            bound_db = bounds_db.get((each.time_s, each.channel, each.frequency_hz))
            if each.residual_db is not None:
                self._residuals_db[each.time_s].append((each.channel, each.residual_db))
            elif bound_db is not None and each.excess_db is not None and bound_db > each.excess_db:
                self._residuals_db[each.time_s].append((each.channel, bound_db - each.excess_db))

    def _judge(self) -> None:
        newest_s = max(self._residuals_db, default=0.0)
        for slot_s in [slot_s for slot_s in self._residuals_db if slot_s < newest_s - self._span_s]:
            del self._residuals_db[slot_s]
        if len(self._residuals_db) < _FEWEST_SHOTS or newest_s - min(self._residuals_db) < _COVERED * self._span_s:
            return
        by_channel = defaultdict(list)
        for shot in self._residuals_db.values():
            for channel, residual_db in shot:
                by_channel[channel].append(residual_db)
        mean_db, channel = max(
            ((fmean(each), name) for name, each in by_channel.items()), key=lambda pair: abs(pair[0])
        )
        if abs(mean_db) > self._rules.residual_limit_db:
            message = (
                f"Over {self._rules.residual_over_h:g} h the loss at {channel} was {mean_db:+.1f} dB from what "
                f"{self._model} predicts. Check the path (snow, felling, building), the loudspeaker's aim and the "
                "microphone."
            )
            self._alerts.set("residual", self._model, message)
        elif abs(mean_db) < _CLEARED_BELOW * self._rules.residual_limit_db:
            self._alerts.clear("residual", self._model)

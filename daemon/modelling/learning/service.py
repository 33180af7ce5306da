"""Watches the store for new shots. Predicts each with the site's model, and afterwards uses it for training."""

from collections.abc import Callable, Generator, Iterator
from concurrent.futures import Future
from functools import partial
from typing import TypeVar

from acquisition.clock import Clock
from daemon.config.schema import Config
from daemon.modelling.learning.live_prediction import ALERT, LivePredictor
from daemon.modelling.learning.observations import SITE
from daemon.modelling.learning.scoreboard import score_records
from daemon.modelling.learning.training import Training, fit_record
from daemon.records import Excess, Prediction, Record
from daemon.records.learning import Fit, Score
from daemon.runtime.alerts import Alerts
from daemon.runtime.service import AlertType, Service
from daemon.runtime.workers import Worker
from daemon.storage.store.site_facts import SiteFacts
from daemon.storage.store.store import Store
from propagation.site.inputs import DAY_S

T = TypeVar("T")

_RETRY_S = 3600
_QUEUE, _TIMEOUT_S = "learning", 3600


class LearningService(Service):
    """An error in this service raises an alert, and never causes a measurement to be lost."""

    name = "learning"
    record_types = (Prediction, Fit, Score)
    remembers_records = True
    alert_types = (
        AlertType(
            "learning",
            "The site's model could not be fitted, read or used",
            "The station tries again. `farfield fit` shows the cause",
        ),
    )

    def __init__(self, config: Config, worker: Worker, store: Store, alerts: Alerts, clock: Clock) -> None:
        self._worker, self._store, self._alerts, self._clock = worker, store, alerts, clock
        self._settings, self._facts = config.site_model, SiteFacts.of(config)
        self._channels = config.result_channels
        self._predictor = LivePredictor(config, self._facts, store, alerts, clock)
        self._chores = [self._every("scoreboard", self._settings.scoreboard_interval_h, Score, self._score)]
        if self._settings.refit and SITE in config.prediction.models:
            self._chores.append(self._every("fit", self._settings.refit_interval_h, Fit, self._refit))
        else:
            alerts.clear(ALERT, "fit", "No longer configured")

    def step(self) -> None:
        done_id = self._predictor.done_id
        try:
            self._predictor.step()
        except Exception as error:
            self._alerts.set(ALERT, "prediction", f"The site's model gave no prediction: {error!r}")
        else:
            if self._predictor.done_id != done_id:
                self._alerts.clear(ALERT, "prediction")
        for chore in self._chores:
            next(chore)

    def _every(
        self, subject: str, interval_h: float, result: type[Record], chore: Callable[[], Iterator[None]]
    ) -> Iterator[None]:
        """Run `chore` every `interval_h`, if there are new shots.

        The wait counts from the last stored result, or else from the first shot, so that restarts do not postpone it.
        """
        last_s: float | None = None
        wait_s, learned_id = 3600 * interval_h, 0
        while True:
            yield
            now_s, done_id = self._clock.now_s(), self._predictor.done_id
            if done_id == learned_id or (last_s is not None and abs(now_s - last_s) < wait_s):
                continue
            try:
                if last_s is None:
                    first = (entry.record for entry in self._store.after(Excess, 0, 1))
                    since = self._store.last(result) or next(first, None)
                    last_s = since.time_s if since else now_s
                    continue
                yield from chore()
            except Exception as error:
                self._alerts.set(ALERT, subject, f"The site's {subject} failed, and will be tried again: {error}")
                last_s, wait_s = now_s, min(_RETRY_S, 3600 * interval_h)
            else:
                self._alerts.clear(ALERT, subject)
                last_s, wait_s, learned_id = now_s, 3600 * interval_h, done_id

    def _in_worker(self, job: Callable[[], T]) -> Generator[None, None, T]:
        future: Future[T] = self._worker.submit(job, _QUEUE, _TIMEOUT_S)
        while not future.done():
            yield
        return future.result()

    def _refit(self) -> Iterator[None]:
        now_s, tones = self._clock.now_s(), []
        # Count the history back from the newest shot, so that it is not empty after a long pause.
        last_shot_s = min(now_s, self._store.newest_time_s(Excess) or now_s)
        span = self._facts.history(last_shot_s)
        training = Training(self._store.path, span, self._predictor.done_id, self._settings.base_model, last_shot_s)
        for channel in self._channels:
            tones += yield from self._in_worker(partial(training.fit_channel, channel))
        tones = yield from self._in_worker(partial(training.update_file, tones, self._facts))
        notes = yield from self._in_worker(partial(training.notes, self._channels))
        self._store.add(*(fit_record(now_s, tone, notes.get(tone.channel, ())) for tone in tones))

    def _score(self) -> Iterator[None]:
        now_s, duration_s = self._clock.now_s(), self._settings.scoreboard_days * DAY_S
        for channel in self._channels:
            scores = yield from self._in_worker(partial(score_records, self._store.path, channel, now_s, duration_s))
            self._store.add(*scores)

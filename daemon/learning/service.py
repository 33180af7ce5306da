"""Follows the store: predicts each shot with the site's model, then learns from it."""

from acquisition.clock import Clock
from daemon.config.schema import Config
from daemon.services.alerts import Alerts
from daemon.services.workers import Worker
from daemon.store.store import Store


class LearningService:
    def __init__(self, config: Config, worker: Worker, store: Store, alerts: Alerts, clock: Clock) -> None:
        self._store = store

    def step(self) -> None:
        pass

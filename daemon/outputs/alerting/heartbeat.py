"""Fetches a URL while the station works, so that a service elsewhere notices when it has died."""

from collections.abc import Callable
from urllib.parse import urlsplit

import urllib3

from acquisition.clock import Clock
from daemon.config.alerts import AlertsConfig
from daemon.errors import StationError
from daemon.runtime.alerts import Alerts
from daemon.runtime.outage import Outage
from daemon.storage.store.store import Store

_TIMEOUT_S = 20


class Heartbeat:
    name = "heartbeat"

    def __init__(self, config: AlertsConfig, is_working: Callable[[], bool], clock: Clock) -> None:
        assert config.heartbeat_url
        self._url = config.heartbeat_url.reveal("alerts.heartbeat_url")
        if urlsplit(self._url).scheme not in ("http", "https"):
            raise StationError("alerts.heartbeat_url: expected a URL that begins with https:// or http://")
        self._every_s, self._is_working = config.heartbeat_every_s, is_working
        self._pool = urllib3.PoolManager(retries=False, timeout=_TIMEOUT_S)
        self._outage = Outage("delivery", self.name, "Check the link and the URL.", config.undelivered_after_s, clock)

    def step(self, store: Store, alerts: Alerts) -> float:
        if not self._is_working():
            return 1.0
        if problem := self.beat():
            return min(self._every_s, self._outage.failed(problem, alerts))
        self._outage.worked(alerts)
        return self._every_s

    def beat(self) -> str | None:
        """Fetch the URL once. Returns None on success, or else the problem, without any part of the secret URL."""
        try:
            response = self._pool.request("GET", self._url, preload_content=False)
        except (urllib3.exceptions.HTTPError, OSError) as error:
            return f"it cannot be reached ({type(error).__name__})"
        response.close()
        return None if 200 <= response.status < 300 else f"it answered {response.status}"

    def close(self) -> None:
        self._pool.clear()

"""Reads the alerts in the store, and sends messages about them to one `[[notify]]` channel.

The notifier keeps working while the store cannot be written or read, because that failure must be reported too.
"""

import contextlib
import logging
import sqlite3
from collections.abc import Callable

from acquisition.clock import Clock
from daemon.config.alerts import NotifyConfig
from daemon.config.schema import Config
from daemon.outputs.alerting.episodes import Episodes, Message
from daemon.outputs.alerting.sender import Sender
from daemon.records import Alert
from daemon.runtime.alerts import Alerts, raised_alerts
from daemon.runtime.outage import DeliveryError, Outage
from daemon.runtime.stopwatch import Stopwatch
from daemon.storage.store.backlog import first_entries
from daemon.storage.store.store import Store

logger = logging.getLogger(__name__)

_IDLE_S = 1.0
_ALERTS_AT_A_TIME = 1000
_RETRY_SAVE_S = 60.0  # Each attempt to save may wait for a lock, which delays the messages.
_LOST_MESSAGES_NOTICE = Message(
    kind="problem",
    title="NOTICE messages may be missing",
    body="The list of waiting messages could not be read. Current problems are reported again; "
    "`farfield export alerts` has the others.",
)


class Notifier:
    """`store_alert` returns the one alert that cannot be stored: the alert that the store cannot be written."""

    def __init__(
        self,
        config: Config,
        rules: NotifyConfig,
        clock: Clock,
        *,
        simulated: bool,
        store_alert: Callable[[], Alert | None] = lambda: None,
    ) -> None:
        from daemon.outputs.alerting.channel import Channel  # Apprise is slow to import.

        self.name, self._rules, self._clock = rules.name, rules, clock
        self._simulated, self._store_alert = simulated, store_alert
        sender = f"[simulated] {config.station.name}" if simulated else config.station.name
        self._sender = Sender(Channel(rules, sender), clock)
        advice = "Try `farfield test-alert`. The messages stay queued."
        self._outage = Outage("delivery", rules.name, advice, config.alerts.undelivered_after_s, clock)
        self._episodes, self._is_loaded = Episodes(), False
        self._saved, self._since_save_failed = "", Stopwatch(clock, _RETRY_SAVE_S)

    @property
    def problem(self) -> str | None:
        return self._outage.problem

    def step(self, store: Store, alerts: Alerts) -> float:
        # Ask before reading the store: if this alert has ended, the store then already holds its record.
        unstored = self._store_alert()
        with contextlib.suppress(sqlite3.Error):
            self._read(store)
        episodes, now_s = self._episodes, self._clock.now_s()
        episodes.observe_unstored(unstored, now_s, self._rules)
        episodes.advance(now_s, self._rules)
        self._save(store)
        try:
            has_sent = self._sender.send_next(episodes)
        except DeliveryError as error:
            return self._outage.failed(str(error), alerts)
        if has_sent:
            self._outage.worked(alerts)
        refusal = f"{self.name} refuses the text of a message, which is set aside. Check `farfield export alerts`."
        alerts.update("rejected", f"{self.name}: messages", refusal if episodes.refused else None)
        self._save(store)
        return 0.0 if has_sent else _IDLE_S

    def close(self) -> None:
        """Apprise keeps no connection."""

    def _read(self, store: Store) -> None:
        if not self._is_loaded:
            meanwhile, loaded = self._episodes, self._load(store)
            names = {each.name for each in meanwhile.open}
            loaded.open = [each for each in loaded.open if each.name not in names] + meanwhile.open
            loaded.outbox, loaded.parts = loaded.outbox + meanwhile.outbox, loaded.parts + meanwhile.parts
            self._episodes, self._is_loaded = loaded, True
        episodes, last_id = self._episodes, store.last_id(Alert)
        while entries := first_entries(store, Alert, (episodes.last_alert_id + 1, last_id), _ALERTS_AT_A_TIME):
            for entry in entries:
                episodes.observe(entry.record, self._rules)
                episodes.last_alert_id = entry.id
        episodes.last_alert_id = last_id

    def _load(self, store: Store) -> Episodes:
        last_id, outbox = store.last_id(Alert), []
        try:
            if saved := store.settings().get(f"notify:{self.name}"):
                episodes = Episodes.model_validate_json(saved)
                if 0 <= episodes.last_alert_id <= last_id:
                    return episodes
                outbox = episodes.parts + episodes.outbox  # The store has lost alerts, and will use their ids again.
            elif self._simulated:
                return Episodes()
        except (ValueError, sqlite3.Error) as error:
            logger.warning("%s: the saved state cannot be read (%s)", self.name, type(error).__name__)
            outbox = [_LOST_MESSAGES_NOTICE]
        # A notifier without a valid saved state reports only the current alerts, not the station's whole history.
        episodes = Episodes(last_alert_id=last_id, outbox=outbox)
        for alert in raised_alerts(store):
            episodes.observe(alert, self._rules.model_copy(update={"raise_after_s": float("inf")}))
        return episodes

    def _save(self, store: Store) -> None:
        may_try = self._since_save_failed.elapsed_s >= _RETRY_SAVE_S
        if self._is_loaded and may_try and (text := self._episodes.model_dump_json()) != self._saved:
            try:
                store.save_settings({f"notify:{self.name}": text})
                self._saved = text
            except sqlite3.Error:
                self._since_save_failed.reset()

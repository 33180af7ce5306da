"""Follows the alerts in the store, and tells one `[[notify]]` of them."""

import contextlib
import sqlite3
from collections.abc import Callable

from acquisition.clock import Clock
from daemon.alerting.episodes import Episodes, Message
from daemon.config.alerts import NotifyConfig
from daemon.config.schema import Config
from daemon.publish.destination import DeliveryError
from daemon.records import Alert
from daemon.runtime.outage import Outage
from daemon.services.alerts import Alerts, raised_alerts
from daemon.store.store import Store

_IDLE_S = 1.0
_DIGEST_ABOVE = 10


class Notifier:
    """`store_alert` gives the one alert that the store cannot hold: that it cannot be written."""

    def __init__(
        self,
        config: Config,
        rules: NotifyConfig,
        clock: Clock,
        *,
        simulated: bool,
        store_alert: Callable[[], Alert | None] = lambda: None,
    ) -> None:
        from daemon.alerting.channel import Channel  # Apprise is slow to import.

        self.name, self._rules, self._clock = rules.name, rules, clock
        self._simulated, self._store_alert = simulated, store_alert
        self._channel = Channel(rules, f"[simulated] {config.station.name}" if simulated else config.station.name)
        advice = "Try `farfield test-alert`. The messages wait."
        self._outage = Outage("delivery", rules.name, advice, config.alerts.undelivered_after_s, clock)
        self._episodes: Episodes | None = None
        self._saved = ""

    @property
    def problem(self) -> str | None:
        return self._outage.problem

    def step(self, store: Store, alerts: Alerts) -> float:
        episodes = self._episodes = self._episodes or self._load(store)
        while entries := store.after(Alert, episodes.last_alert_id):
            for entry in entries:
                episodes.observe(entry.record, self._rules)
                episodes.last_alert_id = entry.id
        if (unstored := self._store_alert()) and not any(
            each.alert == unstored.alert and each.cleared_s is None for each in episodes.open
        ):
            episodes.observe(unstored, self._rules)
        episodes.advance(self._clock.now_s(), self._rules)
        self._save(store, episodes)
        if not episodes.outbox:
            return _IDLE_S
        batch = episodes.outbox[: None if len(episodes.outbox) > _DIGEST_ABOVE else 1]
        try:
            self._channel.send(_digest(batch, episodes) if len(batch) > 1 else batch[0])
        except DeliveryError as error:
            return self._outage.failed(str(error), alerts)
        self._outage.worked(alerts)
        episodes.outbox, episodes.dropped = episodes.outbox[len(batch) :], 0
        self._save(store, episodes)
        return 0.0

    def close(self) -> None:
        """Apprise keeps no connection."""

    def _load(self, store: Store) -> Episodes:
        if saved := store.settings().get(f"notify:{self.name}"):
            return Episodes.model_validate_json(saved)
        if self._simulated:
            return Episodes()
        # Someone who is new hears what is wrong now, and not the station's history.
        episodes = Episodes(last_alert_id=store.last_id(Alert))
        for alert in raised_alerts(store):
            episodes.observe(alert, self._rules.model_copy(update={"raise_after_s": float("inf")}))
        return episodes

    def _save(self, store: Store, episodes: Episodes) -> None:
        if (text := episodes.model_dump_json()) != self._saved:
            with contextlib.suppress(sqlite3.Error):  # A full disk has to be told all the same.
                store.save_settings({f"notify:{self.name}": text})
                self._saved = text


def _digest(messages: list[Message], episodes: Episodes) -> Message:
    lasting = [each.describe() for each in episodes.open if each.cleared_s is None]
    parts = ["Now:", *(lasting or ["All is in order."]), "Meanwhile:", *(message.body for message in messages)]
    if episodes.dropped:
        parts.append(f"`farfield export alerts` has {episodes.dropped} earlier ones.")
    title = f"{len(messages) + episodes.dropped} messages that had to wait; {len(lasting)} problem(s) now"
    return Message(kind="problem" if lasting else "recovery", title=title, body="\n\n".join(parts))

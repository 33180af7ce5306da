"""Turns alert records into a few messages per problem: one at its start, reminders, and one at its end."""

from collections.abc import Sequence
from typing import Literal

from pydantic import BaseModel, FiniteFloat

from acquisition.clock import is_plausible
from daemon.config.alerts import NotifyConfig
from daemon.records import Alert
from daemon.records.text import iso_time, storable_text

MessageKind = Literal["problem", "reminder", "recovery", "test"]

_HEADINGS = {"problem": "PROBLEM", "reminder": "STILL", "recovery": "RECOVERED"}
_MOST_MESSAGES = 200
_NAMED_IN_TITLE = 3


class Message(BaseModel):
    kind: MessageKind
    title: str
    body: str


class Episode(BaseModel):
    """One problem, from its first alert until the alert has stayed cleared long enough."""

    alert: str
    subject: str
    message: str
    since_s: FiniteFloat
    cleared_s: FiniteFloat | None = None
    told_s: FiniteFloat | None = None
    stored: bool = True  # False if the alert is not in the store. Then its end may never be stored either.

    @property
    def name(self) -> str:
        return f"{self.alert} ({self.subject})"

    def describe(self) -> str:
        since = iso_time(round(self.since_s))
        if self.cleared_s is None:
            return f"{self.name}, since {since}: {self.message}"
        return f"{self.name} is in order again. It lasted from {since} to {iso_time(round(self.cleared_s))}."


class Episodes(BaseModel):
    """The state of one notifier. Saved as a whole, so that a restart neither loses a message nor repeats an episode."""

    last_alert_id: int = 0
    open: list[Episode] = []
    outbox: list[Message] = []
    dropped: int = 0
    parts: list[Message] = []  # The parts of a message that was refused as a whole. They are sent before the outbox.
    refused: list[Message] = []  # Refused messages that are set aside and retried from time to time.

    def observe(self, alert: Alert, rules: NotifyConfig, stored: bool = True) -> None:
        self._queue_changes(alert.time_s, rules)
        alert = alert.model_copy(
            update={name: storable_text(getattr(alert, name)) for name in ("alert", "subject", "message")}
        )
        known = next((each for each in self.open if (each.alert, each.subject) == (alert.alert, alert.subject)), None)
        if known and alert.state == "cleared":
            known.cleared_s = known.cleared_s or alert.time_s
        elif known:
            known.cleared_s, known.message, known.stored = None, alert.message, stored
        elif alert.state == "raised":
            about = {"alert": alert.alert, "subject": alert.subject, "message": alert.message}
            self.open.append(Episode(**about, since_s=alert.time_s, stored=stored))

    def observe_unstored(self, alert: Alert | None, now_s: float, rules: NotifyConfig) -> None:
        """Record the alert that is raised now but may never be stored. Any other unstored alert has ended."""
        name = alert and (storable_text(alert.alert), storable_text(alert.subject))
        ongoing = {(each.alert, each.subject): each for each in self.open if each.cleared_s is None}
        for each in ongoing.values():
            if not each.stored and (each.alert, each.subject) != name:
                each.cleared_s = now_s
        if alert and name not in ongoing:
            self.observe(alert, rules, stored=False)

    def advance(self, now_s: float, rules: NotifyConfig) -> None:
        self._queue_changes(now_s, rules)
        ongoing = [each for each in self.open if each.told_s is not None and each.cleared_s is None]
        for each in ongoing:
            if is_plausible(each.told_s or 0) != is_plausible(now_s):
                each.told_s = now_s  # A clock jump to or from 1970 does not count as elapsed time.
        if any(_has_passed(each.told_s, 3600 * rules.remind_every_h, now_s) for each in ongoing):
            self._queue_message("reminder", ongoing, now_s)

    def _queue_changes(self, now_s: float, rules: NotifyConfig) -> None:
        unreported = [each for each in self.open if each.told_s is None and each.cleared_s is None]
        if any(_has_passed(each.since_s, rules.raise_after_s, now_s) for each in unreported):
            self._queue_message("problem", unreported, now_s)
        if any(_has_passed(each.cleared_s, rules.recover_after_s, now_s) for each in self.open):
            nearly_s = max(0, rules.recover_after_s - rules.raise_after_s)
            over = [each for each in self.open if _has_passed(each.cleared_s, nearly_s, now_s)]
            self.open = [each for each in self.open if each not in over]
            self._queue_message("recovery", [each for each in over if each.told_s is not None], now_s)

    def _queue_message(self, kind: MessageKind, episodes: Sequence[Episode], now_s: float) -> None:
        if not episodes:
            return
        names = ", ".join(each.name for each in episodes[:_NAMED_IN_TITLE])
        more = f" and {len(episodes) - _NAMED_IN_TITLE} more" if len(episodes) > _NAMED_IN_TITLE else ""
        body = "\n\n".join(each.describe() for each in episodes)
        self.outbox.append(Message(kind=kind, title=f"{_HEADINGS[kind]} {names}{more}", body=body))
        if len(self.outbox) > _MOST_MESSAGES:
            del self.outbox[0]
            self.dropped += 1
        for each in episodes:
            each.told_s = now_s


def _has_passed(since_s: float | None, duration_s: float, now_s: float) -> bool:
    """Also true if the clock has gone back by `duration_s`. Otherwise a clock reset to 1970 would not be reported."""
    return since_s is not None and abs(now_s - since_s) >= duration_s

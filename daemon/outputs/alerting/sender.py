"""Gets the waiting messages through a service that may be down, or may refuse one for its size or its text.

Apprise does not tell these apart. So when a message fails again, a short notice follows. If that fails too, it is an
outage, and everything waits. If it passes, the message is at fault. It is sent in plain characters or in ever smaller
parts, and a small part that is still refused is set aside.
"""

from typing import TYPE_CHECKING

from acquisition.clock import Clock
from daemon.outputs.alerting.episodes import Episodes, Message
from daemon.runtime.outage import DeliveryError
from daemon.runtime.stopwatch import Stopwatch

if TYPE_CHECKING:
    from daemon.outputs.alerting.channel import Channel

_DIGEST_ABOVE = 10
_SMALLEST_PART_CHARACTERS = 80
_MOST_SET_ASIDE = 20
_RETRY_SET_ASIDE_S, _RETRIES = 3600, 24
_NOTICE = Message(kind="problem", title="NOTICE", body="A message was refused. It follows in parts.")
_INSTEAD = "The text was refused. See farfield status."


class Sender:
    def __init__(self, channel: "Channel", clock: Clock) -> None:
        self._channel = channel
        self._has_failed = self._service_works = False
        self._since_retry, self._retries = Stopwatch(clock), 0

    def send_next(self, episodes: Episodes) -> bool:
        """Returns False if nothing waits. Raises DeliveryError in an outage."""
        if not episodes.parts and not episodes.outbox:
            self._retry_set_aside(episodes)
            return False
        message = _next_message(episodes)
        try:
            self._channel.send(message)
        except DeliveryError:
            has_failed, self._has_failed = self._has_failed, True
            if not self._service_works:
                if not has_failed or not self._passes(_NOTICE, plain=True):
                    raise
                self._service_works = True  # It may have come back just now, so the message is tried once more.
            else:
                self._get_around(message, episodes)
            return True
        _replace_next(episodes, [])
        self._has_failed, self._service_works = False, bool(episodes.parts)
        return True

    def _get_around(self, message: Message, episodes: Episodes) -> None:
        if self._passes(message, plain=True):
            _replace_next(episodes, [])
        elif halves := _halves(message):
            _replace_next(episodes, halves)
        else:
            _replace_next(episodes, [])
            episodes.refused, self._retries = [*episodes.refused, message][-_MOST_SET_ASIDE:], 0
            self._since_retry.reset()
            # The service may have gone down meanwhile. Then no other message may be blamed.
            self._service_works = self._passes(message.model_copy(update={"body": _INSTEAD}), plain=True)
        self._service_works &= bool(episodes.parts)
        self._has_failed = not self._service_works

    def _retry_set_aside(self, episodes: Episodes) -> None:
        if episodes.refused and self._since_retry.lap(_RETRY_SET_ASIDE_S):
            episodes.refused = [each for each in episodes.refused if not self._passes(each)]
            self._retries += 1
            # They are given up only once a person has been told so, since an outage must lose no message.
            if self._retries >= _RETRIES and episodes.refused and self._passes(_given_up(episodes), plain=True):
                episodes.refused = []

    def _passes(self, message: Message, plain: bool = False) -> bool:
        try:
            self._channel.send(message, plain)
        except DeliveryError:
            return False
        return True


def _next_message(episodes: Episodes) -> Message:
    if episodes.parts:
        return episodes.parts[0]
    return _digest(episodes) if len(episodes.outbox) > _DIGEST_ABOVE else episodes.outbox[0]


def _replace_next(episodes: Episodes, parts: list[Message]) -> None:
    if not episodes.parts:
        episodes.outbox = [] if len(episodes.outbox) > _DIGEST_ABOVE else episodes.outbox[1:]
        episodes.dropped = 0
    episodes.parts = parts + episodes.parts[1:]


def _digest(episodes: Episodes) -> Message:
    lasting = [each.describe() for each in episodes.open if each.cleared_s is None]
    parts = ["Now:", *(lasting or ["All is in order."]), "Meanwhile:", *(each.body for each in episodes.outbox)]
    if episodes.dropped:
        parts.append(f"`farfield export alerts` has {episodes.dropped} earlier ones.")
    title = f"{len(episodes.outbox) + episodes.dropped} messages that had to wait; {len(lasting)} problem(s) now"
    return Message(kind="problem" if lasting else "recovery", title=title, body="\n\n".join(parts))


def _given_up(episodes: Episodes) -> Message:
    body = f"{len(episodes.refused)} refused message(s) are given up. See farfield export alerts."
    return Message(kind="problem", title="NOTICE", body=body)


def _halves(message: Message) -> list[Message]:
    """Between two alerts if it holds several, and otherwise between words. Nothing for a small one."""
    body, middle = message.body.strip(), len(message.body.strip()) // 2
    if "\n\n" in body:
        places = [body.rfind("\n\n", 0, middle + 1), body.find("\n\n", middle)]
        place = min((each for each in places if each > 0), key=lambda each: abs(each - middle))
    elif len(body) > _SMALLEST_PART_CHARACTERS:
        place = space if (space := body.rfind(" ", middle // 2, middle + 1)) > 0 else middle
    else:
        return []
    return [message.model_copy(update={"body": half.strip()}) for half in (body[:place], body[place:])]

"""Sends the queued messages to a service that may be down, or may refuse a message because of its size or text.

Apprise does not distinguish these cases. So when a message fails twice, a short notice is sent as a test. If the notice
fails too, the service is down and all messages wait. If the notice is accepted, the message is the cause. The message
is then sent in plain characters or in smaller and smaller parts. A small part that is still refused is set aside.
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
_PLACEHOLDER_BODY = "The text was refused. See farfield status."


class Sender:
    def __init__(self, channel: "Channel", clock: Clock) -> None:
        self._channel = channel
        self._has_failed = self._service_works = False
        self._since_retry, self._retries = Stopwatch(clock), 0

    def send_next(self, episodes: Episodes) -> bool:
        """Returns False if no message is queued. Raises DeliveryError if the service is down."""
        if not episodes.parts and not episodes.outbox:
            self._retry_set_aside(episodes)
            return False
        message = _next_message(episodes)
        try:
            self._channel.send(message)
        except DeliveryError:
            has_failed, self._has_failed = self._has_failed, True
            if not self._service_works:
                if not has_failed or not self._try_send(_NOTICE, plain=True):
                    raise
                self._service_works = True  # The service may have only just recovered, so try the message once more.
            else:
                self._handle_refused(message, episodes)
            return True
        _replace_next(episodes, [])
        self._has_failed, self._service_works = False, bool(episodes.parts)
        return True

    def _handle_refused(self, message: Message, episodes: Episodes) -> None:
        if self._try_send(message, plain=True):
            _replace_next(episodes, [])
        elif halves := _halves(message):
            _replace_next(episodes, halves)
        else:
            _replace_next(episodes, [])
            episodes.refused, self._retries = [*episodes.refused, message][-_MOST_SET_ASIDE:], 0
            self._since_retry.reset()
            # Check that the service is still up. If it is down, other messages must not be treated as refused.
            self._service_works = self._try_send(message.model_copy(update={"body": _PLACEHOLDER_BODY}), plain=True)
        self._service_works &= bool(episodes.parts)
        self._has_failed = not self._service_works

    def _retry_set_aside(self, episodes: Episodes) -> None:
        if episodes.refused and self._since_retry.lap(_RETRY_SET_ASIDE_S):
            episodes.refused = [each for each in episodes.refused if not self._try_send(each)]
            self._retries += 1
            # Drop the refused messages only after a notice about them is delivered, so that an outage loses no message.
            if self._retries >= _RETRIES and episodes.refused and self._try_send(_dropped_notice(episodes), plain=True):
                episodes.refused = []

    def _try_send(self, message: Message, plain: bool = False) -> bool:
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
    ongoing = [each.describe() for each in episodes.open if each.cleared_s is None]
    parts = ["Now:", *(ongoing or ["All is in order."]), "Meanwhile:", *(each.body for each in episodes.outbox)]
    if episodes.dropped:
        parts.append(f"`farfield export alerts` has {episodes.dropped} earlier ones.")
    title = f"{len(episodes.outbox) + episodes.dropped} messages that had to wait; {len(ongoing)} problem(s) now"
    return Message(kind="problem" if ongoing else "recovery", title=title, body="\n\n".join(parts))


def _dropped_notice(episodes: Episodes) -> Message:
    body = f"{len(episodes.refused)} refused message(s) are given up. See farfield export alerts."
    return Message(kind="problem", title="NOTICE", body=body)


def _halves(message: Message) -> list[Message]:
    """Split a message in two: between alerts if it has several, otherwise between words. [] if it is too short."""
    body, middle = message.body.strip(), len(message.body.strip()) // 2
    if "\n\n" in body:
        places = [body.rfind("\n\n", 0, middle + 1), body.find("\n\n", middle)]
        place = min((each for each in places if each > 0), key=lambda each: abs(each - middle))
    elif len(body) > _SMALLEST_PART_CHARACTERS:
        place = space if (space := body.rfind(" ", middle // 2, middle + 1)) > 0 else middle
    else:
        return []
    return [message.model_copy(update={"body": half.strip()}) for half in (body[:place], body[place:])]

"""One way of reaching a person, through Apprise."""

import logging
import re
from urllib.parse import unquote

import apprise

from daemon.config.alerts import NotifyConfig
from daemon.errors import StationError
from daemon.outputs.alerting.episodes import Message
from daemon.runtime.outage import DeliveryError

_TYPES = {
    "problem": apprise.NotifyType.FAILURE,
    "reminder": apprise.NotifyType.WARNING,
    "recovery": apprise.NotifyType.SUCCESS,
    "test": apprise.NotifyType.INFO,
}
_NOT_PLAIN = re.compile(r"[^A-Za-z0-9 \n.,:;()/%-]")


class Channel:
    def __init__(self, config: NotifyConfig, sender: str) -> None:
        """`sender` begins every title."""
        logging.getLogger("apprise").propagate = False  # Its log quotes parts of the URL.
        self._sender, self._url = sender, config.url.reveal(f"{config.name}.url")
        self._apprise = apprise.Apprise(asset=apprise.AppriseAsset(app_id="farfield", async_mode=False))
        if not self._apprise.add(self._url):
            raise StationError(
                f"{config.name}.url: Apprise does not understand it; expected a URL such as ntfys://host/topic"
            )
        if "overflow=" not in self._url.lower():
            # By default Apprise knows a service's size limit, and still sends a longer message as it is.
            self._apprise[0].overflow_mode = apprise.OverflowMode.SPLIT

    def send(self, message: Message, plain: bool = False) -> None:
        """With `plain`, only in characters that mean nothing in HTML, Markdown or a mail's header."""
        title, body, kind = f"{self._sender}: {message.title}", message.body, _TYPES[message.kind]
        if plain:
            title, body = _NOT_PLAIN.sub(" ", title).strip(), _NOT_PLAIN.sub(" ", body)
        with apprise.LogCapture(level=logging.WARNING, fmt="%(message)s") as log:
            if self._apprise.notify(body, title, kind, body_format=apprise.NotifyFormat.TEXT):
                return
            reason = " ".join(log.getvalue().split())[:300].rstrip(".")
        raise DeliveryError(self._without_url(reason) or "the message was not taken")

    def _without_url(self, text: str) -> str:
        """Any part of an Apprise URL can be a token, even the host."""
        parts = re.split(r"[:/@?&=#]", self._url.partition("://")[2])
        for part in sorted({*parts, *map(unquote, parts)}, key=len, reverse=True):
            text = text.replace(part, "***") if len(part) > 3 else text
        return text

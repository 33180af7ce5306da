"""One notification channel, such as mail or ntfy, through Apprise."""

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
        """`sender` is put at the start of every message title."""
        logging.getLogger("apprise").propagate = False  # Apprise's log quotes parts of the URL, which is secret.
        self._sender, self._url = sender, config.url.reveal(f"{config.name}.url")
        self._apprise = apprise.Apprise(asset=apprise.AppriseAsset(app_id="farfield", async_mode=False))
        if not self._apprise.add(self._url):
            raise StationError(
                f"{config.name}.url: Apprise does not understand it; expected a URL such as ntfys://host/topic"
            )
        if "overflow=" not in self._url.lower():
            # By default Apprise does not split a message that is longer than the service's size limit.
            self._apprise[0].overflow_mode = apprise.OverflowMode.SPLIT

    def send(self, message: Message, plain: bool = False) -> None:
        """With `plain`, characters with a special meaning in HTML, Markdown or a mail header become spaces."""
        title, body, kind = f"{self._sender}: {message.title}", message.body, _TYPES[message.kind]
        if plain:
            title, body = _NOT_PLAIN.sub(" ", title).strip(), _NOT_PLAIN.sub(" ", body)
        with apprise.LogCapture(level=logging.WARNING, fmt="%(message)s") as log:
            if self._apprise.notify(body, title, kind, body_format=apprise.NotifyFormat.TEXT):
                return
            reason = " ".join(log.getvalue().split())[:300].rstrip(".")
        raise DeliveryError(self._without_url(reason) or "the service did not accept the message")

    def _without_url(self, text: str) -> str:
        """Hide the parts of the URL in `text`. Any part of an Apprise URL can be a token, even the host."""
        parts = re.split(r"[:/@?&=#]", self._url.partition("://")[2])
        for part in sorted({*parts, *map(unquote, parts)}, key=len, reverse=True):
            text = text.replace(part, "***") if len(part) > 3 else text
        return text

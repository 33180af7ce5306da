"""The job that holds the page's port and keeps the page's process running.

The page runs in a separate process at a low priority, so that visitors cannot delay the station's loop.
"""

import logging
import os
import socket
import time
from multiprocessing.process import BaseProcess

from daemon.config.page import USUAL_PORTS
from daemon.config.schema import Config
from daemon.errors import StationError
from daemon.outputs.page.probe import Probe
from daemon.outputs.page.process import serve
from daemon.outputs.page.site import describe_site
from daemon.runtime.alerts import Alerts
from daemon.runtime.children import start_child
from daemon.runtime.service import AlertType
from daemon.storage.store.store import Store

logger = logging.getLogger(__name__)

_ALERT, _SUBJECT = "page", "server"
_SHORTEST_TOKEN = 16
_LOOK_EVERY_S = 5.0
_NICENESS = 10
_HUNG_AFTER_S = 60.0
_FIRST_ANSWER_S = 180.0  # The process must first import its libraries, at a low priority.


class PageHost:
    name = "page"
    alert_types = (
        AlertType("page", "The page cannot be served, or does not answer", "Check `page.address` and `page.port`"),
    )

    def __init__(self, config: Config) -> None:
        self._settings, self._site = config.page, describe_site(config)
        self._token = config.page.token.reveal("page.token") if config.page.enabled and config.page.token else None
        if self._token and not (len(self._token) >= _SHORTEST_TOKEN and self._token.isascii()):
            raise StationError(f"page.token: expected {_SHORTEST_TOKEN} or more ASCII characters")
        self._listener: socket.socket | None = None
        self._process: BaseProcess | None = None
        self._probe = Probe()
        self._answer_by_s = 0.0

    def listen(self) -> str:
        """Open the port and return the page's URL. Requests then wait, and are answered after the first `step`."""
        self._listener = self._listener or self._bind()
        # asyncio does not set TCP_NODELAY on a socket that it is given. Without it, each answer waits 40 ms for an ACK.
        self._listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        host, port = self._address()
        return f"http://[{host}]:{port}/" if ":" in host else f"http://{host}:{port}/"

    def step(self, store: Store, alerts: Alerts) -> float:
        if not self._settings.enabled:
            alerts.clear(_ALERT, _SUBJECT, "No longer configured")
            store.save_settings({"page_url": ""})
            return 86400 if store.is_writable and not store.has_staged else _LOOK_EVERY_S
        if self._process is None:
            self._start(store, alerts)
        elif self._process.is_alive():
            self._watch(self._process, alerts)
        else:
            alerts.set(_ALERT, _SUBJECT, "The page's process died, and is started again. The log may say why.")
            self._process = None
        return _LOOK_EVERY_S

    def close(self) -> None:
        self._probe.close()
        if self._process:
            self._process.kill()
            self._process.join()
        if self._listener:
            self._listener.close()

    def _address(self) -> tuple[str, int]:
        assert self._listener
        address, port = self._listener.getsockname()[:2]
        return {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(address, address), port

    def _watch(self, process: BaseProcess, alerts: Alerts) -> None:
        if self._probe.is_answered():
            self._answer_by_s = time.monotonic() + _HUNG_AFTER_S
            alerts.clear(_ALERT, _SUBJECT)
        elif time.monotonic() > self._answer_by_s:
            alerts.set(_ALERT, _SUBJECT, "The page's process does not answer, and is started again.")
            process.kill()
            process.join(_LOOK_EVERY_S)
            self._probe.close()
            self._process = None
            return
        self._probe.ask(self._address())

    def _start(self, store: Store, alerts: Alerts) -> None:
        try:
            url = self.listen()
        except StationError as error:
            alerts.set(_ALERT, _SUBJECT, f"There is no page: {error}. The station keeps measuring, and tries again.")
            store.save_settings({"page_url": ""})
            return
        self._process = start_child(self.name, _NICENESS, serve, self._listener, self._site, store.path, self._token)
        self._answer_by_s = time.monotonic() + _FIRST_ANSWER_S
        self._probe.ask(self._address())
        store.save_settings({"page_url": url})
        logger.info("the page is at %s", url)

    def _bind(self) -> socket.socket:
        address, port = self._settings.address, self._settings.port
        family = socket.AF_INET6 if ":" in address else socket.AF_INET
        for candidate in [port] if port else USUAL_PORTS:
            try:
                return socket.create_server((address, candidate), family=family, dualstack_ipv6=address == "::")
            except OSError as error:
                reason = os.strerror(error.errno or 0)
        ports = f"port {port}" if port else f"any port from {USUAL_PORTS[0]} to {USUAL_PORTS[-1]}"
        raise StationError(f"cannot listen on {ports} of {address} ({reason})")

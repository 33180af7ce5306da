"""Link messages over MQTT.

Each endpoint publishes its newest message, retained, on `PREFIX/STATION/link`, and subscribes to the other's topic.
"""

import time
from collections import deque

from acquisition.clock import SystemClock
from daemon.config.schema import Config
from daemon.measuring.link.messages import LARGEST_LETTER_BYTES, Arrived
from daemon.runtime.alerts import Alerts
from daemon.runtime.broker import Broker, topic
from daemon.runtime.outage import DeliveryError, Outage
from daemon.storage.store.store import Store

_IDLE_S = 0.25


class MqttTransport:
    """The station's loop calls `post` and `take`. A job thread calls `step`, which does the network I/O."""

    name = "link"

    def __init__(self, config: Config) -> None:
        assert config.link
        section = config.link_broker
        self._broker = Broker(section)
        self._own_topic, self._peer_topic = (
            topic(section, config.station.name, "link"),
            topic(section, config.link.peer, "link"),
        )
        self._outgoing: deque[bytes] = deque(maxlen=1)
        self._incoming: deque[Arrived] = deque(maxlen=4)
        self._posted: bytes | None = None
        # An outage is only logged here. The endpoint raises the alert when no message has come for too long.
        self._outage = Outage("link", self.name, "", float("inf"), SystemClock())

    def post(self, payload: bytes) -> None:
        self._outgoing.append(payload)

    def take(self) -> list[Arrived]:
        return [self._incoming.popleft() for _ in range(len(self._incoming))]

    def step(self, store: Store, alerts: Alerts) -> float:
        due = bool(self._outgoing) or not self._broker.connected
        if self._outgoing:
            self._posted = self._outgoing.pop()
        try:
            if not self._broker.connected:
                self._broker.open(self._own_topic)
                self._broker.subscribe(self._peer_topic, self._receive)
            if due and self._posted:
                self._broker.publish([(self._own_topic, self._posted)])
        except DeliveryError as error:
            self._broker.drop()
            return self._outage.failed(str(error), alerts)
        self._outage.worked(alerts)
        return _IDLE_S

    def close(self) -> None:
        self._broker.drop()

    def _receive(self, payload: bytes, retained: bool) -> None:
        if payload:  # An empty payload only clears the topic.
            self._incoming.append(Arrived(payload[: LARGEST_LETTER_BYTES + 1], not retained, time.time()))

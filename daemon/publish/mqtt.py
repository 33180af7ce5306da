"""MQTT at QoS 1, with every topic retained and a last will.

paho's own queue and reconnection are not relied on: after any failure the client is thrown away, and the store
supplies the unacknowledged records again.
"""

import contextlib
import json
import queue
import re
import socket
from collections.abc import Sequence
from urllib.parse import quote

from paho.mqtt.client import Client, MQTTv5, MQTTv311
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.reasoncodes import ReasonCode

from daemon.config.destinations import MqttConfig
from daemon.publish.destination import DeliveryError
from daemon.records import Record
from daemon.store.formats import as_json, key_text
from daemon.store.store import Entry

_TIMEOUT_S = 30
_KEEPALIVE_S = 60
_RESERVED = re.compile(r"[/+#%]")


def topic_level(value: str | float) -> str:
    """A name as one level of a topic: it can neither add levels nor be a wildcard."""
    return _RESERVED.sub(lambda match: quote(match[0], safe=""), key_text(value))


class MqttDestination:
    def __init__(self, config: MqttConfig, station: str) -> None:
        self._config = config
        self._address = f"{config.host}:{config.port}"
        self._password = config.password.reveal("mqtt.password") if config.password else None
        self._status_topic = f"{config.topic_prefix}/{topic_level(station)}/status"
        self._client: Client | None = None
        # The broker's answers in order; None when the connection ends.
        self._answers: queue.Queue[ReasonCode | None] = queue.Queue()

    def connect(self) -> None:
        if self._client is None or not self._client.is_connected():
            # Under a fixed id the broker ends a stale connection first, so its will cannot come after "online".
            self._open(client_id=self._status_topic, with_will=True)
            self._publish([(self._status_topic, "online")])

    def send(self, entries: Sequence[Entry[Record]]) -> None:
        self.connect()
        self._publish([(self._topic(entry), json.dumps(as_json(entry), separators=(",", ":"))) for entry in entries])

    def probe(self) -> None:
        self._open(client_id="", with_will=False)
        self._drop()

    def close(self) -> None:
        if self._client and self._client.is_connected():
            try:
                self._publish([(self._status_topic, "offline")])
            except DeliveryError:
                return  # The broker publishes the will.
        self._drop()

    def _topic(self, entry: Entry[Record]) -> str:
        levels = [entry.station, entry.record.kind, *(getattr(entry.record, name) for name in entry.record.key)]
        return "/".join([self._config.topic_prefix, *map(topic_level, levels)])

    def _open(self, client_id: str, with_will: bool) -> None:
        self._drop(cleanly=False)
        protocol = MQTTv5 if self._config.protocol == "5" else MQTTv311
        client = Client(CallbackAPIVersion.VERSION2, client_id, protocol=protocol, reconnect_on_failure=False)
        answers = self._answers = queue.Queue()
        # The callbacks only pass answers on: one that raised would end paho's thread without a word.
        client.on_connect = lambda _client, _data, _flags, reason, _properties: answers.put(reason)
        client.on_publish = lambda _client, _data, _id, reason, _properties: answers.put(reason)
        client.on_disconnect = lambda *_: answers.put(None)
        client.connect_timeout = _TIMEOUT_S
        if self._config.username:
            client.username_pw_set(self._config.username, self._password)
        if with_will:
            client.will_set(self._status_topic, "offline", qos=1, retain=True)
        try:
            client.connect(self._config.host, self._config.port, _KEEPALIVE_S)
        except (OSError, ValueError) as error:
            raise DeliveryError(
                f"{self._address} cannot be reached: {getattr(error, 'strerror', None) or error}"
            ) from error
        self._client = client
        client.loop_start()
        self._await_answers(1)

    def _publish(self, messages: Sequence[tuple[str, str]]) -> None:
        assert self._client
        for topic, payload in messages:
            self._client.publish(topic, payload, qos=1, retain=True)
        self._await_answers(len(messages))

    def _await_answers(self, count: int) -> None:
        for _ in range(count):
            try:
                answer = self._answers.get(timeout=_TIMEOUT_S)
            except queue.Empty:
                problem = f"gave no answer in {_TIMEOUT_S} s"
            else:
                if answer is not None and not answer.is_failure:
                    continue
                problem = "closed the connection" if answer is None else f"refused: {answer}"
            self._drop(cleanly=False)
            raise DeliveryError(f"{self._address} {problem}")

    def _drop(self, cleanly: bool = True) -> None:
        """A connection that is not ended cleanly makes the broker publish the will."""
        client, self._client = self._client, None
        if client is None:
            return
        if cleanly:
            client.disconnect()
        elif isinstance(connection := client.socket(), socket.socket):
            with contextlib.suppress(OSError):
                connection.shutdown(socket.SHUT_RDWR)
        client.loop_stop()

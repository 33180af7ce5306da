"""One connection to an MQTT broker, on which every call waits for its acknowledgement.

paho's own queue and reconnection are not relied on: after any failure the client is thrown away, and the caller
supplies the unacknowledged messages again.
"""

import contextlib
import queue
import re
import socket
from collections.abc import Callable, Sequence
from urllib.parse import quote

from paho.mqtt.client import Client, MQTTv5, MQTTv311
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode

from daemon.config.destinations import MqttConfig
from daemon.records.text import key_text
from daemon.runtime.outage import DeliveryError, RefusedError
from daemon.runtime.tls import tls_context

_TIMEOUT_S = 30
_KEEPALIVE_S = 60
_LARGEST_PACKET_BYTES = 256_000
_NONCHARACTERS = "".join(chr(plane << 16 | last) for plane in range(17) for last in (0xFFFE, 0xFFFF))
# A broker may close the connection on a control character or a noncharacter (MQTT 5, 1.5.4).
_RESERVED = re.compile(rf"[/+#%\x00-\x1f\x7f-\x9f\ufdd0-\ufdef{_NONCHARACTERS}]")


def topic(config: MqttConfig, *levels: str | float) -> str:
    """Build a topic. Each name is escaped, so that it cannot add topic levels or act as a wildcard."""
    escaped = (_RESERVED.sub(lambda match: quote(match[0], safe=""), key_text(level)) for level in levels)
    return "/".join([config.topic_prefix, *escaped])


class Broker:
    def __init__(self, config: MqttConfig) -> None:
        self._config = config
        self._address = f"{config.host}:{config.port}"
        self._password = config.password.reveal("mqtt.password") if config.password else None
        self._tls = tls_context(config) if config.tls else None
        self._client: Client | None = None
        # The broker's answers in order; None when the connection ends.
        self._answers: queue.Queue[ReasonCode | None] = queue.Queue()

    @property
    def connected(self) -> bool:
        return self._client is not None and self._client.is_connected()

    def open(self, client_id: str, will: tuple[str, str] | None = None) -> None:
        self.drop(cleanly=False)
        protocol, properties = MQTTv311, None
        if self._config.protocol == "5":
            protocol, properties = MQTTv5, Properties(PacketTypes.CONNECT)
            properties.MaximumPacketSize = _LARGEST_PACKET_BYTES
        client = Client(CallbackAPIVersion.VERSION2, client_id, protocol=protocol, reconnect_on_failure=False)
        answers = self._answers = queue.Queue()
        # The callbacks only queue the answers, because an exception in a callback would silently end paho's thread.
        client.on_connect = lambda _client, _data, _flags, reason, _properties: answers.put(reason)
        client.on_publish = lambda _client, _data, _id, reason, _properties: answers.put(reason)
        client.on_subscribe = lambda _client, _data, _id, reasons, _properties: answers.put(reasons[0])
        client.on_disconnect = lambda *_: answers.put(None)
        client.connect_timeout = _TIMEOUT_S
        if self._tls:
            client.tls_set_context(self._tls)
        if self._config.username:
            client.username_pw_set(self._config.username, self._password)
        if will:
            client.will_set(*will, qos=1, retain=True)
        try:
            client.connect(self._config.host, self._config.port, _KEEPALIVE_S, properties=properties)
        except (OSError, ValueError) as error:
            reason = getattr(error, "strerror", None) or error
            raise DeliveryError(f"{self._address} cannot be reached: {reason}") from error
        self._client = client
        client.loop_start()
        try:
            self._await_answers(1)
        except RefusedError as error:
            self.drop(cleanly=False)
            raise DeliveryError(str(error)) from None

    def publish(self, messages: Sequence[tuple[str, str | bytes]], *, retain: bool = True) -> None:
        assert self._client
        try:
            for name, payload in messages:
                self._client.publish(name, payload, qos=1, retain=retain)
        except ValueError as error:
            # Disconnect, or the answers to the earlier messages would be mistaken for answers to later ones.
            self.drop(cleanly=False)
            raise RefusedError(f"a message cannot be sent to {self._address}: {error}") from error
        self._await_answers(len(messages))

    def subscribe(self, name: str, receive: Callable[[bytes, bool], None]) -> None:
        """`receive` gets each payload, and whether the broker had retained it. It must not raise."""
        assert self._client
        self._client.on_message = lambda _client, _data, message: receive(bytes(message.payload), message.retain)
        self._client.subscribe(name, qos=1)
        self._await_answers(1)

    def drop(self, cleanly: bool = True) -> None:
        """Close the connection. Unless it is closed cleanly, the broker publishes the last will message."""
        client, self._client = self._client, None
        if client is None:
            return
        if cleanly:
            client.disconnect()
        elif isinstance(connection := client.socket(), socket.socket):
            with contextlib.suppress(OSError):
                connection.shutdown(socket.SHUT_RDWR)
        client.loop_stop()

    def _await_answers(self, count: int) -> None:
        refusal = None
        for _ in range(count):
            try:
                answer = self._answers.get(timeout=_TIMEOUT_S)
            except queue.Empty:
                self.drop(cleanly=False)
                raise DeliveryError(f"{self._address} gave no answer in {_TIMEOUT_S} s") from None
            if answer is None:
                # This is also how Mosquitto refuses a message that is too large.
                self.drop(cleanly=False)
                raise RefusedError(f"{self._address} closed the connection")
            if answer.is_failure:
                refusal = answer
        if refusal is not None:
            raise RefusedError(f"{self._address} refused: {refusal}")

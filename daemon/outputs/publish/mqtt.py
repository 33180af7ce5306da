"""MQTT at QoS 1, with the newest message of every topic retained, and a last will."""

import contextlib
import json
from collections.abc import Sequence

from daemon.config.destinations import MqttConfig
from daemon.outputs.publish.destination import encoding
from daemon.records import Record
from daemon.runtime.broker import Broker, topic
from daemon.runtime.outage import DeliveryError, RefusedError
from daemon.storage.store.formats import as_json, published
from daemon.storage.store.store import Entry

_LONGEST_TOPIC_BYTES = 65535


class MqttDestination:
    def __init__(self, config: MqttConfig, station: str) -> None:
        self._config, self._broker = config, Broker(config)
        self._status_topic = topic(config, station, "status")

    def connect(self) -> None:
        if not self._broker.connected:
            # With a fixed client id, the broker closes a stale connection first. So the last will of that connection
            # ("offline") cannot arrive after "online".
            self._broker.open(self._status_topic, will=(self._status_topic, "offline"))
            try:
                self._broker.publish([(self._status_topic, "online")])
            except RefusedError as error:
                raise DeliveryError(str(error)) from None  # No record caused this refusal.

    def send(self, entries: Sequence[Entry[Record]], *, newest: bool) -> None:
        with encoding():
            messages = [(self._topic(entry), _payload(entry)) for entry in entries]
        self.connect()
        try:
            self._broker.publish(messages, retain=newest)
        except RefusedError:
            # Mosquitto closes the connection just after a refusal. Drop it now, or the next message would seem to be
            # refused too.
            self._broker.drop()
            raise

    def probe(self) -> None:
        self._broker.open(client_id="")
        self._broker.drop()

    def close(self) -> None:
        with contextlib.suppress(DeliveryError):  # If this fails, the broker publishes the last will instead.
            if self._broker.connected:
                self._broker.publish([(self._status_topic, "offline")])
        self._broker.drop()

    def _topic(self, entry: Entry[Record]) -> str:
        record = entry.record
        name = topic(self._config, entry.station, record.kind, *(getattr(record, each) for each in record.key))
        if len(name.encode()) > _LONGEST_TOPIC_BYTES:
            raise ValueError(f"its topic is longer than {_LONGEST_TOPIC_BYTES} bytes")
        return name


def _payload(entry: Entry[Record]) -> str:
    return json.dumps(published(as_json(entry), entry.record), separators=(",", ":"))

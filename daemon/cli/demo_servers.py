"""The servers that `farfield demo` publishes to. Secrets come from the environment, which `ps` does not show."""

import os
from typing import Any
from urllib.parse import SplitResult, unquote, urlsplit

from pydantic import ValidationError

from daemon.config.destinations import InfluxConfig, MqttConfig
from daemon.errors import StationError


def mqtt_section(address: str) -> MqttConfig:
    refusal = "--mqtt: expected [mqtts://][USER@]HOST[:PORT], with the password in MQTT_PASSWORD"
    url = _split(address if "://" in address else f"mqtt://{address}", ("mqtt", "mqtts"), refusal)
    tls = url.scheme == "mqtts"
    keys = {"host": url.hostname, "port": url.port or (8883 if tls else 1883), "tls": tls}
    try:
        return MqttConfig.model_validate(keys | _login(url, "MQTT_PASSWORD"))
    except ValidationError:
        raise StationError(refusal) from None


def influx_section(address: str, database: str) -> InfluxConfig:
    refusal = "--influxdb: expected http://[USER@]HOST:PORT with INFLUX_PASSWORD, or no user and INFLUX_TOKEN"
    url = _split(address, ("http", "https"), refusal)
    keys: dict[str, Any] = {"database": database}
    if os.environ.get("INFLUX_TOKEN") and not url.username:
        keys = {"bucket": database, "token": {"env": "INFLUX_TOKEN"}, "org": os.environ.get("INFLUX_ORG") or "-"}
    keys["url"] = url._replace(netloc=url.netloc.rpartition("@")[2]).geturl()
    try:
        return InfluxConfig.model_validate(keys | _login(url, "INFLUX_PASSWORD"))
    except ValidationError:
        raise StationError(refusal) from None


def _split(address: str, schemes: tuple[str, ...], refusal: str) -> SplitResult:
    try:
        url = urlsplit(address)
        if url.scheme in schemes and url.hostname and url.port != 0 and url.password is None:
            return url
    except ValueError:
        pass
    raise StationError(refusal)


def _login(url: SplitResult, variable: str) -> dict[str, Any]:
    return {"username": unquote(url.username), "password": {"env": variable}} if url.username else {}

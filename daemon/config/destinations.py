"""The sections that describe the servers."""

from typing import Literal, Self
from urllib.parse import urlsplit

from pydantic import Field, field_validator, model_validator

from daemon.config.base import ConfigPath, Name, Secret, Section
from daemon.config.suggestions import one_of
from daemon.records import RECORD_TYPES


class DestinationConfig(Section):
    kinds: list[str] = Field(list(RECORD_TYPES), min_length=1)
    """The kinds of record to send. `levels` and `histories` make up nearly all of the traffic."""
    username: str | None = None
    """The user name, if the server requires one."""
    password: Secret | None = None
    """The password for `username`."""
    ca_file: ConfigPath | None = None
    """For TLS: the certificate of the authority that signed the server's certificate, if the system lacks it."""
    certificate_file: ConfigPath | None = None
    """For TLS: this station's certificate and key in one PEM file, if the server asks for one."""

    @field_validator("kinds")
    @classmethod
    def _known_kinds(cls, kinds: list[str]) -> list[str]:
        return [one_of(kind, RECORD_TYPES) for kind in kinds]

    @model_validator(mode="after")
    def _password_has_username(self) -> Self:
        if self.password and not self.username:
            raise ValueError("a password needs a username")
        return self


class InfluxConfig(DestinationConfig):
    name: Name = "influxdb"
    """The name under which the station saves what it has sent to this server. If you change the name, the whole store
    is sent again."""
    url: str
    """The server's URL, such as `http://localhost:8086`."""
    database: str | None = Field(None, min_length=1)
    """The database, for InfluxDB 1.x (written through `/write`). Give either this or `bucket`."""
    bucket: str | None = Field(None, min_length=1)
    """The bucket, for the v2 write API: InfluxDB 2 and 3, and VictoriaMetrics."""
    org: str = "-"
    """The organisation that owns the bucket."""
    token: Secret | None = None
    """The access token, for the v2 write API."""

    @field_validator("url")
    @classmethod
    def _plain_url(cls, url: str) -> str:
        # The URL appears in logs and alerts, so it must not contain a secret.
        if "@" in url or "?" in url:
            raise ValueError("expected no password and no query in the URL; use username, password or token")
        parts = urlsplit(url)
        if parts.scheme not in ("http", "https") or not parts.hostname or parts.port == 0:
            raise ValueError(f"expected a URL such as http://localhost:8086, not {url!r}")
        return url.rstrip("/")

    @model_validator(mode="after")
    def _one_api(self) -> Self:
        if (self.database is None) == (self.bucket is None):
            raise ValueError("expected either database (InfluxDB 1.x) or bucket (the v2 API)")
        if (self.database and self.token) or (self.bucket and self.username):
            raise ValueError("expected username and password with a database, or a token with a bucket")
        if (self.ca_file or self.certificate_file) and urlsplit(self.url).scheme != "https":
            raise ValueError("ca_file and certificate_file need an https URL")
        return self


class MqttConfig(DestinationConfig):
    name: Name = "mqtt"
    """The name under which the station saves what it has sent to this broker. If you change the name, the whole store
    is sent again."""
    host: str = Field(pattern=r"^[\w.:%-]+$")
    """The broker's name or address."""
    port: int = Field(1883, ge=1, le=65535)
    """The broker's port; usually 8883 with TLS."""
    tls: bool = False
    """Encrypt the connection, and verify the broker's certificate and name."""
    topic_prefix: str = Field("farfield", pattern=r"^[\w.-]+(/[\w.-]+)*$", max_length=200)
    """The first part of every topic. Topics are `prefix/station/kind/...`."""
    protocol: Literal["5", "3.1.1"] = "5"
    """The MQTT version. With 3.1.1, a broker acknowledges even the messages that it drops because of its access
    list."""

    @model_validator(mode="after")
    def _files_need_tls(self) -> Self:
        if (self.ca_file or self.certificate_file) and not self.tls:
            raise ValueError("ca_file and certificate_file need tls = true")
        return self

"""InfluxDB, written synchronously: influxdb-client's own batching loses points without raising."""

import gzip
from collections.abc import Callable, Sequence
from urllib.parse import urlencode

import urllib3
from influxdb_client.client.influxdb_client import InfluxDBClient
from influxdb_client.rest import ApiException
from influxdb_client.service.write_service import WriteService

from daemon.config.destinations import InfluxConfig
from daemon.outputs.publish.destination import RejectedError, TooLargeError, encoding
from daemon.outputs.publish.line_protocol import PRECISION, to_lines
from daemon.records import Record
from daemon.redaction import keep_secret, redacted
from daemon.runtime.outage import DeliveryError, RefusedError
from daemon.runtime.tls import tls_context
from daemon.storage.store.store import Entry

_Write = Callable[[bytes], tuple[int, str]]  # lines in; HTTP status and body out

_TIMEOUT_S = 30
# Error texts that mean a record was rejected. Status 400 alone is not enough to skip records, because a proxy or a
# wrong port answers 400 too.
_REJECTIONS = (
    "partial write",
    "field type conflict",
    "unable to parse '",
    "beyond retention policy",
    "line protocol parse failed",  # InfluxDB 3, also for a conflict of types
    "column type mismatch",
)
# These statuses are about the credentials, the address or the server's state, so other records would fail too.
_NOT_ABOUT_RECORDS = (401, 404, 405, 407, 408, 429, 502, 503, 504)


class InfluxDestination:
    def __init__(self, config: InfluxConfig) -> None:
        self._url = config.url
        self._write, self.close = _v1_writer(config) if config.database else _v2_writer(config)

    def connect(self) -> None:
        """Nothing to do: each write opens a connection if it needs one."""

    def send(self, entries: Sequence[Entry[Record]], *, newest: bool) -> None:
        with encoding():
            lines = to_lines(entries)
        self._post(lines)

    def probe(self) -> None:
        self._post(b"\n", harmless_error="writing requires points")

    def _post(self, lines: bytes, harmless_error: str | None = None) -> None:
        try:
            status, body = self._write(lines)
        except urllib3.exceptions.ProtocolError as error:
            raise RefusedError(f"{self._url} closed the connection") from error
        except (urllib3.exceptions.HTTPError, OSError) as error:
            raise DeliveryError(f"{self._url} cannot be reached: {_root_cause(error)}") from error
        # Only 204 is accepted as success. The login page of a mobile network answers 200.
        if status == 204 or (harmless_error and harmless_error in body):
            return
        answer = f"{self._url} answered {status}: {' '.join(redacted(body).split())[:300]}"
        if status == 413:
            raise TooLargeError(answer)
        if status in (400, 422) and any(words in body for words in _REJECTIONS):
            raise RejectedError(answer)
        if status >= 400 and status not in _NOT_ABOUT_RECORDS:
            raise RefusedError(answer)
        raise DeliveryError(answer)


def _v1_writer(config: InfluxConfig) -> tuple[_Write, Callable[[], None]]:
    headers = {"Content-Encoding": "gzip", "Content-Type": "text/plain; charset=utf-8"}
    if config.username:
        password = config.password.reveal("influxdb.password") if config.password else ""
        # urllib3 encodes credentials as Latin-1, and InfluxDB expects UTF-8.
        headers |= urllib3.make_headers(basic_auth=f"{config.username}:{password}".encode().decode("latin-1"))
        keep_secret(headers["authorization"].removeprefix("Basic "))
    tls = tls_context(config) if config.url.startswith("https") else None
    pool = urllib3.PoolManager(headers=headers, retries=False, timeout=_TIMEOUT_S, ssl_context=tls)
    url = f"{config.url}/write?{urlencode({'db': config.database, 'precision': PRECISION})}"

    def write(lines: bytes) -> tuple[int, str]:
        response = pool.request("POST", url, body=gzip.compress(lines))
        return response.status, response.data.decode(errors="replace")

    return write, pool.clear


def _v2_writer(config: InfluxConfig) -> tuple[_Write, Callable[[], None]]:
    token = config.token.reveal("influxdb.token") if config.token else ""
    tls = tls_context(config) if config.url.startswith("https") else None
    client = InfluxDBClient(
        config.url, token, timeout=1000 * _TIMEOUT_S, enable_gzip=True, retries=False, ssl_context=tls
    )
    # Use the layer below write_api(), because write_api() does not return the HTTP status.
    service = WriteService(client.api_client)

    def write(lines: bytes) -> tuple[int, str]:
        try:
            _, status, _ = service.post_write_with_http_info(config.org, config.bucket, lines, precision=PRECISION)
        except ApiException as error:
            hint = " (for InfluxDB 1.x give a database, not a bucket)" if error.status == 404 else ""
            body = error.body.decode(errors="replace") if isinstance(error.body, bytes) else error.body
            return error.status, f"{body or error.reason}{hint}"
        return status, ""

    return write, client.close


def _root_cause(error: BaseException) -> str:
    while error.__cause__:
        error = error.__cause__
    return getattr(error, "strerror", None) or str(error)

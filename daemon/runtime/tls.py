"""TLS that always verifies the server's certificate and name."""

import ssl

from daemon.config.destinations import InfluxConfig, MqttConfig
from daemon.errors import StationError


def tls_context(config: InfluxConfig | MqttConfig) -> ssl.SSLContext:
    path = config.ca_file
    try:
        context = ssl.create_default_context(cafile=path)
        if path := config.certificate_file:
            context.load_cert_chain(path, password="")  # Never prompt for the key's password.
    except OSError as error:
        reason = "expected PEM, with any key unencrypted" if isinstance(error, ssl.SSLError) else error.strerror
        raise StationError(f"{config.name}: cannot use {path}: {reason}") from None
    return context

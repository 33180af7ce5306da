"""A web server on loopback, for answers that no real server gives."""

import http.server
import threading
from contextlib import contextmanager


@contextmanager
def serving(handler):
    """Yields its address."""
    with http.server.HTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()

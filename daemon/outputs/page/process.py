"""The page's process."""

import socket
import threading
from pathlib import Path

from daemon.outputs.page.site import Site

_MOST_CONNECTIONS = 400


def serve(listener: socket.socket, site: Site, store_path: Path, token: str | None) -> None:
    import uvicorn

    from daemon.outputs.page.routes import make_app

    settings = uvicorn.Config(
        make_app(site, store_path, token),
        log_level="error",
        access_log=False,
        server_header=False,
        proxy_headers=False,
        lifespan="off",
        ws="none",
        limit_concurrency=_MOST_CONNECTIONS,
        timeout_keep_alive=30,
    )
    # Outside the main thread, uvicorn installs no signal handlers, so SIGTERM ends the process at once.
    server = threading.Thread(target=uvicorn.Server(settings).run, args=[[listener]], daemon=True)
    server.start()
    server.join()

"""The page's process."""

import signal
import socket
import threading
from contextlib import suppress
from pathlib import Path

from daemon.page.site import Site
from daemon.services.workers import exit_with_parent

_MOST_CONNECTIONS = 400


def serve(listener: socket.socket, site: Site, store_path: Path, token: str | None) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C reaches the whole process group; the parent decides.
    with suppress(OSError):
        Path("/proc/self/comm").write_text("farfield page")
    import uvicorn

    from daemon.page.routes import make_app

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
    threading.Thread(target=exit_with_parent, daemon=True).start()
    # Outside the main thread, uvicorn leaves the signals alone.
    server = threading.Thread(target=uvicorn.Server(settings).run, args=[[listener]], daemon=True)
    server.start()
    server.join()

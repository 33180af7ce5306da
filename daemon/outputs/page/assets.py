"""The page's static files. Each is compressed once, and is not sent again to a browser that has cached it."""

import gzip
import hashlib
import threading
from functools import cache
from importlib.util import find_spec
from pathlib import Path

from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import Response

_PACKING = threading.Lock()  # Simultaneous requests wait for one compression instead of repeating it.
_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript"}
# plotly sets styles inline, and draws heat maps as data images.
_POLICY = (
    "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src data:; "
    "base-uri 'none'; form-action 'self'; frame-ancestors 'none'"
)


def asset_response(request: Request, name: str, status: int = 200) -> Response:
    if name not in _files():
        raise HTTPException(404)
    with _PACKING:
        packed, tag = _packed(name)
    headers = {"ETag": tag, "Cache-Control": "no-cache", "Vary": "Accept-Encoding", "X-Content-Type-Options": "nosniff"}
    if name.endswith(".html"):
        headers |= {"Content-Security-Policy": _POLICY, "Referrer-Policy": "no-referrer"}
    if status == 200 and request.headers.get("if-none-match") == tag:
        return Response(None, 304, headers)
    media_type = _TYPES[Path(name).suffix]
    if "gzip" not in request.headers.get("accept-encoding", ""):
        return Response(gzip.decompress(packed), status, headers, media_type)
    return Response(packed, status, headers | {"Content-Encoding": "gzip"}, media_type)


@cache
def _files() -> dict[str, Path]:
    plotly = find_spec("plotly")
    assert plotly and plotly.origin
    own = [path for path in Path(__file__).with_name("static").iterdir() if path.suffix in _TYPES]
    return {path.name: path for path in [*own, Path(plotly.origin).with_name("package_data") / "plotly.min.js"]}


@cache
def _packed(name: str) -> tuple[bytes, str]:
    content = _files()[name].read_bytes()
    return gzip.compress(content, 6), f'W/"{hashlib.sha256(content).hexdigest()[:16]}"'

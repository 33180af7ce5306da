"""Access control for the page. If a token is set, visitors need it. If not, only this computer has access."""

import hashlib
import hmac
from ipaddress import ip_address

from starlette.requests import Request
from starlette.responses import JSONResponse, RedirectResponse, Response
from starlette.types import ASGIApp, Receive, Scope, Send

from daemon.outputs.page.assets import asset_response

_OPEN_PATHS = ("/health", "/static/page.css")
_COOKIE_LIFE_S = 400 * 86400


class Access:
    def __init__(self, app: ASGIApp, station: str, token: str | None) -> None:
        self._app, self._token = app, token
        # Browsers send a host's cookies to all its ports. So each station has its own cookie name, and the cookie holds
        # a hash instead of the token.
        self._cookie = f"farfield-{hashlib.sha256(station.encode()).hexdigest()[:8]}"
        self._cookie_value = hmac.new((token or "").encode(), station.encode(), "sha256").hexdigest()

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        instead = None if scope["path"] in _OPEN_PATHS else self._intercept(Request(scope))
        await (instead or self._app)(scope, receive, send)

    def _intercept(self, request: Request) -> Response | None:
        if self._token is None:
            # Check the Host header against DNS rebinding: another site could point its own name at this computer, and
            # read the page through a local browser.
            if _is_local(request.headers.get("host", "")):
                return None
            return JSONResponse({"error": "use 127.0.0.1 or localhost; any other name needs a page.token"}, 403)
        is_front_page = request.scope["path"] == "/"
        if is_front_page and _same(request.query_params.get("token", ""), self._token):
            response = RedirectResponse("./", 303)
            response.set_cookie(self._cookie, self._cookie_value, _COOKIE_LIFE_S, httponly=True, samesite="lax")
            return response
        scheme, _, bearer = request.headers.get("authorization", "").partition(" ")
        if scheme.lower() == "bearer" and _same(bearer, self._token):
            return None
        if _same(request.cookies.get(self._cookie, ""), self._cookie_value):
            return None
        refusal = JSONResponse({"error": "expected the header Authorization: Bearer TOKEN"}, 401)
        answer = asset_response(request, "sign-in.html", 401) if is_front_page else refusal
        answer.headers["WWW-Authenticate"] = "Bearer"
        return answer


def _same(given: str, expected: str) -> bool:
    return hmac.compare_digest(given.encode(), expected.encode())


def _is_local(host: str) -> bool:
    name = host[1:].partition("]")[0] if host.startswith("[") else host.partition(":")[0]
    try:
        return name.lower() == "localhost" or ip_address(name).is_loopback
    except ValueError:
        return False

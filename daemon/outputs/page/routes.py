"""The HTTP routes. All are read-only, and docs/page.md describes them."""

import sqlite3
import time
from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path

from starlette.applications import Starlette
from starlette.exceptions import HTTPException
from starlette.middleware import Middleware
from starlette.middleware.gzip import GZipMiddleware
from starlette.requests import Request
from starlette.responses import JSONResponse, Response
from starlette.routing import Route

from daemon.errors import StationError
from daemon.modelling.prediction.field import FIELD_FILE, read_field
from daemon.outputs.page import history, latest
from daemon.outputs.page.access import Access
from daemon.outputs.page.assets import asset_response
from daemon.outputs.page.latest import Json
from daemon.outputs.page.query import Query
from daemon.outputs.page.site import Site
from daemon.outputs.status import open_for_status
from daemon.records import (
    RECORD_TYPES,
    Alert,
    Calibration,
    Check,
    Excess,
    Health,
    Prediction,
    Record,
    Rollup,
    Transmission,
    Weather,
)
from daemon.records.text import iso_time
from daemon.runtime.unstored import ask_for_unstored
from daemon.storage.store.formats import as_json, published
from daemon.storage.store.store import Store
from dsp.levels.bands import NOMINAL_BANDS_HZ

_MOST_RECORDS = 1000
_NO_CACHE = {"Cache-Control": "no-store"}
# Which kinds of record change each answer.
_MADE_FROM: dict[str, tuple[type[Record], ...]] = {
    "status": (Health, Alert, Transmission),
    "shot": (Transmission, Excess, Prediction),
    "weather": (Weather,),
    "checks": (Check, Calibration),
    "noise": (Rollup,),
}


class _ApiRequest:
    """One request to the API. Each public method answers one route."""

    def __init__(self, request: Request, store: Store, site: Site) -> None:
        self._request, self._store, self._site = request, store, site
        self._query, self._now_s = Query(request.query_params, site), time.time()

    def station(self) -> Json:
        simulated = self._store.settings().get("origin") == "simulated"
        return asdict(self._site) | {
            "simulated": simulated,
            "bands_hz": NOMINAL_BANDS_HZ,
            "live_span_s": latest.live_span_s(self._site),
        }

    def status(self) -> Json:
        return latest.status(self._store, self._site, self._now_s)

    def live(self) -> Json:
        store, site, now_s = self._store, self._site, self._now_s
        field = store.path.with_name(FIELD_FILE)
        versions = {name: sum(map(store.last_id, kinds)) for name, kinds in _MADE_FROM.items()}
        # Subtract the unstored alerts. If they were added, the version would not change when they are stored.
        versions["status"] -= len(ask_for_unstored(store.path.parent) or [])
        return {
            "time": iso_time(now_s),
            "health": latest.health(store, site, now_s),
            "versions": versions | {"field": int(field.stat().st_mtime) if field.exists() else 0},
            "levels": latest.levels(store, site, now_s, self._query.channel, self._query.time_s("after")),
        }

    def shot(self) -> Json:
        return latest.shot(self._store, self._site, self._query.time_s("until") or self._now_s, self._query.channel)

    def weather(self) -> Json:
        return latest.weather(self._store, self._site, self._now_s)

    def checks(self) -> Json:
        return latest.checks(self._store, self._site, self._now_s)

    def field(self) -> Json:
        field = read_field(self._store.path.parent)
        if field is None or field.time_s is None:
            return {"time": None}
        return {"time": iso_time(field.time_s), **field.model_dump(exclude={"time_s"})}

    def excess_history(self) -> Json:
        frequency_hz = self._query.number("frequency_hz", 1, 100_000)
        return history.excess(self._store, *self._span_s(), self._query.channel, frequency_hz)

    def noise_history(self) -> Json:
        return history.noise(self._store, *self._span_s(), self._query.channel)

    def weather_history(self) -> Json:
        return history.weather(self._store, self._site, *self._span_s())

    def records(self) -> Json:
        record_type = RECORD_TYPES.get(self._request.path_params["kind"])
        if record_type is None:
            raise HTTPException(404, f"expected one of the kinds {', '.join(RECORD_TYPES)}")
        limit = int(self._query.number("limit", 1, _MOST_RECORDS, default=100))
        newest = max(0, self._store.last_id(record_type) - limit)
        after_id = int(self._query.number("after_id", 0, 1e15, default=newest))
        entries = self._store.after(record_type, after_id, limit)
        return {"records": [published(as_json(entry), entry.record) for entry in entries]}

    def _span_s(self) -> tuple[float, float]:
        end_s = round(self._now_s)
        return end_s - 3600 * self._query.hours, end_s


_API: dict[str, Callable[[_ApiRequest], Json]] = {
    "station": _ApiRequest.station,
    "status": _ApiRequest.status,
    "live": _ApiRequest.live,
    "shot": _ApiRequest.shot,
    "weather": _ApiRequest.weather,
    "checks": _ApiRequest.checks,
    "field": _ApiRequest.field,
    "history/excess": _ApiRequest.excess_history,
    "history/noise": _ApiRequest.noise_history,
    "history/weather": _ApiRequest.weather_history,
    "records/{kind}": _ApiRequest.records,
}


def make_app(site: Site, store_path: Path, token: str | None) -> Starlette:
    def api_route(path: str, answer: Callable[[_ApiRequest], Json]) -> Route:
        def endpoint(request: Request) -> Response:
            with open_for_status(store_path) as store:
                # One transaction, so that all parts of an answer show the same moment.
                store.connection.execute("BEGIN")
                return JSONResponse(answer(_ApiRequest(request, store, site)), headers=_NO_CACHE)

        return Route(f"/api/v1/{path}", endpoint, middleware=[Middleware(GZipMiddleware, 200, 6)])

    def health(_: Request) -> Response:
        with open_for_status(store_path) as store:
            state = latest.health(store, site, time.time())
        return JSONResponse({"health": state}, 200 if state == "ok" else 503, _NO_CACHE)

    return Starlette(
        routes=[
            Route("/", lambda request: asset_response(request, "index.html")),
            Route("/static/{name}", lambda request: asset_response(request, request.path_params["name"])),
            Route("/health", health),
            *(api_route(path, answer) for path, answer in _API.items()),
        ],
        middleware=[Middleware(Access, site.station, token)],
        exception_handlers=dict.fromkeys((HTTPException, StationError, sqlite3.Error), _error),
    )


def _error(_: Request, error: Exception) -> Response:
    if isinstance(error, HTTPException):
        return JSONResponse({"error": error.detail}, error.status_code, error.headers)
    return JSONResponse({"error": "the station's store cannot be read"}, 503)

"""The service's routes, and what every request gets: an id, a log line and a count."""

import hmac
import logging
import re
import time

from prometheus_client import CONTENT_TYPE_LATEST
from starlette.datastructures import Headers
from starlette.middleware.cors import CORSMiddleware
from starlette.requests import Request
from starlette.responses import JSONResponse, Response
from starlette.routing import Route, Router
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from pairwarden.logs import log_fields
from pairwarden.runtime import Runtime
from pairwarden.text import new_id
from pairwarden.transports.http.downloads import download_route
from pairwarden.transports.http.endpoint import McpEndpoint
from pairwarden.transports.http.identity import Identities, bearer_token
from pairwarden.transports.http.load import Load
from pairwarden.transports.http.metrics import Metrics
from pairwarden.transports.http.readiness import Readiness
from pairwarden.transports.http.refusals import Refusal
from pairwarden.transports.http.site import MCP_PATH, METADATA_PATH, Site

CLIENT_LEFT = 499  # nginx's number for it; only logged

_REQUEST_ID = re.compile(r"[\w.-]{8,64}", re.ASCII)
_POLLED = ("/healthz", "/readyz", "/metrics")

logger = logging.getLogger(__name__)


class Service:
    """The `[http]` table is read once. All other settings apply as soon as they change."""

    def __init__(self, runtime: Runtime, host: str, port: int) -> None:
        self.readiness = Readiness(runtime)
        self.settings = settings = runtime.installation.settings.http
        self.site = site = Site(settings, host, port)
        self.identities = Identities(runtime, settings, site)
        self.stopping = False
        load = Load(runtime.store.activity, settings.max_concurrent_requests)
        self._metrics = Metrics(runtime, load)
        self.mcp = McpEndpoint(
            runtime.installation, site, self.identities, self._metrics, load, settings.max_body_bytes
        )
        routes = [
            Route(MCP_PATH, self.mcp),
            download_route(site, self.identities),
            Route("/healthz", self._health),
            Route("/readyz", self._readiness),
            Route("/metrics", self._read_metrics),
        ]
        if settings.oauth:
            routes += [Route(METADATA_PATH + path, self._metadata) for path in (MCP_PATH, "")]
        self._paths = {route.path for route in routes}
        self._router = Router(routes, redirect_slashes=False)
        self._app: ASGIApp = self._route
        if site.other_origins:
            exposed = ["www-authenticate", "retry-after", "x-request-id"]
            self._app = CORSMiddleware(self._route, site.other_origins, ["POST"], ["*"], expose_headers=exposed)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        given = Headers(scope=scope).get("x-request-id", "")
        request_id = given if _REQUEST_ID.fullmatch(given) else new_id("req")
        status, started = CLIENT_LEFT, time.perf_counter()

        async def send_marked(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                status = message["status"]
                message["headers"] = [*message["headers"], (b"x-request-id", request_id.encode())]
            await send(message)

        outer = log_fields.set({"request_id": request_id})
        try:
            await self._app(scope, receive, send_marked)
        except Exception:
            logger.exception("the request crashed")
            if status == CLIENT_LEFT:
                await Refusal(500, f"Request {request_id} failed.").response()(scope, receive, send_marked)
        finally:
            self._record(scope, status, time.perf_counter() - started)
            log_fields.reset(outer)

    async def _route(self, scope: Scope, receive: Receive, send: Send) -> None:
        try:
            await self._router(scope, receive, send)
        except Refusal as refusal:
            await refusal.response()(scope, receive, send)

    def _record(self, scope: Scope, status: int, seconds: float) -> None:
        # Never the path as it was sent: it could hold a token, and would make a label of anything.
        route = scope["path"] if scope["path"] in self._paths else "other"
        self._metrics.count_request(route, status)
        client = (scope.get("client") or ("",))[0]
        fields = {"route": route, "status": status, "ms": round(seconds * 1000, 1), "client": client}
        level = logging.DEBUG if route in _POLLED and status == 200 else logging.INFO
        logger.log(level, "request", extra={"fields": fields})

    async def _health(self, _: Request) -> Response:
        return JSONResponse({"status": "alive"})

    async def _readiness(self, _: Request) -> Response:
        if self.stopping:
            return JSONResponse({"status": "stopping"}, 503)
        if error := await self.readiness.problem():
            logger.warning("not ready: %s", error)
            return JSONResponse({"status": "unready", "code": error.code}, 503)
        return JSONResponse({"status": "ready"})

    async def _read_metrics(self, request: Request) -> Response:
        if (token := self.settings.metrics_token) is None and self.site.is_local:
            self.site.check(request.headers)
        elif token is None or not hmac.compare_digest(
            bearer_token(request).encode(), token.get_secret_value().encode()
        ):
            raise Refusal(401, "The metrics need the operator's metrics_token.", challenge='Bearer realm="metrics"')
        return Response(await self._metrics.render(), media_type=CONTENT_TYPE_LATEST)

    async def _metadata(self, _: Request) -> Response:
        """RFC 9728: tells an MCP client where to get a token."""
        assert self.settings.oauth is not None
        scopes = self.settings.oauth.required_scopes
        metadata = {
            "resource": self.site.mcp_url,
            "resource_name": "Pairwarden",
            "authorization_servers": [self.settings.oauth.issuer_url],
            "bearer_methods_supported": ["header"],
        }
        return JSONResponse(metadata | ({"scopes_supported": scopes} if scopes else {}))

"""What every request must pass, and the headers that every reply carries."""

import secrets
from collections.abc import Callable
from urllib.parse import parse_qsl

from starlette.datastructures import MutableHeaders
from starlette.requests import ClientDisconnect, Request
from starlette.responses import Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from pairwarden.console.sessions import Sessions

MAX_BODY_BYTES = 4096
NEW_LINK = "Press Enter in the terminal that runs the console, and open the link that it prints."

HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "
        "form-action 'self'; base-uri 'none'; frame-ancestors 'none'"
    ),
    "X-Frame-Options": "DENY",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
    # Not no-referrer, under which a browser sends our own forms with `Origin: null`.
    "Referrer-Policy": "same-origin",
    "Cross-Origin-Opener-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
}


class Refusal(Exception):
    def __init__(self, status: int, title: str, advice: str) -> None:
        self.status = status
        self.title = title
        self.advice = advice


class Guard:
    """Wraps the whole app, so that no route can forget it. Leaves `session` and `form` in the request's state."""

    def __init__(self, app: ASGIApp, sessions: Sessions, port: int, explain: Callable[[Refusal], Response]) -> None:
        self._app = app
        self._sessions = sessions
        self._explain = explain
        suffix = "" if port == 80 else f":{port}"
        self._hosts = (f"127.0.0.1{suffix}", f"localhost{suffix}")

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(HEADERS)
            await send(message)

        try:
            await self._admit(Request(scope, receive))
        except Refusal as refusal:
            await self._explain(refusal)(scope, receive, send_with_headers)
        except ClientDisconnect:
            return
        else:
            await self._app(scope, receive, send_with_headers)

    async def _admit(self, request: Request) -> None:
        host = request.headers.get("host", "")
        if host not in self._hosts:
            raise Refusal(421, "This is not the console's address", "Use the link that your terminal shows.")
        writes = request.method not in ("GET", "HEAD")
        if writes:
            _require_own_origin(request, host)
            request.state.form = await _read_form(request)
        if request.scope["path"].startswith(("/static/", "/sign-in/")):
            return
        session = self._sessions.find(request.cookies.get(self._sessions.cookie_name, ""))
        if session is None or not request.scope["path"].startswith(f"{self._sessions.base}/"):
            raise Refusal(401, "You are not signed in", NEW_LINK)
        if writes and not secrets.compare_digest(
            request.state.form.get("csrf", "").encode(), session.csrf_token.encode()
        ):
            raise Refusal(403, "This form is out of date", "Nothing was changed. Go back, reload and try again.")
        request.state.session = session


def _require_own_origin(request: Request, host: str) -> None:
    """`same-site` is not enough: to a browser, every other port of this host is the same site."""
    origin, site = request.headers.get("origin"), request.headers.get("sec-fetch-site", "same-origin")
    if origin != f"http://{host}" or site != "same-origin":
        raise Refusal(403, "This request did not come from the console", "Nothing was changed.")


async def _read_form(request: Request) -> dict[str, str]:
    body = b""
    async for chunk in request.stream():
        body += chunk
        if len(body) > MAX_BODY_BYTES:
            raise Refusal(413, "This request is too large", f"A form may be {MAX_BODY_BYTES} bytes at most.")
    return dict(parse_qsl(body.decode(errors="replace")))

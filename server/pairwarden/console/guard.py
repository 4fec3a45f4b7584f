"""What every request must pass, and the headers that every reply carries."""

import secrets
from collections.abc import Callable
from urllib.parse import parse_qsl

from starlette.datastructures import MutableHeaders
from starlette.requests import ClientDisconnect, Request
from starlette.responses import Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from pairwarden.console.address import Address, Site
from pairwarden.console.sessions import Session, Sessions
from pairwarden.errors import PairwardenError
from pairwarden.owner import passkeys
from pairwarden.store.transaction import Store

MAX_FORM_BYTES = 4096
MAX_CREDENTIAL_BYTES = 16_384
NEW_LINK = "Press Enter in the terminal that runs the console, and open the link that it prints."

_OPEN_TO_ALL = ("/static/", "/sign-in/", "/approve/", "/enrol/")
_FORMS_OF_APPROVERS = ("/approvals/", "/deny-all", "/freeze", "/sign-out")

HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "
        "form-action 'self'; base-uri 'none'; frame-ancestors 'none'"
    ),
    "X-Robots-Tag": "noindex",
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
    """Wraps the whole app, so that no route can forget it. Leaves `site`, `session` and `form` in the state."""

    def __init__(
        self,
        app: ASGIApp,
        store: Store,
        sessions: Sessions | None,
        address: Address,
        explain: Callable[[Refusal], Response],
    ) -> None:
        self._app = app
        self._store = store
        self._sessions = sessions
        self._address = address
        self._explain = explain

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
        path, writes = request.scope["path"], request.method not in ("GET", "HEAD")
        if (site := self._address.site_for(request.headers.get("host", ""))) is None:
            raise Refusal(421, "This is not the console's address", "Use the link that your terminal shows.")
        request.state.site, is_open = site, path.startswith(_OPEN_TO_ALL)
        if writes:
            _require_own_origin(request, site)
            request.state.form = await _read_form(request, MAX_CREDENTIAL_BYTES if is_open else MAX_FORM_BYTES)
        if is_open:
            return
        if (sessions := self._sessions) is None:
            raise Refusal(404, "There is no such page", "To open the console, run `pairwarden console`.")
        session = sessions.find(request.cookies.get(sessions.cookie_name, ""))
        if session is None or not path.startswith(f"{sessions.base}/") or await self._is_revoked(session):
            raise Refusal(401, "You are not signed in", NEW_LINK)
        if writes:
            _require_right_to_send(request, session, path.removeprefix(sessions.base))
        request.state.session = session

    async def _is_revoked(self, session: Session) -> bool:
        if (passkey_id := session.passkey_id) is None:
            return False
        try:
            return await self._store.read(lambda tx: passkeys.find(tx, passkey_id)) is None
        except PairwardenError:
            raise Refusal(503, "The records cannot be read", "To find the cause, run `pairwarden doctor`") from None


def _require_own_origin(request: Request, site: Site) -> None:
    """`same-site` is not enough: to a browser, every other port of this host is the same site."""
    origin, relation = request.headers.get("origin"), request.headers.get("sec-fetch-site", "same-origin")
    if origin != site.origin or relation != "same-origin":
        raise Refusal(403, "This request did not come from the console", "Nothing was changed.")


def _require_right_to_send(request: Request, session: Session, page: str) -> None:
    if not secrets.compare_digest(request.state.form.get("csrf", "").encode(), session.csrf_token.encode()):
        raise Refusal(403, "This form is out of date", "Nothing was changed. Go back, reload and try again.")
    if not (session.is_owner or page.startswith(_FORMS_OF_APPROVERS)):
        raise Refusal(403, "Only the owner can do this", "Nothing was changed. You can approve, deny and freeze.")


async def _read_form(request: Request, limit: int) -> dict[str, str]:
    body = b""
    async for chunk in request.stream():
        body += chunk
        if len(body) > limit:
            raise Refusal(413, "This request is too large", f"A form may be {limit} bytes at most.")
    return dict(parse_qsl(body.decode(errors="replace")))

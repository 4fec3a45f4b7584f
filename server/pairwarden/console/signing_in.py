"""The two ways into the console: a link from the terminal on loopback, and a passkey behind a proxy."""

from starlette.requests import Request
from starlette.responses import RedirectResponse, Response
from starlette.routing import Route

from pairwarden.console.ceremonies import Ceremonies
from pairwarden.console.guard import NEW_LINK, Refusal
from pairwarden.console.link_pages import options_reply, passkeys_here
from pairwarden.console.rendering import Renderer
from pairwarden.console.sessions import Sessions
from pairwarden.owner import passkeys
from pairwarden.runtime import Runtime
from pairwarden.store import audit
from pairwarden.store.transaction import Transaction

_PURPOSE = "sign in"


class SigningIn:
    def __init__(self, runtime: Runtime, renderer: Renderer, sessions: Sessions, ceremonies: Ceremonies) -> None:
        self._runtime = runtime
        self._renderer = renderer
        self._sessions = sessions
        self._ceremonies = ceremonies
        self._home = f"{sessions.base}/"

    def routes(self, *, passkeys_only: bool) -> list[Route]:
        if not passkeys_only:
            return [Route("/sign-in/{token}", self.with_link, methods=["GET", "POST"])]
        return [
            Route("/sign-in/passkey/options", self.challenge, methods=["POST"]),
            Route("/sign-in/passkey", self.with_passkey, methods=["POST"]),
        ]

    async def with_link(self, request: Request) -> Response:
        """Only the button uses the link up, because browsers and terminals fetch links ahead of a click."""
        token = request.path_params["token"]
        if request.method != "POST" and self._sessions.accepts(token):
            return self._renderer.public("sign_in.html", with_passkey=False)
        if request.method != "POST" or (cookie := self._sessions.exchange(token)) is None:
            raise Refusal(403, "This link has been used or has expired", NEW_LINK)
        return self._enter(request, cookie)

    async def challenge(self, request: Request) -> Response:
        return options_reply(self._ceremonies.request_options(await passkeys_here(self._runtime, request), _PURPOSE))

    async def with_passkey(self, request: Request) -> Response:
        allowed, answer = await passkeys_here(self._runtime, request), request.state.form.get("credential", "")
        passkey = self._ceremonies.signer(request.state.site, allowed, _PURPOSE, answer)

        def note(tx: Transaction) -> None:
            passkeys.note_use(tx, passkey)
            audit.record(tx, audit.EVERYONE, "console.signed_in", passkey.id, approver=passkey.approver)

        await self._runtime.store.write(note)
        return self._enter(request, self._sessions.begin(passkey))

    async def sign_out(self, request: Request) -> Response:
        self._sessions.end(request.cookies[self._sessions.cookie_name])
        reply = RedirectResponse("/", 303)
        reply.delete_cookie(self._sessions.cookie_name, path=self._home)
        return reply

    def _enter(self, request: Request, cookie: str) -> Response:
        reply, secure = RedirectResponse(self._home, 303), request.state.site.origin.startswith("https:")
        name = self._sessions.cookie_name
        reply.set_cookie(name, cookie, path=self._home, httponly=True, samesite="strict", secure=secure)
        return reply

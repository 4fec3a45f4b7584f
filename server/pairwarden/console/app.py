"""The web app: the pages of links, signing in, the pages behind that, and a page for each kind of failure."""

from starlette.applications import Starlette
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import BaseRoute, Mount, Route
from starlette.staticfiles import StaticFiles
from starlette.types import ASGIApp

from pairwarden.console.address import Address
from pairwarden.console.ceremonies import Ceremonies
from pairwarden.console.guard import Guard, Refusal
from pairwarden.console.link_pages import LinkPages
from pairwarden.console.pages import PAGE_SETS
from pairwarden.console.rendering import Renderer
from pairwarden.console.sessions import Sessions
from pairwarden.console.signing_in import SigningIn
from pairwarden.errors import OWN_CODES, PairwardenError
from pairwarden.runtime import Runtime

_FAILURES = {
    "NOT_FOUND": (404, "Not found"),
    "INVALID_ARGUMENTS": (400, "That cannot be done"),
    "NOT_CONFIGURED": (503, "The settings need fixing"),
    "STORE_UNAVAILABLE": (503, "The records cannot be read"),
}


def build_app(runtime: Runtime, sessions: Sessions, address: Address) -> ASGIApp:
    navigation = {path: label for pages in PAGE_SETS for path, label in pages.navigation.items()}
    renderer, ceremonies = Renderer(runtime, address, sessions.base, navigation), Ceremonies(runtime.clock)
    signing_in = SigningIn(runtime, renderer, sessions, ceremonies)
    private = [route for pages in PAGE_SETS for route in pages(runtime, renderer, sessions.base).routes()]
    routes = [
        *LinkPages(runtime, renderer, ceremonies).routes(),
        *signing_in.routes(passkeys_only=address.public_url is not None),
        Mount(sessions.base, routes=[*private, Route("/sign-out", signing_in.sign_out, methods=["POST"])]),
    ]
    return Guard(_site(renderer, routes), runtime.store, sessions, address, renderer.refusal)


def build_link_app(runtime: Runtime, address: Address) -> ASGIApp:
    """Nobody can sign in to this one."""
    renderer = Renderer(runtime, address, "", {})
    routes = LinkPages(runtime, renderer, Ceremonies(runtime.clock)).routes()
    return Guard(_site(renderer, [*routes]), runtime.store, None, address, renderer.refusal)


def _site(renderer: Renderer, routes: list[BaseRoute]) -> ASGIApp:
    async def explain(request: Request, error: Exception) -> Response:
        status, title, paragraphs = _describe(error)
        if hasattr(request.state, "session"):
            return await renderer.page(request, "problem.html", status, title=title, paragraphs=paragraphs)
        if status == 503:  # the cause may name a path or a database
            paragraphs = ["The owner can find the cause with `pairwarden doctor`"]
        return renderer.public("problem.html", status, title=title, paragraphs=paragraphs)

    static = Mount("/static", StaticFiles(packages=[("pairwarden.console", "static")]))
    handlers = dict.fromkeys((Refusal, PairwardenError, HTTPException, Exception), explain)
    app = Starlette(routes=[static, *routes], exception_handlers=handlers)
    app.router.redirect_slashes = False  # behind a proxy, the redirect would name the wrong scheme and host
    return app


def _describe(error: Exception) -> tuple[int, str, list[str]]:
    if isinstance(error, Refusal):
        return error.status, error.title, [error.advice]
    if isinstance(error, HTTPException):
        return error.status_code, "There is no such page", ["Check the address."]
    if not isinstance(error, PairwardenError):
        return 500, "The console failed", ["Its terminal shows what went wrong."]
    status, title = _FAILURES.get(error.code, (503, "That did not work"))
    if error.code == "NOT_FOUND":
        return status, title, [error.message]
    # A code's stock advice is written for the model.
    is_stock = error.code in OWN_CODES and error.next_step == OWN_CODES[error.code].next_step
    advice = "To find the cause, run `pairwarden doctor`" if status == 503 else ""
    return status, title, [error.message, advice if is_stock else error.next_step]

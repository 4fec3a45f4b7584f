"""The web app: signing in and out, the pages behind that, and a page for each kind of failure."""

from starlette.applications import Starlette
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import RedirectResponse, Response
from starlette.routing import Mount, Route
from starlette.staticfiles import StaticFiles
from starlette.types import ASGIApp

from pairwarden.console.guard import NEW_LINK, Guard, Refusal
from pairwarden.console.pages import PAGE_SETS
from pairwarden.console.rendering import Renderer
from pairwarden.console.sessions import Sessions
from pairwarden.errors import OWN_CODES, PairwardenError
from pairwarden.runtime import Runtime

_FAILURES = {
    "NOT_FOUND": (404, "Not found"),
    "INVALID_ARGUMENTS": (400, "That cannot be done"),
    "NOT_CONFIGURED": (503, "The settings need mending"),
    "STORE_UNAVAILABLE": (503, "The records are out of reach"),
}


def build_app(runtime: Runtime, sessions: Sessions, port: int) -> ASGIApp:
    navigation = {path: label for pages in PAGE_SETS for path, label in pages.navigation.items()}
    renderer, home = Renderer(runtime, sessions.base, navigation), f"{sessions.base}/"
    dead_link = Refusal(403, "This link has been used or has expired", NEW_LINK)

    async def sign_in(request: Request) -> Response:
        """Only the button uses the link up, because browsers and terminals fetch links ahead of a click."""
        token = request.path_params["token"]
        if request.method != "POST":
            return renderer.public("sign_in.html") if sessions.accepts(token) else renderer.refusal(dead_link)
        if (cookie := sessions.exchange(token)) is None:
            return renderer.refusal(dead_link)
        reply = RedirectResponse(home, 303)
        reply.set_cookie(sessions.cookie_name, cookie, path=home, httponly=True, samesite="strict")
        return reply

    async def sign_out(request: Request) -> Response:
        sessions.end(request.cookies[sessions.cookie_name])
        reply = RedirectResponse("/", 303)
        reply.delete_cookie(sessions.cookie_name, path=home)
        return reply

    async def explain(request: Request, error: Exception) -> Response:
        status, title, paragraphs = _describe(error)
        if not hasattr(request.state, "session"):
            return renderer.public("problem.html", status, title=title, paragraphs=paragraphs)
        return await renderer.page(request, "problem.html", status, title=title, paragraphs=paragraphs)

    owners_routes = [route for pages in PAGE_SETS for route in pages(runtime, renderer, sessions.base).routes()]
    owners_routes.append(Route("/sign-out", sign_out, methods=["POST"]))
    routes = [
        Route("/sign-in/{token}", sign_in, methods=["GET", "POST"]),
        Mount("/static", StaticFiles(packages=[("pairwarden.console", "static")])),
        Mount(sessions.base, routes=owners_routes),
    ]
    handlers = dict.fromkeys((PairwardenError, HTTPException, Exception), explain)
    return Guard(Starlette(routes=routes, exception_handlers=handlers), sessions, port, renderer.refusal)


def _describe(error: Exception) -> tuple[int, str, list[str]]:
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

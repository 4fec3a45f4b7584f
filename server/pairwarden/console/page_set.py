"""What a group of pages is given. The guard has checked the session and the form's token before any is called."""

from typing import ClassVar

from starlette.requests import Request
from starlette.responses import RedirectResponse, Response
from starlette.routing import Route

from pairwarden.console.rendering import Renderer
from pairwarden.errors import PairwardenError
from pairwarden.runtime import Runtime

ROWS = 50


class PageSet:
    navigation: ClassVar[dict[str, str]] = {}  # the label of each path that the top bar links to

    def __init__(self, runtime: Runtime, renderer: Renderer, base: str) -> None:
        self.runtime = runtime
        self.render = renderer.page
        self._base = base

    def routes(self) -> list[Route]:
        raise NotImplementedError

    def go_to(self, path: str) -> Response:
        return RedirectResponse(f"{self._base}{path}", 303)


def signed_in_as(request: Request) -> str:
    """For the audit log."""
    name: str = request.state.session.by
    return name


def approves(request: Request) -> bool:
    if (decision := request.state.form.get("decision")) not in ("approve", "deny"):
        raise PairwardenError("INVALID_ARGUMENTS", "The form gave no decision.", next_step="Choose Approve or Deny.")
    return bool(decision == "approve")


def chosen_agent(request: Request) -> str | None:
    return request.query_params.get("agent") or None


def id_in_path(request: Request) -> str:
    given: str = request.path_params["id"]
    return given if given.isprintable() else ""  # a database may refuse to compare such characters


def number_in_query(request: Request, name: str) -> int | None:
    if (given := request.query_params.get(name)) is None:
        return None
    if not (given.isdecimal() and len(given) <= 15):
        message = f"In the page's address, {name} must be a whole number."
        raise PairwardenError("INVALID_ARGUMENTS", message, next_step="Use the links on the page.")
    return int(given)

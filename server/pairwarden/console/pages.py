"""The pages and forms of a signed-in owner."""

from contextlib import suppress

from starlette.requests import Request
from starlette.responses import RedirectResponse, Response
from starlette.routing import Route

from pairwarden.budget.approvals import Approval
from pairwarden.console import chart
from pairwarden.console.rendering import Renderer
from pairwarden.errors import PairwardenError
from pairwarden.owner import audit_log, decisions, history, overview, spending
from pairwarden.runtime import Runtime

BY = "console"
ROWS = 50
MAX_CARDS = 50
RECENT_ORDERS = 5


class Pages:
    def __init__(self, runtime: Runtime, renderer: Renderer, base: str) -> None:
        self._runtime = runtime
        self._render = renderer.page
        self._base = base

    def routes(self) -> list[Route]:
        return [
            Route("/", self.overview),
            Route("/approvals/{id}", self.approval),
            Route("/approvals/{id}", self.decide, methods=["POST"]),
            Route("/orders", self.orders),
            Route("/orders/{id}", self.order),
            Route("/pairings", self.pairings),
            Route("/audit", self.audit),
            Route("/audit/verify", self.verify),
            Route("/freeze", self.freeze, methods=["POST"]),
            Route("/unfreeze", self.ask_to_unfreeze),
            Route("/unfreeze", self.unfreeze, methods=["POST"]),
        ]

    async def overview(self, request: Request) -> Response:
        runtime, agent = self._runtime, _agent(request)
        view = await overview.overview(runtime, agent)
        unit: spending.Unit = "day" if request.query_params.get("by") == "day" else "hour"
        return await self._render(
            request,
            "overview.html",
            view=view,
            cards=await self._cards(request.query_params.get("keep", "").split(","), view.waiting),
            chart=chart.draw(await spending.spending(runtime, unit, chart.BUCKETS[unit], agent), unit),
            recent=(await history.purchases(runtime, agent, limit=RECENT_ORDERS)).purchases,
        )

    async def approval(self, request: Request) -> Response:
        approval = await decisions.approval(self._runtime, _id(request))
        return await self._render(request, "approval.html", approval=approval)

    async def decide(self, request: Request) -> Response:
        """Leads to the approval's own page, where a second click cannot land on the next in line."""
        if (decision := request.state.form.get("decision")) not in ("approve", "deny"):
            raise PairwardenError(
                "INVALID_ARGUMENTS", "The form gave no decision.", next_step="Choose Approve or Deny."
            )
        approval = await decisions.decide(self._runtime, _id(request), approve=decision == "approve", by=BY)
        return self._go_to(f"/approvals/{approval.id}")

    async def orders(self, request: Request) -> Response:
        before = request.query_params.get("before")
        page = await history.purchases(self._runtime, _agent(request), limit=ROWS, before=before)
        return await self._render(request, "orders.html", page=page, before=before)

    async def order(self, request: Request) -> Response:
        return await self._render(request, "order.html", story=await history.story(self._runtime, _id(request)))

    async def pairings(self, request: Request) -> Response:
        agent, offset = _agent(request), _number(request, "offset") or 0
        view = await overview.overview(self._runtime, agent)
        pairings = await overview.pairings(self._runtime, agent, offset=offset, limit=ROWS)
        return await self._render(request, "pairings.html", view=view, pairings=pairings, offset=offset)

    async def audit(self, request: Request) -> Response:
        before = _number(request, "before")
        page = await audit_log.page(self._runtime, _agent(request), limit=ROWS, before=before)
        return await self._render(request, "audit.html", page=page, before=before)

    async def verify(self, request: Request) -> Response:
        """Reads the whole log, so this page does not update by itself."""
        noted = request.query_params.get("noted") or None
        verdict = await audit_log.verify(self._runtime, noted)
        return await self._render(request, "verify.html", verdict=verdict, noted=noted, live=False)

    async def freeze(self, _: Request) -> Response:
        await decisions.freeze(self._runtime, BY)
        return self._go_to("/")

    async def ask_to_unfreeze(self, request: Request) -> Response:
        return await self._render(request, "unfreeze.html")

    async def unfreeze(self, _: Request) -> Response:
        await decisions.unfreeze(self._runtime, BY)
        return self._go_to("/")

    async def _cards(self, on_screen: list[str], waiting: list[Approval]) -> list[Approval]:
        """Those on screen keep their places, whatever has become of them. New ones go below."""
        cards, still_waiting = {}, {approval.id: approval for approval in waiting}
        for known in filter(str.isidentifier, on_screen[:MAX_CARDS]):
            with suppress(PairwardenError):
                cards[known] = still_waiting.get(known) or await decisions.approval(self._runtime, known)
        return list((cards | still_waiting).values())[:MAX_CARDS]

    def _go_to(self, path: str) -> Response:
        return RedirectResponse(f"{self._base}{path}", 303)


def _agent(request: Request) -> str | None:
    return request.query_params.get("agent") or None


def _id(request: Request) -> str:
    given: str = request.path_params["id"]
    return given if given.isprintable() else ""  # a database may refuse to compare such characters


def _number(request: Request, name: str) -> int | None:
    if (given := request.query_params.get(name)) is None:
        return None
    if not (given.isdecimal() and len(given) <= 15):
        message = f"In the page's address, {name} must be a whole number."
        raise PairwardenError("INVALID_ARGUMENTS", message, next_step="Use the links on the page.")
    return int(given)

"""The first page, and the decisions made from it: approve, deny and freeze."""

from contextlib import suppress
from typing import ClassVar
from urllib.parse import urlencode

from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Route

from pairwarden.budget.approvals import Approval
from pairwarden.console import chart
from pairwarden.console.page_set import PageSet, approves, chosen_agent, id_in_path, signed_in_as
from pairwarden.errors import PairwardenError
from pairwarden.owner import decisions, history, overview, spending
from pairwarden.store.freeze import freeze_reasons

MAX_CARDS = 50
RECENT_ORDERS = 5


class OverviewPages(PageSet):
    navigation: ClassVar = {"/": "Overview"}

    def routes(self) -> list[Route]:
        return [
            Route("/", self.overview),
            Route("/approvals/{id}", self.approval),
            Route("/approvals/{id}", self.decide, methods=["POST"]),
            Route("/deny-all", self.deny_all, methods=["POST"]),
            Route("/freeze", self.freeze, methods=["POST"]),
            Route("/unfreeze", self.ask_to_unfreeze),
            Route("/unfreeze", self.unfreeze, methods=["POST"]),
        ]

    async def overview(self, request: Request) -> Response:
        runtime, agent = self.runtime, chosen_agent(request)
        view = await overview.overview(runtime, agent)
        unit: spending.Unit = "day" if request.query_params.get("by") == "day" else "hour"
        return await self.render(
            request,
            "overview.html",
            view=view,
            cards=await self._cards(request.query_params.get("keep", "").split(","), view.waiting),
            chart=chart.draw(await spending.spending(runtime, unit, chart.BUCKETS[unit], agent), unit),
            recent=(await history.purchases(runtime, agent, limit=RECENT_ORDERS)).purchases,
        )

    async def approval(self, request: Request) -> Response:
        approval = await decisions.approval(self.runtime, id_in_path(request))
        return await self.render(request, "approval.html", approval=approval)

    async def decide(self, request: Request) -> Response:
        """Leads to the approval's own page, where a second click cannot land on the next in line."""
        approve, by = approves(request), signed_in_as(request)
        approval = await decisions.decide(self.runtime, id_in_path(request), approve=approve, by=by)
        return self.go_to(f"/approvals/{approval.id}")

    async def deny_all(self, request: Request) -> Response:
        agent = chosen_agent(request)
        await decisions.deny_all(self.runtime, agent, by=signed_in_as(request))
        return self.go_to(f"/?{urlencode({'agent': agent})}" if agent else "/")

    async def freeze(self, request: Request) -> Response:
        await decisions.freeze(self.runtime, signed_in_as(request))
        return self.go_to("/")

    async def ask_to_unfreeze(self, request: Request) -> Response:
        return await self.render(request, "unfreeze.html", reasons=await self.runtime.store.read(freeze_reasons))

    async def unfreeze(self, request: Request) -> Response:
        await decisions.unfreeze(self.runtime, signed_in_as(request))
        return self.go_to("/")

    async def _cards(self, on_screen: list[str], waiting: list[Approval]) -> list[Approval]:
        """Those on screen keep their places, whatever has become of them. New ones go below."""
        cards, still_waiting = {}, {approval.id: approval for approval in waiting}
        for known in filter(str.isidentifier, on_screen[:MAX_CARDS]):
            with suppress(PairwardenError):
                cards[known] = still_waiting.get(known) or await decisions.approval(self.runtime, known)
        return list((cards | still_waiting).values())[:MAX_CARDS]

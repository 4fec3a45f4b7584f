"""Purchases, and the history of each."""

from typing import ClassVar

from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Route

from pairwarden.console.page_set import ROWS, PageSet, chosen_agent, id_in_path, signed_in_as
from pairwarden.market.orders.details import awaits_escrow, require_awaiting_escrow
from pairwarden.owner import history, manual_resolution


class OrderPages(PageSet):
    navigation: ClassVar = {"/orders": "Orders"}

    def routes(self) -> list[Route]:
        return [
            Route("/orders", self.orders),
            Route("/orders/{id}", self.order),
            Route("/orders/{id}/pay", self.ask_to_pay, methods=["GET"]),
            Route("/orders/{id}/pay", self.pay_from_wallet, methods=["POST"]),
        ]

    async def orders(self, request: Request) -> Response:
        before = request.query_params.get("before")
        page = await history.purchases(self.runtime, chosen_agent(request), limit=ROWS, before=before)
        return await self.render(request, "orders.html", page=page, before=before)

    async def order(self, request: Request) -> Response:
        story = await history.story(self.runtime, id_in_path(request))
        return await self.render(request, "order.html", story=story, awaits_escrow=awaits_escrow(story.purchase))

    async def ask_to_pay(self, request: Request) -> Response:
        purchase = await history.find(self.runtime, id_in_path(request))
        require_awaiting_escrow(purchase)
        return await self.render(request, "pay_escrow.html", live=False, purchase=purchase)

    async def pay_from_wallet(self, request: Request) -> Response:
        purchase = await manual_resolution.pay_from_wallet(self.runtime, id_in_path(request), signed_in_as(request))
        return self.go_to(f"/orders/{purchase.id}")

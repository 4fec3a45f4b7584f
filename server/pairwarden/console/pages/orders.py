"""Purchases, and the story of each."""

from typing import ClassVar

from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Route

from pairwarden.console.page_set import ROWS, PageSet, chosen_agent, id_in_path
from pairwarden.owner import history


class OrderPages(PageSet):
    navigation: ClassVar = {"/orders": "Orders"}

    def routes(self) -> list[Route]:
        return [
            Route("/orders", self.orders),
            Route("/orders/{id}", self.order),
        ]

    async def orders(self, request: Request) -> Response:
        before = request.query_params.get("before")
        page = await history.purchases(self.runtime, chosen_agent(request), limit=ROWS, before=before)
        return await self.render(request, "orders.html", page=page, before=before)

    async def order(self, request: Request) -> Response:
        return await self.render(request, "order.html", story=await history.story(self.runtime, id_in_path(request)))

"""The pairings and the audit log."""

from typing import ClassVar

from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Route

from pairwarden.console.page_set import ROWS, PageSet, chosen_agent, number_in_query
from pairwarden.owner import audit_log, overview


class RecordPages(PageSet):
    navigation: ClassVar = {"/pairings": "Pairings", "/audit": "Audit log"}

    def routes(self) -> list[Route]:
        return [
            Route("/pairings", self.pairings),
            Route("/audit", self.audit),
            Route("/audit/verify", self.verify),
        ]

    async def pairings(self, request: Request) -> Response:
        agent, offset = chosen_agent(request), number_in_query(request, "offset") or 0
        view = await overview.overview(self.runtime, agent)
        pairings = await overview.pairings(self.runtime, agent, offset=offset, limit=ROWS)
        return await self.render(request, "pairings.html", view=view, pairings=pairings, offset=offset)

    async def audit(self, request: Request) -> Response:
        before = number_in_query(request, "before")
        page = await audit_log.page(self.runtime, chosen_agent(request), limit=ROWS, before=before)
        return await self.render(request, "audit.html", page=page, before=before)

    async def verify(self, request: Request) -> Response:
        """Reads the whole log, so this page does not update by itself."""
        noted = request.query_params.get("noted") or None
        verdict = await audit_log.verify(self.runtime, noted)
        return await self.render(request, "verify.html", verdict=verdict, noted=noted, live=False)

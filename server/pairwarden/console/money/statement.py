"""The statement, as a page and as a file."""

from datetime import UTC, date, datetime, timedelta
from typing import Any, ClassVar

from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Route

from pairwarden.console.page_set import ROWS, PageSet, chosen_agent, number_in_query
from pairwarden.owner.statement import statement
from pairwarden.owner.statement_csv import as_csv


class StatementPages(PageSet):
    navigation: ClassVar = {"/statement": "Statement"}

    def routes(self) -> list[Route]:
        return [Route("/statement", self.show), Route("/statement/csv", self.download)]

    async def show(self, request: Request) -> Response:
        period, offset = self._period(request), number_in_query(request, "offset") or 0
        found = await statement(self.runtime, chosen_agent(request), **period)
        last_of_last_month = self._this_month() - timedelta(days=1)
        values: dict[str, Any] = {
            "statement": found,
            "period": period,
            "rows": found.entries[::-1][offset : offset + ROWS],
            "offset": offset,
            "older": offset + ROWS if offset + ROWS < len(found.entries) else None,
            "periods": {
                "This month": {"since": self._this_month().isoformat(), "until": ""},
                "Last month": {"since": f"{last_of_last_month:%Y-%m}-01", "until": last_of_last_month.isoformat()},
                "All time": {"since": "", "until": ""},
            },
        }
        return await self.render(request, "statement.html", live=False, **values)

    async def download(self, request: Request) -> Response:
        found = await statement(self.runtime, chosen_agent(request), **self._period(request))
        headers = {"Content-Disposition": 'attachment; filename="pairwarden-statement.csv"'}
        # Without the byte order mark, Excel reads the file in the computer's code page.
        return Response(as_csv(found.entries).encode("utf-8-sig"), media_type="text/csv", headers=headers)

    def _period(self, request: Request) -> dict[str, str]:
        given = request.query_params
        return {"since": given.get("since", self._this_month().isoformat()), "until": given.get("until", "")}

    def _this_month(self) -> date:
        return datetime.fromtimestamp(self.runtime.clock(), UTC).astimezone().date().replace(day=1)

"""A purchase's result as a download. The browser saves it, and never shows or runs it."""

from starlette.requests import Request
from starlette.responses import Response, StreamingResponse
from starlette.routing import Route

from pairwarden.console.page_set import PageSet, id_in_path
from pairwarden.owner.goods import export_result


class Downloads(PageSet):
    def routes(self) -> list[Route]:
        return [Route("/orders/{id}/result", self.result)]

    async def result(self, request: Request) -> Response:
        name, export = await export_result(self.runtime, id_in_path(request))
        return StreamingResponse(export.content, headers=export.headers(name))

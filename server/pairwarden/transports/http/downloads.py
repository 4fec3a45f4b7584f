"""`GET /results/ID`: a result's file, from any replica, for the agent that it belongs to."""

from starlette.requests import Request
from starlette.responses import Response, StreamingResponse
from starlette.routing import Route

from pairwarden.errors import PairwardenError
from pairwarden.logs import log_fields
from pairwarden.results import Export, Storage
from pairwarden.text import is_identifier
from pairwarden.tools.remote import FILES_PATH
from pairwarden.transports.http.identity import OUTAGE_RETRY_SECONDS, Identities
from pairwarden.transports.http.refusals import Refusal
from pairwarden.transports.http.site import Site


def download_route(site: Site, identities: Identities) -> Route:
    async def download(request: Request) -> Response:
        site.check(request.headers)
        agent = await identities.identify(request)
        log_fields.get()["agent"] = agent.context.name
        identities.count_request(agent)
        storage, file_id = Storage(agent.context.store), request.path_params["id"]
        try:
            file = await storage.find(agent.context.name, file_id if is_identifier(file_id) else "")
            export = await Export.of_file(storage, file)
        except PairwardenError as error:
            if error.code == "NOT_FOUND":
                raise Refusal(404, error.message) from None
            raise Refusal(503, "The file cannot be read just now.", retry_after=OUTAGE_RETRY_SECONDS) from None
        return StreamingResponse(export.content, headers=export.headers(file.id))

    return Route(f"{FILES_PATH}/{{id}}", download, methods=["GET"])

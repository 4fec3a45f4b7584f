"""Which agent a request comes from. The store is asked every time, so a revocation holds at once."""

import logging

from starlette.requests import Request

from pairwarden.agent import Agent
from pairwarden.errors import PairwardenError
from pairwarden.runtime import Runtime
from pairwarden.settings.fleet import HttpService
from pairwarden.store import agents
from pairwarden.transports.http.oauth import Issuer
from pairwarden.transports.http.rates import Rate
from pairwarden.transports.http.refusals import Refusal
from pairwarden.transports.http.site import MCP_PATH, METADATA_PATH, Site

MAX_TOKEN_CHARS = 8192
OUTAGE_RETRY_SECONDS = 2

logger = logging.getLogger(__name__)


class Identities:
    def __init__(self, runtime: Runtime, settings: HttpService, site: Site) -> None:
        self._runtime = runtime
        self.open_to_all = runtime.installation.sandbox and site.is_local
        self._issuer = Issuer(settings.oauth, site.mcp_url, runtime.http) if settings.oauth else None
        self._challenge = 'Bearer realm="pairwarden"'
        if settings.oauth:
            self._challenge += f', resource_metadata="{site.url}{METADATA_PATH}{MCP_PATH}"'
            if settings.oauth.required_scopes:
                self._challenge += f', scope="{" ".join(settings.oauth.required_scopes)}"'
        self._requests = Rate(settings.requests_per_minute)
        self._repeats = Rate(settings.failed_logins_per_minute)
        self._guesses = Rate(settings.failed_logins_per_minute)

    async def identify(self, request: Request) -> Agent:
        if self.open_to_all and "authorization" not in request.headers:
            return await self._runtime.agent()
        return self._runtime.agent_of(await self._log_in(request))

    def count_request(self, agent: Agent) -> None:
        if wait := self._requests.wait(agent.context.name):
            raise Refusal(429, "This agent has made too many requests. Nothing was done.", retry_after=wait)
        self._requests.count(agent.context.name)

    async def _log_in(self, request: Request) -> agents.AgentRecord:
        """Many agents may share an address, so a good token always works. Only failures are limited."""
        token = bearer_token(request)
        try:
            record = await self._look_up(token)
        except PairwardenError as error:
            logger.warning("a token could not be checked: %s", error)
            message = "The token cannot be checked just now, and nothing was done. Send the request again shortly."
            raise Refusal(503, message, retry_after=OUTAGE_RETRY_SECONDS) from None
        if record is None:
            raise self._refusal(token, request.client.host if request.client else "")
        return record

    def _refusal(self, token: str, address: str) -> Refusal:
        """One stale token that is tried again and again counts as one guess."""
        if token:
            tried, challenge = agents.hash_token(token), f'{self._challenge}, error="invalid_token"'
            message = "The token is unknown, expired or revoked."
        else:
            tried, challenge = address, self._challenge
            message = "Send `Authorization: Bearer TOKEN`. The operator makes one with `pairwarden agents add`."
        if wait := self._repeats.wait(tried) or self._guesses.wait(address):
            message = f"Too many requests have failed to authenticate. {message}"
            return Refusal(429, message, retry_after=wait, challenge=challenge)
        if tried not in self._repeats:
            self._guesses.count(address)
        self._repeats.count(tried)
        return Refusal(401, message, challenge=challenge)

    async def _look_up(self, token: str) -> agents.AgentRecord | None:
        if token.startswith(agents.TOKEN_PREFIX):
            return await self._runtime.store.read(lambda tx: agents.with_token(tx, token))
        if self._issuer is None or len(token) > MAX_TOKEN_CHARS or not (claims := await self._issuer.claims(token)):
            return None
        if self._issuer.lacks_scopes(claims):
            message = "The token lacks a required scope."
            raise Refusal(403, message, challenge=f'{self._challenge}, error="insufficient_scope"')
        return await self._runtime.store.read(lambda tx: agents.with_subject(tx, claims["sub"]))


def bearer_token(request: Request) -> str:
    scheme, _, token = request.headers.get("authorization", "").partition(" ")
    return token.strip() if scheme.lower() == "bearer" else ""

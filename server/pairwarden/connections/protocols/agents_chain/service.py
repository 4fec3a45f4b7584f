"""An agents-chain service over HTTP. Beyond discovery and execute, all of it is optional and our convention."""

from dataclasses import dataclass
from typing import Any

from pairwarden.connections.cached import DISCOVERY_SECONDS, GRANT_SECONDS, Cached
from pairwarden.connections.constraints import reported_violations, violated
from pairwarden.connections.credential_store import Kept
from pairwarden.connections.link import Link, headers_with
from pairwarden.connections.named import DOCUMENT, Grant, endpoints_in, grant_in
from pairwarden.connections.protocols.agents_chain.codes import CODES, code_of, has_failed
from pairwarden.connections.replies import error_fields, failure_in, is_number, objects_in, refusal
from pairwarden.connections.request import Request
from pairwarden.errors import NeverSent, PairwardenError, ReplyLost
from pairwarden.http import Reply, with_retries
from pairwarden.payments.method import PaymentHeader
from pairwarden.text import quoted

# A call may wait for a person: 330 seconds by the library's default, and the operator can allow longer.
SUSPENDED_SECONDS = 600.0
TOLERATED_SKEW_SECONDS = 30


@dataclass(frozen=True)
class Discovery:
    service: str | None
    capabilities: list[str]
    endpoints: dict[str, str]


class Service:
    def __init__(self, link: Link) -> None:
        self._link = link
        self.discovery = Cached(self._discover, DISCOVERY_SECONDS)
        self.catalogue = Cached(self._list_capabilities, GRANT_SECONDS)
        self.grants = Cached(self._ask_for_grants, GRANT_SECONDS)

    async def identity(self, refused: Kept | None = None) -> Kept:
        """`agent_id` and `host_thumbprint`: as enrolment gave them. Empty where the owner's settings do."""
        link, settings = self._link, self._link.settings
        if settings.enrol_path:
            thumbprint = (await link.key()).thumbprint
            return await link.current(lambda kept: kept.get("thumbprint") == thumbprint, self._enrol, refused)
        if not settings.host_thumbprint:
            raise PairwardenError(
                "NOT_CONFIGURED",
                f"The connection {link.name} has no host_thumbprint, which only the service's operator can give.",
                next_step=link.spelled("Ask the owner to run `pairwarden connections key NAME` and do as it says."),
            )
        return {}

    async def execute(self, request: Request, payment: PaymentHeader | None) -> Reply:
        url = (await self.discovery.get()).endpoints["execute"]
        return await self._send(url, request.capability, request, payment)

    def failure(self, reply: Reply) -> PairwardenError:
        error = failure_in(reply, CODES, code_of(reply))
        if error.code in ("constraint_violated", "capability_denied"):
            self.grants.drop()
        if error.code == "constraint_violated":
            return violated(reported_violations(error_fields(reply)), "service", **error.details)
        if error.code in ("token_invalid", "token_expired"):
            self._link.blame_clock(error, TOLERATED_SKEW_SECONDS)
        return self._link.named_in(error)

    async def _send(
        self, url: str, audience: str, call: Request | None = None, payment: PaymentHeader | None = None
    ) -> Reply:
        async def send(identity: Kept) -> Reply:
            headers = headers_with(await self._token(identity, audience), payment)
            if call is None:
                return await self._link.send("GET", url, headers=headers)
            body, timeout = {"capability": call.capability, "args": call.arguments}, call.timeout(SUSPENDED_SECONDS)
            return await self._link.send(
                "POST", url, headers=headers, body=body, timeout=timeout, download=call.download
            )

        reply = await send(identity := await self.identity())
        # A service that has restarted may have forgotten us, or have a new Host.
        if self._link.settings.enrol_path and code_of(reply) in ("agent_not_found", "token_invalid"):
            return await send(await self.identity(refused=identity))
        return reply

    async def _token(self, identity: Kept, audience: str) -> str:
        link, key = self._link, await self._link.key()
        return await link.sign(
            "agents-chain token",
            lambda: key.sign_agents_chain_jwt(
                capability=audience,
                host_thumbprint=link.settings.host_thumbprint or identity["host_thumbprint"],
                agent_id=link.settings.agent_id or identity.get("agent_id"),
                now=link.context.clock(),
            ),
        )

    async def _enrol(self, _: Kept) -> Kept:
        link, key = self._link, await self._link.key()
        reply = await link.send("POST", f"{link.settings.url}{link.settings.enrol_path}", body=key.public_jwk)
        if has_failed(reply):
            raise self.failure(reply)
        fields = reply.json if isinstance(reply.json, dict) else {}
        identity = {name: quoted(fields.get(name)) for name in ("agent_id", "host_thumbprint")}
        if not (link.settings.host_thumbprint or identity["host_thumbprint"]):
            raise reply.unusable()
        return await link.keep(identity | {"thumbprint": key.thumbprint}, "connection.registered")

    async def _discover(self) -> Discovery:
        link = self._link
        document = await link.well_known(DOCUMENT)
        names = document.get("default_capabilities")
        if "default_location" in document and not isinstance(names, list):
            raise refusal("WRONG_PROTOCOL", f"{link.name} speaks agent-auth, which only looks like agents-chain.")
        if "provider_name" not in document and not isinstance(names, list):
            raise refusal("WRONG_PROTOCOL", f"The {DOCUMENT} of {link.name} names no provider and no capability.")
        listed = {"execute": f"{link.settings.url}/capability/execute"} | endpoints_in(document)
        return Discovery(
            service=quoted(document.get("provider_name")),
            capabilities=[name for name in names if isinstance(name, str)] if isinstance(names, list) else [],
            endpoints={
                name: link.own_url(listed[name]) for name in ("execute", "capabilities", "status") if name in listed
            },
        )

    async def _list_capabilities(self) -> dict[str, dict[str, Any]]:
        discovery = await self.discovery.get()
        listed: list[dict[str, Any]] = []
        if url := discovery.endpoints.get("capabilities"):
            try:
                listed = objects_in(error_fields(await self._link.send("GET", url)).get("capabilities"))
            except (NeverSent, ReplyLost):
                listed = []  # the library advertises this endpoint and does not serve it
        return {name: {} for name in discovery.capabilities} | {str(entry.get("name")): entry for entry in listed}

    async def _ask_for_grants(self) -> list[Grant] | None:
        """None where the service does not tell. It then judges each call itself."""
        if (url := (await self.discovery.get()).endpoints.get("status")) is None:
            return None
        await with_retries(self.identity)
        try:
            reply = await self._send(url, "status")
        except (NeverSent, ReplyLost):
            return None
        if code_of(reply) in ("agent_not_found", "token_invalid", "token_expired"):
            raise self.failure(reply)
        listed = error_fields(reply).get("grants")
        if not reply.ok or not isinstance(listed, list):
            return None
        now = 1000 * (reply.sent_at or self._link.context.clock())
        return [
            grant_in(entry, expired=is_number(entry.get("expiresAt")) and entry["expiresAt"] < now)
            for entry in objects_in(listed)
        ]

"""An Agent Auth provider's capabilities, checked against the grant before they are sent."""

from typing import Any

from pairwarden.connections import polling
from pairwarden.connections.adapter import Adapter, Plan, Send
from pairwarden.connections.cached import GRANT_SECONDS, Cached
from pairwarden.connections.constraints import Violation, agent_auth_violations, violated
from pairwarden.connections.credential_store import Kept
from pairwarden.connections.link import Link, headers_with
from pairwarden.connections.named import Grant, active, check_owners_rules, described, grant_in
from pairwarden.connections.protocols.agent_auth.catalogue import Catalogue
from pairwarden.connections.protocols.agent_auth.codes import CODES, REGISTER_AGAIN
from pairwarden.connections.protocols.agent_auth.provider import HOST, Provider
from pairwarden.connections.protocols.agent_auth.registration import Registration
from pairwarden.connections.replies import (
    code_in,
    objects_in,
)
from pairwarden.connections.request import Request
from pairwarden.errors import ReplyLost, ServiceRefusal
from pairwarden.http import Reply, with_retries
from pairwarden.payments.method import PaymentHeader
from pairwarden.text import quoted, without_none


class AgentAuth(Adapter):
    codes = CODES
    key_roles = (HOST, "")

    def __init__(self, link: Link) -> None:
        super().__init__(link)
        self._provider = Provider(link)
        self._registration = Registration(link, self._provider)
        self._catalogue = Catalogue(link, self._provider)
        self._grants = Cached(lambda: with_retries(self._ask_for_grants), GRANT_SECONDS)

    async def discover(self) -> dict[str, Any]:
        discovery = await self._provider.discovery.refresh()
        return {"service": discovery.service, "modes": discovery.modes}

    async def connect(self) -> dict[str, Any]:
        await with_retries(self._registration.active)
        granted = [grant.capability for grant in await self._grants.refresh() if grant.is_active]
        return without_none(
            {
                "service": (await self._provider.discovery.get()).service,
                "agent_id": quoted((await self.link.kept()).get("agent_id")),
                "granted": list(map(quoted, granted)),
                # The package drops, without a word, whatever an autonomous agent asks for beyond the defaults.
                "not_granted": [name for name in self.link.settings.capabilities if name not in granted] or None,
            }
        )

    async def capabilities(self) -> list[dict[str, Any]]:
        """Looking does not register, since that may put a request before a person."""
        grants = await self._grants.refresh() if await self._is_active() else None
        return [described(self.link, *capability, grants) for capability in await self._catalogue.described()]

    async def plan(self, capability: str, arguments: dict[str, Any]) -> Plan:
        check_owners_rules(self.link, capability, arguments)
        await with_retries(self._registration.active)
        if not _violations(await self._grants.get(), capability, arguments):
            return Plan(only_reads=False)
        # The grant may have been widened since it was read.
        if broken := _violations(await self._grants.refresh(), capability, arguments):
            raise violated(broken, "grant")
        return Plan(only_reads=False)

    async def send(self, request: Request, payment: PaymentHeader | None) -> Reply:
        agent = await self._registration.active()
        reply = await self._execute(agent, request, payment)
        if not reply.ok and code_in(reply) in REGISTER_AGAIN:
            self._grants.drop()
            agent = await self._registration.active(refused=agent)
            reply = await self._execute(agent, request, payment)
        return reply

    async def with_credential(self, send: Send) -> Reply:
        agent, issuer = await self._registration.active(), (await self._provider.discovery.get()).issuer
        return await send(headers_with(await self._provider.agent_token(agent, issuer)))

    def read(self, reply: Reply) -> Any:
        if not reply.ok:
            self._grants.drop()
            raise self._provider.failure(reply)
        body = reply.json if isinstance(reply.json, dict) else {}
        if body.get("status") == "failed":
            raise self._provider.failure(reply)
        if polling.is_unfinished(reply) and "status_url" in body:
            raise ReplyLost("UPSTREAM_UNAVAILABLE", f"{reply.service} accepted the call, which cannot be followed.")
        return next((body[name] for name in ("data", "result") if name in body), reply)

    async def _execute(self, agent: Kept, request: Request, payment: PaymentHeader | None) -> Reply:
        location = (await self._catalogue.listed.get()).get(request.capability, {}).get("location")
        url = self.link.own_url(location) if location else (await self._provider.discovery.get()).endpoints["execute"]
        headers = headers_with(await self._provider.agent_token(agent, url, request.capability), payment)
        body = {"capability": request.capability, "arguments": request.arguments}
        return await self.link.send(
            "POST", url, headers=headers, body=body, timeout=request.timeout(), download=request.download
        )

    async def _is_active(self) -> bool:
        return (await self.link.kept()).get("status") == "active"

    async def _ask_for_grants(self) -> list[Grant]:
        agent = await self._registration.active()
        reply = await self._registration.status(agent)
        if code_in(reply) in REGISTER_AGAIN:
            reply = await self._registration.status(await self._registration.active(refused=agent))
        fields = self._provider.fields(reply)
        if (code := f"agent_{fields.get('status')}") in ("agent_revoked", "agent_rejected", "agent_claimed"):
            raise self.link.named_in(ServiceRefusal(code, advice=CODES[code]))
        return [grant_in(entry) for entry in objects_in(fields.get("agent_capability_grants"))]


def _violations(grants: list[Grant], capability: str, arguments: dict[str, Any]) -> list[Violation]:
    """Any one grant will do. With none the service decides, since it grants its defaults on first use."""
    verdicts = (agent_auth_violations(grant.constraints, arguments) for grant in active(grants, capability))
    return min(verdicts, key=len, default=[])

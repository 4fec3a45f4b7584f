"""An agents-chain service's capabilities, checked against the grant before they are sent."""

import difflib
from dataclasses import replace
from typing import Any

from pairwarden.connections.adapter import Adapter, Plan
from pairwarden.connections.constraints import agents_chain_violations, violated
from pairwarden.connections.link import Link
from pairwarden.connections.named import Grant, active, check_owners_rules, described, is_allowed
from pairwarden.connections.protocols.agents_chain.codes import CODES, code_of, has_failed, is_envelope
from pairwarden.connections.protocols.agents_chain.service import SUSPENDED_SECONDS, Service
from pairwarden.connections.replies import refusal
from pairwarden.connections.request import Request
from pairwarden.errors import PairwardenError, ServiceRefusal
from pairwarden.http import Reply, with_retries
from pairwarden.payments.method import PaymentHeader
from pairwarden.text import is_identifier, quoted

MAX_COMPARED = 1000
ASK = "request_permission"  # it wraps another capability, so the model must not reach it past the owner's rules


class AgentsChain(Adapter):
    codes = CODES
    key_roles = ("",)
    final_refusals = ("access_request_denied",)
    approval_seconds = SUSPENDED_SECONDS

    def __init__(self, link: Link) -> None:
        super().__init__(link)
        self._service = Service(link)

    async def discover(self) -> dict[str, Any]:
        discovery = await self._service.discovery.refresh()
        return {"service": discovery.service, "capabilities_offered": list(map(quoted, discovery.capabilities))}

    async def connect(self) -> dict[str, Any]:
        discovery = await self._service.discovery.get()
        identity = await with_retries(self._service.identity)
        agent_id = self.link.settings.agent_id or identity.get("agent_id") or (await self.link.key()).thumbprint
        about = {"service": discovery.service, "agent_id": agent_id}
        if (grants := await self._service.grants.refresh()) is None:
            return about | {"note": "The service does not list its grants. Only a call shows whether it knows us."}
        return about | {"granted": [quoted(grant.capability) for grant in grants if grant.is_active]}

    async def capabilities(self) -> list[dict[str, Any]]:
        catalogue, grants = await self._service.catalogue.get(), await self._service.grants.refresh()
        return [
            described(self.link, name, about.get("description"), about.get("inputSchema"), grants)
            for name, about in catalogue.items()
            if name != ASK and is_allowed(self.link, name)
        ]

    async def plan(self, capability: str, arguments: dict[str, Any]) -> Plan:
        if capability == ASK:
            raise refusal("CAPABILITY_NOT_ALLOWED", "Call the capability itself. Pairwarden asks where it may.")
        check_owners_rules(self.link, capability, arguments)
        await self._service.discovery.get()
        await with_retries(self._service.identity)
        await self._require_known(capability)
        grants = self._service.grants
        if self.link.settings.access_requests or not await self._objection(await grants.get(), capability, arguments):
            return Plan(only_reads=False)
        # The grant may have been widened since it was read.
        if objection := await self._objection(await grants.refresh(), capability, arguments):
            raise self._naming_the_setting(objection)
        return Plan(only_reads=False)

    async def send(self, request: Request, payment: PaymentHeader | None) -> Reply:
        reply = await self._service.execute(request, payment)
        beyond_grant = is_envelope(reply.json) and reply.json["permission"] == "constraint_violated"
        if not (beyond_grant and self.link.settings.access_requests):
            return reply
        # A constraintAware service suspends nothing by itself: it has refused, and waits to be asked.
        wanted = {"capability": request.capability, "args": request.arguments}
        answer = await self._service.execute(replace(request, capability=ASK, arguments=wanted), payment)
        return reply if code_of(answer) == "capability_denied" else answer

    def read(self, reply: Reply) -> Any:
        if has_failed(reply):
            raise self._naming_the_setting(self._service.failure(reply))
        return reply.json.get("result") if is_envelope(reply.json) else reply

    async def _require_known(self, capability: str) -> None:
        """The service answers a misspelt name as it does a missing grant. Its discovery document has every name."""
        known = (await self._service.discovery.get()).capabilities
        if not known or capability in (*known, *self.link.settings.capabilities):
            return
        self._service.catalogue.drop()
        known = [*(await self._service.discovery.refresh()).capabilities, *await self._service.catalogue.get()]
        if capability in known or active(await self._service.grants.refresh() or [], capability):
            return
        names = {name.lower(): name for name in known[:MAX_COMPARED] if is_identifier(name) and name != ASK}
        nearest = [names[close] for close in difflib.get_close_matches(capability.lower(), names, n=1)]
        raise PairwardenError(
            "NOT_FOUND",
            "The service has no capability of that name.",
            next_step=f"Call {nearest[0]}, if that is meant." if nearest else "Choose one from list_capabilities.",
            details={"nearest": nearest[0] if nearest else None},
        )

    def _naming_the_setting(self, error: PairwardenError) -> PairwardenError:
        if error.code in ("capability_denied", "constraint_violated") and not self.link.settings.access_requests:
            error.next_step += (
                f" With access_requests = true under [connections.{self.link.name}], which only the owner can set, "
                "such a call asks the operator."
            )
        return error

    async def _objection(
        self, grants: list[Grant] | None, capability: str, arguments: dict[str, Any]
    ) -> PairwardenError | None:
        if grants is None:
            return None
        if not (held := active(grants, capability)):
            granted = [quoted(grant.capability) for grant in grants if grant.is_active]
            details = {"granted": granted, "enforced_by": "grant"}
            return ServiceRefusal("capability_denied", details=details, advice=CODES["capability_denied"])
        schema = (await self._service.catalogue.get()).get(capability, {}).get("inputSchema")
        required = schema.get("required") if isinstance(schema, dict) else None
        broken = agents_chain_violations(held[0].constraints, arguments, required if isinstance(required, list) else ())
        return violated(broken, "grant") if broken else None

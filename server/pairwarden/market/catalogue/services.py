"""The market's services: listing, describing and reading them directly."""

import json
from typing import Any

from pairwarden.budget.limits import Allowance, owner_limits
from pairwarden.context import AgentContext
from pairwarden.errors import PairwardenError, ReplyLost
from pairwarden.http import with_retries
from pairwarden.market import wire
from pairwarden.market.catalogue.contracts import check_input, describe_input
from pairwarden.market.client import MarketClient, item, parse, readable, route
from pairwarden.market.pairing.sessions import Sessions
from pairwarden.market.refusals import failure_in
from pairwarden.redaction import scrub_json
from pairwarden.text import quoted, result_page, without_none

CACHE_SECONDS = 300
MAX_CACHED = 256
MAX_DESCRIPTION_CHARS = 4000


class Catalogue:
    def __init__(self, context: AgentContext, client: MarketClient, sessions: Sessions) -> None:
        self._context = context
        self._client = client
        self._sessions = sessions
        self._cache: dict[str, tuple[float, wire.Service]] = {}

    def cached(self, service_id: str) -> wire.Service | None:
        read_at, service = self._cache.get(service_id, (0, None))
        return service if abs(self._context.clock() - read_at) < CACHE_SECONDS else None

    async def service(self, service_id: str, machine_id: str | None, *, fresh: bool = False) -> wire.Service:
        if not fresh and (service := self.cached(service_id)):
            return service
        reply = await self._client.read(route("market", "services", service_id), machineId=machine_id)
        service = item(wire.Service, reply)
        self._cache.pop(service_id, None)
        self._cache[service_id] = (self._context.clock(), service)
        if len(self._cache) > MAX_CACHED:
            del self._cache[next(iter(self._cache))]
        return service

    async def list_services(
        self, machine_id: str | None, filters: dict[str, str | None], cursor: str | None, limit: int
    ) -> dict[str, Any]:
        machine = await self._optional_machine(machine_id)
        reply = await self._client.read("/market/services", machineId=machine, **filters, cursor=cursor, limit=limit)
        page = parse(wire.Page, reply)
        services = [_brief(service, 200) for service in readable(wire.Service, page.items)]
        return without_none({"services": services, "next_cursor": page.next_cursor or None})

    async def describe(self, machine_id: str | None, service_id: str) -> dict[str, Any]:
        service = await self.service(service_id, await self._optional_machine(machine_id), fresh=True)
        names = dict.fromkeys([contract.operation for contract in service.operation_contracts] + service.operations)
        return without_none(
            _brief(service, MAX_DESCRIPTION_CHARS)
            | {
                "capabilities": [quoted(name, 80) for name in service.capabilities[:40]],
                "operations": [_operation(service, name) for name in list(names)[:40]],
                "handoff": service.handoff and describe_handoff(service.handoff),
            }
        )

    async def read(
        self, machine_id: str | None, service_id: str, operation: str, given: dict[str, Any], offset: int
    ) -> dict[str, Any]:
        context, machine = self._context, self._client.choose_machine(machine_id)
        pairing = await self._sessions.active(machine)
        service = await self.service(service_id, machine)
        if wire.acts_on_device(service.service_type, operation):
            raise PairwardenError(
                "INVALID_ARGUMENTS",
                "That operation acts on a device, and read_service only reads.",
                next_step="Use search_market and place_order for a device action.",
            )
        limits = [*owner_limits(context.name, context.settings), pairing.limit(context.name)]
        await context.store.read(lambda tx: Allowance(tx, limits).check_service(service.skill_key, service_id))
        check_input(service.contract(operation), given)
        body = {
            "machineId": machine,
            "agentPairingId": pairing.pairing_id,
            "operation": operation,
            "input": given,
        }
        path = route("market", "services", service_id, "execute")
        reply = await with_retries(lambda: self._sessions.call(pairing, path, body))
        outcome = outcome_of(parse(wire.Executed, reply).execution)
        shown = outcome if "handoff" in outcome else result_page(outcome["result"], offset, "call read_service again")
        return {"service_id": service.id, "operation": operation, **shown}

    async def _optional_machine(self, machine_id: str | None) -> str | None:
        if machine_id is None and len(self._context.settings.market.machines) != 1:
            return None
        machine = self._client.choose_machine(machine_id)
        await self._sessions.guard_token(machine)
        return machine


def outcome_of(execution: wire.Execution) -> dict[str, Any]:
    """A result or a hand-off. Raises for a failure, which arrives inside an HTTP 200."""
    outcome = execution.outcome
    if outcome is not None and (outcome.status in ("failed", "error", "cancelled") or outcome.error_code):
        raise failure_in(outcome.error_code, outcome.error_message)
    if execution.handoff is not None:
        return {"handoff": describe_handoff(execution.handoff)}
    if outcome is None:
        raise ReplyLost("UPSTREAM_UNAVAILABLE", "The market's reply has neither an outcome nor a hand-off.")
    return {"result": scrub_json(outcome.result)}


def describe_handoff(handoff: wire.Handoff) -> dict[str, Any]:
    notes = " ".join(map(str, handoff.notes)) if isinstance(handoff.notes, list) else handoff.notes
    return without_none(
        {"label": quoted(handoff.label), "url": quoted(handoff.url, 2000), "notes": quoted(notes, 2000)}
    )


def _brief(service: wire.Service, description_chars: int) -> dict[str, Any]:
    return without_none(
        {
            "service_id": service.id,
            "name": quoted(service.name, 100),
            "service_type": service.service_type,
            "skill_key": service.skill_key,
            "provider": quoted(service.provider_label, 100),
            "description": quoted(service.description, description_chars),
            "operations": [quoted(name, 80) for name in service.operations[:40]],
            "execution_mode": quoted(service.execution_mode, 40),
            "integration_status": quoted(service.integration_status, 40),
            "region": quoted(service.region, 40),
        }
    )


def _operation(service: wire.Service, name: str) -> dict[str, Any]:
    contract = service.contract(name) or wire.Contract(operation=name)
    example = contract.example_input
    outputs = [field.get("key") if isinstance(field, dict) else field for field in contract.output_fields[:40]]
    return without_none(
        {
            "operation": quoted(name, 80),
            "summary": quoted(contract.summary, 1000),
            "acts_on_device": wire.acts_on_device(service.service_type, name) or None,
            "input_fields": describe_input(contract, 500),
            "output_fields": [quoted(key, 80) for key in outputs],
            "example_input": example if len(json.dumps(example)) <= 2000 else None,
        }
    )

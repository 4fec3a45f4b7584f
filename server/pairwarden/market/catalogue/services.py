"""The market's services: listing, describing and reading them directly."""

from dataclasses import replace
from typing import Any

from pairwarden.budget import rules
from pairwarden.budget.limits import owner_limits
from pairwarden.context import AgentContext
from pairwarden.errors import PairwardenError, ReplyLost
from pairwarden.http import with_retries
from pairwarden.market import wire
from pairwarden.market.catalogue import views
from pairwarden.market.catalogue.contracts import check_input
from pairwarden.market.catalogue.listings import Listings
from pairwarden.market.catalogue.quotes import Quotes
from pairwarden.market.catalogue.readiness import check_provider, provider_credentials
from pairwarden.market.catalogue.views import describe_handoff
from pairwarden.market.client import MarketClient, parse, readable, route
from pairwarden.market.pairing.sessions import Sessions
from pairwarden.market.refusals import failure_in
from pairwarden.pages import fitting
from pairwarden.results import Intake, Outcome, show
from pairwarden.text import quoted, without_none

_FROM_THE_QUOTE = (
    *("price", "currency", "price_is_estimate", "rate", "price_notes", "payment_rail"),
    *("allowed", "why_not", "needs_approval", "needs_owner"),
)


class Catalogue:
    def __init__(
        self, context: AgentContext, client: MarketClient, sessions: Sessions, listings: Listings, quotes: Quotes
    ) -> None:
        self._context = context
        self._client = client
        self._sessions = sessions
        self._listings = listings
        self._quotes = quotes

    async def list_services(
        self, machine_id: str | None, filters: dict[str, str | None], cursor: str | None, limit: int
    ) -> dict[str, Any]:
        page = await self._listings.page(machine_id, **filters, cursor=cursor, limit=limit)
        services = [views.brief(service) for service in readable(wire.Service, page.items)]
        fit = len(fitting(services))
        if fit < min(len(services), limit):  # only the market can give a shorter page's cursor
            return await self.list_services(machine_id, filters, cursor, fit)
        return without_none({"services": services, "next_cursor": page.next_cursor or None})

    async def describe(self, machine_id: str | None, service_id: str) -> dict[str, Any]:
        service = await self._listings.service(service_id, machine_id, fresh=True)
        ordered = [name for name in service.operation_names if not wire.is_direct_read(service, name)]
        if not ordered or not wire.is_id(ordered[0]):
            return views.in_full(service)
        (quote,) = await self._quotes.of_listings([(service, ordered[0])], None, machine_id)
        return views.in_full(service) | {name: quote[name] for name in _FROM_THE_QUOTE if name in quote}

    async def read(
        self,
        machine_id: str | None,
        service_id: str,
        operation: str,
        given: dict[str, Any],
        offset: int,
        *,
        skip_input_check: bool = False,
    ) -> dict[str, Any]:
        context, machine = self._context, self._client.choose_machine(machine_id)
        pairing = await self._sessions.active(machine)
        service = await self._listings.service(service_id, machine)
        if service.is_device and not wire.is_direct_read(service, operation):
            raise PairwardenError(
                "INVALID_ARGUMENTS",
                "That operation acts on a device or subscribes to it, and read_service only reads.",
                next_step="Call place_order with the same service_id, operation and input.",
            )
        limits = [*owner_limits(context.name, context.settings), pairing.limit(context.name)]
        rules.check_service(limits, service.skill_key, service_id)
        check_provider(context.settings, service)
        if not skip_input_check:
            check_input(service.contract(operation), given)
        body = {
            "machineId": machine,
            "agentPairingId": pairing.pairing_id,
            "operation": operation,
            "input": given,
            "providerCredentials": provider_credentials(context.settings, service.service_type),
        }
        path = route("market", "services", service_id, "execute")
        with Intake(context, enveloped=True) as intake:
            reply = await with_retries(lambda: self._sessions.call(pairing, path, body, download=intake.download()))
            outcome = await outcome_of(parse(wire.Executed, reply).execution, intake, paid=False)
        shown = await show(context, outcome, offset, "call read_service again")
        return {"service_id": service.id, "operation": operation, **shown}


async def outcome_of(execution: wire.Execution, intake: Intake, *, paid: bool) -> Outcome:
    """A result or a hand-off. Raises for a failure, which arrives inside an HTTP 200."""
    outcome = execution.outcome
    if outcome is not None and (outcome.status in ("failed", "error", "cancelled") or outcome.error_code):
        raise failure_in(quoted(outcome.error_code, 80), outcome.error_message, quoted(outcome.external_ref, 200))
    if execution.handoff is not None:
        return Outcome(handoff=describe_handoff(execution.handoff))
    if outcome is None:
        raise ReplyLost("UPSTREAM_UNAVAILABLE", "The market's reply has neither an outcome nor a hand-off.")
    return replace(await intake.keep(outcome.result, paid=paid), external_ref=quoted(outcome.external_ref, 200))

"""The assumptions about orders. Each method says what it saw, or raises."""

from decimal import Decimal
from typing import Any

from pairwarden.budget.policy import Policy
from pairwarden.connections.replies import objects_in
from pairwarden.errors import PairwardenError, ServiceRefusal
from pairwarden.market import wire
from pairwarden.market.client import item, parse
from pairwarden.market.orders.terms import x402_challenge
from pairwarden.owner.market_check.assumptions import Broken, NotChecked
from pairwarden.owner.market_check.trial_pairing import TrialPairing
from pairwarden.text import quoted

# Services of other types store, compute or act, even when they are free.
ONLY_LOOK_UP = ("oracle.price-feed", "data.location")
ROOMY = Decimal(1000)


class FreeOrder:
    def __init__(self, pairing: TrialPairing, services: list[wire.Service]) -> None:
        self._pairing = pairing
        free = (each for each in services if each.payment and not each.payment.required)
        self._service = next((each for each in free if each.service_type in ONLY_LOOK_UP and _example(each)), None)
        self._order: wire.Order | None = None

    async def echoed_input(self) -> str:
        if self._service is None:
            raise NotChecked("No free service that only looks something up has an example to order.")
        self._order = await _create(self._pairing, self._service)
        if self._order.input != _example(self._service)[1]:
            raise Broken(f"The order of {self._service.id} shows {'none' if self._order.input is None else 'another'}.")
        return f"{self._service.id} was ordered, for free."

    async def second_execute(self) -> str:
        if self._service is None or self._order is None:
            raise NotChecked("No free order was made.")
        path, body = ("orders", self._order.id), {"input": _example(self._service)[1]}
        first = parse(wire.Executed, await self._pairing.post(*path, "execute", body=body)).execution
        if first.outcome is None or first.outcome.error_code or first.outcome.status == "failed":
            raise NotChecked(f"{self._service.id} gave no result.")
        try:
            second = parse(wire.Executed, await self._pairing.post(*path, "execute", body=body)).execution
        finally:
            await self._pairing.post(*path, "confirm", body={})
        if second != first:
            raise Broken("The second result differs, so the order may have run twice.")
        return "It did, and the order was confirmed."


class UnpaidOrder:
    """It asks for the payment terms, and stops there."""

    def __init__(self, pairing: TrialPairing, services: list[wire.Service]) -> None:
        self._pairing = pairing
        fitting = (each for each in services if _price(each) and _example(each) and not each.is_device)
        self._service = min(fitting, key=_price, default=None)
        self._order: wire.Order | None = None
        self._offers: list[dict[str, Any]] | None = None

    async def usd_admits_usdc(self) -> str:
        if self._service is None:
            raise NotChecked("No service has a fixed price in USDC by x402, and an example to order.")
        await self._limit_to(ROOMY)
        self._order = await _create(self._pairing, self._service)
        return f"{self._service.id} was ordered as {self._order.id}, and not paid."

    async def x402_terms(self) -> str:
        if self._order is None:
            raise NotChecked("No paid order was made.")
        reply = await self._pairing.post("orders", self._order.id, "payment-intent", body={"rail": {"type": "x402"}})
        self._offers = objects_in(x402_challenge(item(wire.Payment, reply).rail).get("accepts"))
        return "They were read, and nothing was signed."

    async def x402_payee(self) -> str:
        if self._service is None or self._offers is None:
            raise NotChecked("No terms were read.")
        if (listed := self._service.payment.payee_address if self._service.payment else None) is None:
            return "The listing names none, so any is accepted."
        named = [str(offer.get("payTo")) for offer in self._offers]
        if listed.lower() not in map(str.lower, named):
            raise Broken(f"The listing names {quoted(listed, 80)}, and the terms {quoted(', '.join(named), 200)}.")
        return "They do."

    async def unpaid_order(self) -> str:
        if self._service is None or self._order is None:
            raise NotChecked("No paid order was made.")
        await self._limit_to(_price(self._service) * Decimal("1.5"))
        try:
            second = await _create(self._pairing, self._service)
        except ServiceRefusal as error:
            if error.code == "AGENT_DAILY_LIMIT_EXCEEDED":
                raise Broken("With room for one order, a second was refused, though nothing is paid.") from None
            raise
        return f"With room for one order, a second was accepted as {second.id}."

    async def _limit_to(self, daily: Decimal) -> None:
        try:
            await self._pairing.set_policy(Policy(per_transaction_limit=ROOMY, daily_spend_limit=daily, currency="USD"))
            await self._pairing.rotate()
        except PairwardenError as error:
            raise NotChecked(f"The policy could not be set. {error.message}") from None


async def _create(pairing: TrialPairing, service: wire.Service) -> wire.Order:
    operation, given = _example(service)
    body = pairing.naming_itself(serviceId=service.id, operation=operation, input=given)
    return item(wire.Order, await pairing.post("orders", body=body))


def _example(service: wire.Service) -> tuple[Any, ...]:
    """An operation and its input, or nothing."""
    if service.execution_mode == "external-handoff":
        return ()
    examples = ((each.operation, each.example_input) for each in service.operation_contracts)
    return next(((name, given) for name, given in examples if isinstance(given, dict) and given), ())


def _price(service: wire.Service) -> Decimal:
    """0 unless it is fixed, in USDC and paid by x402."""
    pricing, payment = service.pricing, service.payment
    if pricing is None or payment is None or pricing.mode != "fixed" or payment.rail != "x402":
        return Decimal(0)
    return (pricing.per_order or Decimal(0)) if (pricing.currency or "").upper() == "USDC" else Decimal(0)

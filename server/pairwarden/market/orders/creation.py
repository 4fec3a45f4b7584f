"""Creating an order, or finding the one whose reply was lost.

The market has no idempotency key, so a lost order is known only by what it shows. Two purchases may match the
same order; whichever claims it in the store first has it, and the other takes the one that is left.
"""

from typing import Any

from pairwarden.budget import approvals
from pairwarden.context import AgentContext
from pairwarden.errors import NeverSent, ServiceRefusal
from pairwarden.market import wire
from pairwarden.market.catalogue.quotes import KeptQuote, Quotes
from pairwarden.market.client import MarketClient, item
from pairwarden.market.pairing.pairing_records import PairingRecord
from pairwarden.market.pairing.sessions import Sessions
from pairwarden.payments.terms import Quoted
from pairwarden.purchases.attempt import Attempt
from pairwarden.purchases.records import FIRST_STEP, Purchase

CREATING, CREATED = "creating", "created"
NOT_EXECUTED = ("created", "payment_pending", "ready")


class OrderCreation:
    def __init__(self, context: AgentContext, client: MarketClient, sessions: Sessions, quotes: Quotes) -> None:
        self._context = context
        self._client = client
        self._sessions = sessions
        self._quotes = quotes

    async def create_or_find(self, attempt: Attempt) -> tuple[wire.Order, bool]:
        """The purchase's order, and whether it was created just now."""
        pairing = await self._sessions.active(attempt.purchase.intent.machine_id or "")
        if attempt.purchase.step == CREATING and (found := await self._find_unclaimed(attempt, pairing)):
            return found, False
        try:
            order = await self._send(attempt, pairing)
        except ServiceRefusal as error:
            if error.code != "QUOTE_EXPIRED" or not await self._quote_again(attempt, pairing):
                raise
            order = await self._send(attempt, pairing)
        if await attempt.claim(CREATED, order.id):
            return order, True
        if found := await self._find_unclaimed(attempt, pairing):
            return found, False
        raise NeverSent("UPSTREAM_UNAVAILABLE", "The market answered with an order of another purchase.")

    async def _send(self, attempt: Attempt, pairing: PairingRecord) -> wire.Order:
        purchase, kept = attempt.purchase, kept_quote(attempt.purchase)
        budget = {"max": wire.number(purchase.amount), "currency": purchase.intent.currency}
        if purchase.intent.price is not None:
            budget["amount"] = budget["max"]
        body = {
            "machineId": kept.machine_id,
            "agentPairingId": pairing.pairing_id,
            "serviceId": kept.quote.service_id,
            "searchId": kept.search_id,
            "quoteId": kept.quote.id,
            "operation": kept.quote.operation,
            "input": _input(purchase),
            "budget": budget if purchase.amount else None,
            "providerCredentials": self._context.settings.market.provider_credentials or None,
        }
        await attempt.step(CREATING, sent_quote_id=kept.quote.id)
        try:
            return item(wire.Order, await self._sessions.call(pairing, "/market/orders", body))
        except ServiceRefusal:
            await attempt.step(FIRST_STEP)  # there is nothing to look for
            raise

    async def _find_unclaimed(self, attempt: Attempt, pairing: PairingRecord) -> wire.Order | None:
        purchase = attempt.purchase
        wanted = (pairing.pairing_id, purchase.intent.seller_id, purchase.intent.operation)
        async for order in self._client.pages(wire.Order, "/market/orders", machineId=pairing.machine_id):
            same = (
                (order.agent_pairing_id, order.service_id, order.operation) == wanted
                and order.quote_id in (None, purchase.progress.get("sent_quote_id"))
                # An order is executed with our input again, except a device's: that one must show it.
                and (order.input == _input(purchase) or (order.input is None and not purchase.intent.physical))
            )
            if same and order.status in NOT_EXECUTED and await attempt.claim(CREATED, order.id):
                return order
        return None

    async def _quote_again(self, attempt: Attempt, pairing: PairingRecord) -> bool:
        """An approval outlives its quote, as long as the price has not risen."""
        purchase, old = attempt.purchase, kept_quote(attempt.purchase)
        if not await self._context.store.read(lambda tx: approvals.used_for(tx, purchase.id)):
            return False
        for fresh in await self._quotes.ask(pairing, old.search):
            if (fresh.quote.service_id, fresh.quote.operation) == (old.quote.service_id, old.quote.operation):
                if (price := fresh.intent(self._context.settings, {}).price) is not None:
                    Quoted(purchase.intent.price).check_amount(price)
                await attempt.step(FIRST_STEP, quote=fresh.model_dump(mode="json"))
                return True
        return False


def kept_quote(purchase: Purchase) -> KeptQuote:
    """The quote to order: the one asked for, or its replacement."""
    return KeptQuote(**purchase.progress.get("quote") or purchase.intent.plan["quote"])


def _input(purchase: Purchase) -> dict[str, Any]:
    """A device action gets its command id from the purchase, so every send of it carries the same one."""
    given = purchase.intent.input
    return {"commandId": purchase.id, **given} if purchase.intent.physical else given

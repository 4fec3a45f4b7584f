"""The steps of a market order: create, pay, execute, confirm.

The market has no idempotency key and no cancel. So an order that is taken up again is first read,
or found among the machine's orders.
"""

from contextlib import suppress
from typing import Any

from pairwarden.budget.limits import Limit
from pairwarden.context import AgentContext
from pairwarden.errors import PairwardenError, ServiceRefusal
from pairwarden.market import wire
from pairwarden.market.catalogue.contracts import check_input
from pairwarden.market.catalogue.quotes import Quotes
from pairwarden.market.catalogue.services import Catalogue
from pairwarden.market.client import MarketClient, parse, route
from pairwarden.market.orders.creation import NOT_EXECUTED, OrderCreation
from pairwarden.market.orders.details import OrderDetails, in_escrow
from pairwarden.market.orders.execution import OrderExecution
from pairwarden.market.orders.payment import OrderPayments
from pairwarden.market.pairing import pairing_records
from pairwarden.market.pairing.sessions import Sessions
from pairwarden.market.refusals import POLICY_CODES
from pairwarden.purchases.attempt import Attempt
from pairwarden.purchases.intent import Intent
from pairwarden.purchases.machine import Stage
from pairwarden.purchases.purchase import Details, Purchase
from pairwarden.store.transaction import Transaction
from pairwarden.text import amount_text, optional_amount_text, result_page

_RULES = {"AGENT_SPEND_LIMIT_EXCEEDED": "per_transaction_limit", "AGENT_DAILY_LIMIT_EXCEEDED": "daily_spend_limit"}


class OrderSteps:
    def __init__(
        self,
        context: AgentContext,
        client: MarketClient,
        sessions: Sessions,
        catalogue: Catalogue,
        quotes: Quotes,
        payments: OrderPayments,
    ) -> None:
        self._context = context
        self._client = client
        self._sessions = sessions
        self._catalogue = catalogue
        self._payments = payments
        self._creation = OrderCreation(context, client, sessions, quotes)
        self._execution = OrderExecution(context, client, sessions, payments)

    def limits(self, tx: Transaction, intent: Intent) -> list[Limit]:
        record = pairing_records.load(tx, self._context.name, intent.machine_id or "")
        return [self._sessions.require_paired(record).limit(self._context.name)]

    async def prepare(self, intent: Intent, details: Details) -> None:
        assert isinstance(details, OrderDetails)
        kept = details.quote
        await self._sessions.active(kept.machine_id)
        service = await self._catalogue.service(intent.seller_id, kept.machine_id)
        if wire.acts_on_device(service.service_type, intent.operation) and not intent.physical:
            message = "This quote did not show that it acts on a device."
            raise PairwardenError("PRICE_CHANGED", message, next_step="Call search_market again.")
        check_input(service.contract(intent.operation), intent.input, ["commandId"] if intent.physical else [])
        await self._payments.check_before_ordering(kept.quote.payment, intent.price)

    async def advance(self, attempt: Attempt) -> None:
        try:
            await self._advance(attempt)
        except ServiceRefusal as error:
            if error.code in POLICY_CODES and not attempt.purchase.committed:
                raise await self._explain_limit(attempt, error) from None
            if error.code == "PAYMENT_REQUIRED":
                raise await self._payments.explain_refusal(attempt, error) from None
            raise

    async def present(self, purchase: Purchase, offset: int) -> dict[str, Any]:
        handle, outcome = purchase.remote_id or purchase.id, purchase.outcome
        fields: dict[str, Any] = {
            "order_id": handle,
            "purchase_id": purchase.id,
            "service_id": purchase.intent.seller_id,
        }
        if outcome is None:
            next_step = f"It goes on by itself. Call get_order with order_id {purchase.id}; do not order again."
            return fields | {"status": "pending", "step": purchase.step, "next_step": next_step}
        if "handoff" in outcome:
            next_step = "This service is completed outside the market. Show the hand-off to the user."
            return fields | {"status": "handoff", "paid": purchase.paid, **outcome, "next_step": next_step}
        fields |= {"status": OrderDetails.of(purchase).status, "paid": purchase.paid}
        if fields["status"] == "delivered":
            fields["next_step"] = "The order is open. Check the result, then call confirm_order or dispute_order."
        return fields | result_page(outcome["result"], offset, "call get_order")

    async def _advance(self, attempt: Attempt) -> None:
        if attempt.purchase.remote_id is None:
            order, is_new = await self._creation.create_or_find(attempt)
            reading = wire.OrderReading(item=order)
        else:
            reading, is_new = await self._execution.read(attempt.purchase), False
        order = reading.item
        if attempt.purchase.outcome is None:
            if order.status in NOT_EXECUTED and order.payment.required and attempt.purchase.stage is not Stage.ACTING:
                await self._payments.pay(attempt, order, is_new=is_new)
            await attempt.deliver(await self._execution.outcome(attempt, reading))
        await self._confirm(attempt, order)

    async def _confirm(self, attempt: Attempt, order: wire.Order) -> None:
        purchase = attempt.purchase
        if "handoff" in (purchase.outcome or {}) or OrderDetails.of(purchase).keep_open or in_escrow(purchase):
            return
        if order.status not in ("confirmed", "disputed"):
            pairing = await self._sessions.active(order.machine_id)
            reply = await self._sessions.call(pairing, route("market", "orders", order.id, "confirm"), {})
            order = parse(wire.Closed, reply).order
        attempt.note("closing", OrderDetails.of(purchase).changed(status=order.status))

    async def _explain_limit(self, attempt: Attempt, error: ServiceRefusal) -> PairwardenError:
        """The market sends no figures. Add those that we know, and invent none."""
        intent = attempt.purchase.intent
        error.details["enforced_by"] = "market"
        with suppress(PairwardenError):  # the refusal stands, with or without its figures
            policy = (await self._sessions.refresh(intent.machine_id or "")).policy
            if (ours := await attempt.refusal_by_limits()) and ours.code == error.code:
                ours.details["enforced_by"] = "market"
                return ours
            if rule := _RULES.get(error.code):
                error.details |= {"rule": rule, "currency": policy.currency or "USD"}
                if intent.price is not None:
                    error.details["requested"] = amount_text(intent.price)
                if limit := optional_amount_text(getattr(policy, rule)):
                    error.details["limit"] = limit
        error.message += " The market's own records say so, and ours do not show why."
        return error

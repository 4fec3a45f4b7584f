"""The steps of a market order: create, pay, execute, confirm.

The market has no idempotency key and no cancel. So each step is written down before it is sent, and
an order that is taken up again is first read, or found among the machine's orders.
"""

from typing import Any

import anyio

from pairwarden.budget import approvals
from pairwarden.budget.limits import Limit
from pairwarden.context import AgentContext
from pairwarden.errors import NeverSent, PairwardenError, ServiceRefusal
from pairwarden.market import pairing_records, wire
from pairwarden.market.catalogue import Catalogue, describe_handoff, outcome_of
from pairwarden.market.client import MarketClient, item, parse, route
from pairwarden.market.contracts import check_input
from pairwarden.market.order_payment import PAYING, OrderPayments, in_escrow
from pairwarden.market.pairing_records import PairingRecord
from pairwarden.market.quotes import KeptQuote, Quotes
from pairwarden.market.refusals import MAY_STILL_ACT, POLICY_CODES, failure_in
from pairwarden.market.sessions import Sessions
from pairwarden.payments.terms import Quoted
from pairwarden.payments.witness import fate_of
from pairwarden.payments.x402 import Authorization
from pairwarden.purchases.attempt import Attempt
from pairwarden.purchases.records import FIRST_STEP, Intent, Purchase
from pairwarden.store.transaction import Transaction
from pairwarden.text import amount_text, optional_amount_text, result_page

CREATING, CREATED, EXECUTING = "creating", "created", "executing"
EXECUTE_SECONDS = 300.0

_UNPAID = ("created", "payment_pending", "ready")
_DELIVERED = ("delivered", "confirmed", "handoff", "disputed")
_DEAD = ("failed", "cancelled")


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
        self._quotes = quotes
        self._payments = payments

    def limits(self, tx: Transaction, intent: Intent) -> list[Limit]:
        record = pairing_records.load(tx, self._context.name, intent.machine_id or "")
        return [self._sessions.require_paired(record).limit(self._context.name)]

    async def prepare(self, intent: Intent) -> None:
        kept = KeptQuote(**intent.plan["quote"])
        await self._sessions.active(kept.machine_id)
        service = await self._catalogue.service(intent.seller_id, kept.machine_id)
        if wire.acts_on_device(service.service_type, intent.operation) and not intent.physical:
            message = "This quote did not show that it acts on a device."
            raise PairwardenError("PRICE_CHANGED", message, next_step="Call search_market again.")
        check_input(service.contract(intent.operation), intent.input, ["commandId"] if intent.physical else [])
        await self._payments.check_before_ordering(kept.quote.payment, intent.price)

    async def advance(self, attempt: Attempt) -> None:
        is_new = attempt.purchase.remote_id is None
        reading = wire.OrderReading(item=await self._create(attempt)) if is_new else await self._read(attempt)
        order = reading.item
        if attempt.purchase.outcome is None:
            if order.status in _UNPAID and order.payment.required and attempt.purchase.step in (CREATED, PAYING):
                await self._payments.pay(attempt, order, _kept(attempt.purchase).quote, is_new=is_new)
            await attempt.deliver(await self._outcome(attempt, reading))
        await self._confirm(attempt, order)

    def present(self, purchase: Purchase, offset: int) -> dict[str, Any]:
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
        fields |= {"status": purchase.progress.get("status", "delivered"), "paid": purchase.paid}
        if fields["status"] == "delivered":
            fields["next_step"] = "The order is open. Check the result, then call confirm_order or dispute_order."
        return fields | result_page(outcome["result"], offset, "call get_order")

    async def _read(self, attempt: Attempt) -> wire.OrderReading:
        """Waits while the market is still working on it."""
        path, deadline = (
            route("market", "orders", attempt.purchase.remote_id or ""),
            anyio.current_time() + EXECUTE_SECONDS,
        )
        pause = 0.2
        while (reading := parse(wire.OrderReading, await self._client.read(path))).item.status == "executing":
            if attempt.purchase.intent.physical:
                break  # sending the same command id again is how its state is asked for
            if anyio.current_time() > deadline:
                raise PairwardenError("OUTCOME_UNKNOWN", "The market is still working on this order.")
            await anyio.sleep(pause := min(pause * 2, 5))
        return reading

    async def _create(self, attempt: Attempt) -> wire.Order:
        pairing = await self._sessions.active(attempt.purchase.intent.machine_id or "")
        while True:
            if attempt.purchase.step == CREATING and (found := await self._find_unclaimed(attempt, pairing)):
                return found
            await attempt.step(CREATING)
            try:
                order = item(
                    wire.Order,
                    await self._sessions.call(pairing, "/market/orders", self._order_body(attempt, pairing)),
                )
            except ServiceRefusal as error:
                await attempt.step(FIRST_STEP)
                if error.code in POLICY_CODES:
                    raise await self._explain(attempt, error) from None
                if error.code != "QUOTE_EXPIRED" or not await self._quote_again(attempt, pairing):
                    raise
                continue
            # A twin purchase that lost its own reply may have claimed this order; then its order is ours.
            if await attempt.claim(CREATED, order.id):
                return order
            if found := await self._find_unclaimed(attempt, pairing):
                return found
            raise NeverSent("UPSTREAM_UNAVAILABLE", "The market answered with an order of another purchase.")

    def _order_body(self, attempt: Attempt, pairing: PairingRecord) -> dict[str, Any]:
        purchase, kept = attempt.purchase, _kept(attempt.purchase)
        budget = {"max": wire.number(purchase.amount), "currency": purchase.intent.currency}
        if purchase.intent.price is not None:
            budget["amount"] = budget["max"]
        return {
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

    async def _find_unclaimed(self, attempt: Attempt, pairing: PairingRecord) -> wire.Order | None:
        quote, given = _kept(attempt.purchase).quote, _input(attempt.purchase)
        async for order in self._client.pages(wire.Order, "/market/orders", machineId=pairing.machine_id):
            same = (
                (order.agent_pairing_id, order.service_id, order.operation)
                == (pairing.pairing_id, quote.service_id, quote.operation)
                and order.quote_id in (None, quote.id)
                # An order is executed with our input again, except a device's: that one must show it.
                and (order.input == given or (order.input is None and not attempt.purchase.intent.physical))
            )
            if same and order.status in _UNPAID and await attempt.claim(CREATED, order.id):
                return order
        return None

    async def _quote_again(self, attempt: Attempt, pairing: PairingRecord) -> bool:
        """An approval outlives its quote, as long as the price has not risen."""
        purchase, old = attempt.purchase, _kept(attempt.purchase)
        approved = await self._context.store.read(lambda tx: approvals.used_for(tx, purchase.id))
        if not approved or purchase.progress.get("quoted_at", 0) >= purchase.asked_at:
            return False
        for fresh in await self._quotes.ask(pairing, old.search):
            if (fresh.quote.service_id, fresh.quote.operation) == (old.quote.service_id, old.quote.operation):
                if (price := fresh.intent(self._context.settings, {}).price) is not None:
                    Quoted(purchase.intent.price).check_amount(price)
                await attempt.step(FIRST_STEP, quote=fresh.model_dump(mode="json"), quoted_at=purchase.asked_at)
                return True
        return False

    async def _explain(self, attempt: Attempt, error: ServiceRefusal) -> PairwardenError:
        """The market sends no figures. Add those that we know, and invent none."""
        purchase = attempt.purchase
        policy = (await self._sessions.refresh(purchase.intent.machine_id or "")).policy
        rule = {
            "AGENT_SPEND_LIMIT_EXCEEDED": "per_transaction_limit",
            "AGENT_DAILY_LIMIT_EXCEEDED": "daily_spend_limit",
        }.get(error.code)
        try:
            await attempt.agree(purchase.amount, {})
        except PairwardenError as explained:
            if explained.code == error.code:
                explained.details["enforced_by"] = "market"
                return explained
        error.details["enforced_by"] = "market"
        if rule is not None:
            error.details |= {
                "rule": rule,
                "requested": amount_text(purchase.amount),
                "currency": policy.currency or "USD",
            }
            if limit := optional_amount_text(getattr(policy, rule)):
                error.details["limit"] = limit
        error.message += " The market's own records say so, and ours do not show why."
        return error

    async def _outcome(self, attempt: Attempt, reading: wire.OrderReading) -> dict[str, Any]:
        order, execution = reading.item, reading.execution
        if order.status == "handoff" and order.handoff is not None:
            return {"handoff": describe_handoff(order.handoff)}
        try:
            if execution is not None and order.status in _DELIVERED + _DEAD:
                return outcome_of(execution)
            if order.status in _DEAD:
                raise failure_in(None, order.error_message)
            return outcome_of(await self._execute(attempt, order))
        except ServiceRefusal as error:
            if error.code == "ORDER_FAILED" or error.code == "ONEM2M_ACTION_REJECTED":
                await self._end_failed_order(attempt, order, error)
            if order.status in _DELIVERED and error.retry != "after_owner":
                await attempt.give_up(PairwardenError("RESULT_LOST", _result_lost(attempt.purchase)))
            raise self._client.blame_clock(error) if error.code == "PAYMENT_REQUIRED" else error from None

    async def _execute(self, attempt: Attempt, order: wire.Order) -> wire.Execution:
        purchase, payment = attempt.purchase, await attempt.payment()
        physical, first_send = purchase.intent.physical, not purchase.committed
        if physical and not attempt.still_wanted:
            raise PairwardenError("OUTCOME_UNKNOWN", "The action was asked for too long ago to send it unasked.")
        body: dict[str, Any] = {} if physical else {"input": purchase.intent.input}
        if isinstance(payment, Authorization):
            body["payment"] = {"paymentSignature": payment.header}
        pairing = await self._sessions.active(order.machine_id)
        await attempt.step(EXECUTING, committed=purchase.committed or physical)
        try:
            reply = await self._sessions.call(
                pairing, route("market", "orders", order.id, "execute"), body, timeout=EXECUTE_SECONDS
            )
        except PairwardenError as error:
            turned_away = isinstance(error, NeverSent | ServiceRefusal) or error.code == "FROZEN"
            if physical and first_send and turned_away and error.code not in MAY_STILL_ACT:
                await attempt.step(EXECUTING, committed=False)
            raise
        return parse(wire.Executed, reply).execution

    async def _end_failed_order(self, attempt: Attempt, order: wire.Order, error: PairwardenError) -> None:
        """Returns, leaving the hold, if an x402 payment is out and nothing shows that it was cashed."""
        payment = await attempt.payment()
        if isinstance(payment, Authorization) and attempt.purchase.money == "held":
            fate = await fate_of(self._context, payment)
            if fate == "unknown" and (recorded := await self._payments.read(order.id)) and recorded.accepted:
                fate = "used"
            if fate != "used":
                return
        await attempt.give_up(error, nothing_moved=None if attempt.purchase.amount else "seller")

    async def _confirm(self, attempt: Attempt, order: wire.Order) -> None:
        purchase = attempt.purchase
        if "handoff" in (purchase.outcome or {}) or purchase.intent.plan["keep_open"] or in_escrow(purchase):
            return
        if order.status not in ("confirmed", "disputed"):
            pairing = await self._sessions.active(order.machine_id)
            reply = await self._sessions.call(pairing, route("market", "orders", order.id, "confirm"), {})
            order = parse(wire.Closed, reply).order
        await attempt.step("closing", status=order.status)


def _kept(purchase: Purchase) -> KeptQuote:
    return KeptQuote(**purchase.progress.get("quote") or purchase.intent.plan["quote"])


def _input(purchase: Purchase) -> dict[str, Any]:
    """A device action gets its command id from the purchase, so every send of it carries the same one."""
    given = purchase.intent.input
    return {"commandId": purchase.id, **given} if purchase.intent.physical else given


def _result_lost(purchase: Purchase) -> str:
    paid = "paid and " if purchase.committed and purchase.amount else ""
    return f"The order was {paid}delivered, but its result was lost on the way and the market will not send it again."

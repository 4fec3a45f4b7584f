"""Executing a paid or free order, and judging what its failure means for the money."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from typing import Any

import anyio

from pairwarden.context import AgentContext
from pairwarden.errors import CHECK_INPUT, NeverSent, PairwardenError, ReplyLost, ServiceRefusal
from pairwarden.http import Download
from pairwarden.market import wire
from pairwarden.market.catalogue.services import outcome_of
from pairwarden.market.catalogue.views import describe_handoff
from pairwarden.market.client import MarketClient, parse, route
from pairwarden.market.orders import orphans
from pairwarden.market.orders.details import OrderDetails
from pairwarden.market.orders.payment import OrderPayments
from pairwarden.market.pairing.sessions import NoNewToken, Sessions
from pairwarden.market.refusals import MAY_STILL_ACT, PAIRING_CODES, failure_in
from pairwarden.payments.method import PaymentHeader
from pairwarden.payments.status import Doubt, PaymentStatus
from pairwarden.purchases.admission import check_lists
from pairwarden.purchases.attempt import Attempt
from pairwarden.purchases.purchase import Purchase
from pairwarden.results import Intake, Outcome, too_large

EXECUTE_SECONDS = 300.0

_DELIVERED = ("delivered", "confirmed", "handoff", "disputed")
_DEAD = ("failed", "cancelled")
_FINAL_FAILURES = ("ORDER_FAILED", "ONEM2M_ACTION_REJECTED")


class OrderExecution:
    def __init__(
        self, context: AgentContext, client: MarketClient, sessions: Sessions, payments: OrderPayments
    ) -> None:
        self._context = context
        self._client = client
        self._sessions = sessions
        self._payments = payments

    async def read(self, purchase: Purchase) -> wire.OrderReading:
        """Waits while the market is still working on it."""
        pause, deadline = 0.2, anyio.current_time() + EXECUTE_SECONDS
        while (reading := await self._read_once(purchase)).item.status == "executing":
            if purchase.intent.physical:
                break  # sending the same command id again is how its state is asked for
            if anyio.current_time() > deadline:
                raise PairwardenError("OUTCOME_UNKNOWN", "The market is still working on this order.")
            await anyio.sleep(pause := min(pause * 2, 5))
        return reading

    async def outcome(self, attempt: Attempt, reading: wire.OrderReading) -> Outcome:
        with Intake(self._context, enveloped=True, waits_for_room=True) as intake:
            return await self._outcome(attempt, reading, intake)

    @asynccontextmanager
    async def ending_if_revoked(self, attempt: Attempt, reading: wire.OrderReading) -> AsyncIterator[None]:
        """Only the pairing that made an order can execute it, so a revocation ends a purchase that it catches."""
        if attempt.purchase.committed and reading.execution is None:
            await self._end_if_revoked(attempt, reading.item)
        try:
            yield
        except PairwardenError as error:
            if error.code == "AGENT_PAIRING_INACTIVE" and attempt.purchase.committed and not attempt.purchase.finished:
                await self._end_if_revoked(attempt, reading.item)
            raise

    async def _end_if_revoked(self, attempt: Attempt, order: wire.Order) -> None:
        pairing = await self._sessions.load(order.machine_id)
        is_revoked = pairing is not None and (pairing.is_gone or pairing.pairing_id != order.agent_pairing_id)
        if not is_revoked or order.status in (*_DEAD, "handoff"):
            return
        await attempt.stop_sending()
        await attempt.write(lambda tx, purchase: orphans.tell_owner(tx, self._context.settings, purchase))
        self._context.send_notifications()
        if not await self._money_is_accounted_for(attempt, order, has_run=order.status in _DELIVERED):
            raise orphans.undeliverable(attempt.purchase)
        await attempt.give_up(orphans.lost(attempt.purchase))

    async def _outcome(self, attempt: Attempt, reading: wire.OrderReading, intake: Intake) -> Outcome:
        order, execution, paid = reading.item, reading.execution, attempt.purchase.costs
        if order.status == "handoff" and order.handoff is not None:
            return Outcome(handoff=describe_handoff(order.handoff))
        try:
            if execution is not None and order.status in _DELIVERED + _DEAD:
                return await outcome_of(execution, intake, paid=paid)
            if order.status in _DEAD:
                raise failure_in(None, order.error_message)
            return await outcome_of(await self._execute(attempt, order, intake.download()), intake, paid=paid)
        except ReplyLost as error:
            if error.code == "REPLY_TOO_LARGE":
                await attempt.give_up(too_large(error, paid=paid))
            raise
        except ServiceRefusal as error:
            if error.code == "PAYMENT_REQUIRED" and order.handoff is not None and not attempt.purchase.committed:
                return Outcome(handoff=describe_handoff(order.handoff))  # it names no amount that could be paid
            if error.code == "ORDER_FAILED" and attempt.purchase.committed and attempt.purchase.costs:
                error.next_step = (
                    f"{CHECK_INPUT} The owner can ask for the money back with "
                    f"`pairwarden orders refund {attempt.purchase.id}`. To try again, use a new idempotency_key."
                )
            if error.code in _FINAL_FAILURES and await self._money_is_accounted_for(attempt, order):
                await attempt.give_up(error)
            if order.status in _DELIVERED and not attempt.purchase.finished and _is_final_word_on_order(error):
                await self._note_transaction(attempt, order)
                await attempt.give_up(_result_lost(attempt.purchase))
            raise

    async def _read_once(self, purchase: Purchase) -> wire.OrderReading:
        """Only to its agent does the market show the saved result of a device's order."""
        path, kept = route("market", "orders", purchase.remote_id or ""), OrderDetails.of(purchase).quote
        if kept.is_device:
            try:
                return parse(wire.OrderReading, await self._sessions.read_if_paired(kept.machine_id, path))
            except ServiceRefusal as error:
                if error.code != "NOT_FOUND":  # as it is, to a later pairing's token
                    raise
        return parse(wire.OrderReading, await self._client.read(path))

    async def _execute(self, attempt: Attempt, order: wire.Order, download: Download) -> wire.Execution:
        purchase, shown = attempt.purchase, await attempt.present()
        physical, first_send = purchase.intent.physical, not purchase.committed
        if physical and not attempt.still_wanted:
            code = "PURCHASE_ABANDONED" if first_send else "OUTCOME_UNKNOWN"
            raise PairwardenError(code, "The action was asked for too long ago to send it unasked.")
        body: dict[str, Any] = (
            {} if OrderDetails.of(purchase).quote.is_device else {"input": purchase.intent.input or None}
        )
        if isinstance(shown, PaymentHeader):
            body["payment"] = {"paymentSignature": shown.value}
        pairing = await self._sessions.active(order.machine_id)
        if not purchase.committed:  # a free order meets no other check after it was admitted
            check_lists([pairing.limit(self._context.name)], purchase.intent)
        attempt.note("executing")
        if physical:
            await attempt.act("executing")
        elif attempt.has_unsaved_claim:
            await attempt.save()
        try:
            reply = await self._sessions.call(
                pairing,
                route("market", "orders", order.id, "execute"),
                body,
                timeout=EXECUTE_SECONDS,
                download=download,
            )
        except PairwardenError as error:
            if physical and first_send and _never_reached_the_device(error):
                await attempt.take_back()
            raise
        return parse(wire.Executed, reply).execution

    async def _money_is_accounted_for(self, attempt: Attempt, order: wire.Order, *, has_run: bool = True) -> bool:
        """False while a payment is out and nothing shows that it was taken. The hold then stays."""
        if attempt.purchase.payment_status is PaymentStatus.REQUESTED:
            return False
        if not attempt.purchase.has_unresolved_payment:
            await self._note_transaction(attempt, order)
            return True
        if (shown := await attempt.check_payment()) is not Doubt.NO_NODE:
            if shown is PaymentStatus.SETTLED:
                await self._note_transaction(attempt, order)
            return shown is PaymentStatus.SETTLED
        # With no chain to ask: a seller that ran the order has charged for it, even if it then failed.
        if order.status == "cancelled" or (recorded := await self._payments.read(order.id)) is None:
            return False
        is_paid = recorded.accepted and (has_run or recorded.transaction is not None)
        await attempt.hear_from_seller(recorded.transaction, says_paid=is_paid)
        return is_paid and isinstance(await attempt.present(), PaymentHeader)

    async def _note_transaction(self, attempt: Attempt, order: wire.Order) -> None:
        """An x402 payment's transaction is the seller's to make, and the owner needs it to ask for the money back."""
        if (payment := attempt.purchase.payment) is not None and payment.transaction is None:
            with suppress(NeverSent, ReplyLost, ServiceRefusal):
                if recorded := await self._payments.read(order.id):
                    await attempt.hear_from_seller(recorded.transaction, says_paid=False)


def _is_final_word_on_order(error: ServiceRefusal) -> bool:
    is_about_agent = isinstance(error, NoNewToken) or error.code in PAIRING_CODES
    return not is_about_agent and error.retry in ("never", "after_change")


def _never_reached_the_device(error: PairwardenError) -> bool:
    turned_away = isinstance(error, NeverSent | ServiceRefusal) or error.code in ("FROZEN", "AGENT_PAIRING_INACTIVE")
    return turned_away and error.code not in (*MAY_STILL_ACT, *_FINAL_FAILURES)


def _result_lost(purchase: Purchase) -> PairwardenError:
    paid = "paid and " if purchase.committed and purchase.amount else ""
    return PairwardenError(
        "RESULT_LOST",
        f"The order was {paid}delivered, but its result was lost on the way and the market will not send it again.",
        next_step="Tell the user, and close the order with dispute_order or confirm_order. "
        "To buy it again on purpose, order with a new idempotency_key.",
    )

"""Paying for an order on each rail, and proving it to the market."""

from dataclasses import replace
from typing import Any

from pairwarden.budget.money import Token, find_any_token
from pairwarden.context import AgentContext
from pairwarden.errors import NeverSent, PairwardenError, ServiceRefusal
from pairwarden.market import wire
from pairwarden.market.catalogue.readiness import is_our_transfer, needs_owner
from pairwarden.market.client import MarketClient, item, parse, route
from pairwarden.market.orders import terms
from pairwarden.market.orders.details import in_escrow, named_destination
from pairwarden.market.orders.refusals import ask_owner_to_pay, name_the_contract
from pairwarden.market.pairing.sessions import Sessions
from pairwarden.market.wire.proofs import caip2, transfer_proof, x402_proof
from pairwarden.payments import methods, solana_fallback, x402
from pairwarden.payments.method import PaymentHeader
from pairwarden.payments.terms import Quoted, Terms
from pairwarden.purchases.attempt import Attempt
from pairwarden.purchases.machine import Stage
from pairwarden.text import without_none

_WRONG_REFERENCE = ("VALIDATION_ERROR", "PAYMENT_TX_FAILED", "PAYMENT_TRANSFER_NOT_FOUND")


class PaidByAnother(NeverSent):
    def __init__(self) -> None:
        message = "The market shows a payment for this order that was not made here, as a second computer's would be."
        super().__init__("UPSTREAM_UNAVAILABLE", message)


class OrderPayments:
    def __init__(self, context: AgentContext, client: MarketClient, sessions: Sessions) -> None:
        self._context = context
        self._client = client
        self._sessions = sessions

    async def check_before_ordering(self, quote: wire.Quote) -> None:
        """Whatever the quote already shows cannot be paid."""
        options = quote.payment
        if options.required and not needs_owner(self._context.settings, quote):
            await self._context.keys.evm("wallet")
            if options.chain and (options.contract or options.symbol) and not quote.is_handoff:
                await solana_fallback.check_route(self._context, options.rail, terms.named_in(options, quote.price))

    async def read(self, order_id: str) -> wire.Payment | None:
        try:
            return parse(
                wire.PaymentReading, await self._client.read(route("market", "orders", order_id, "payment"))
            ).item
        except ServiceRefusal as error:
            if error.code == "NOT_FOUND":
                return None
            raise

    async def pay(self, attempt: Attempt, order: wire.Order) -> None:
        # The market may hold the proof of a payment that has lapsed since.
        signs_again = attempt.purchase.stage is Stage.OPEN and any(
            earlier.method.can_be_checked for earlier in attempt.purchase.payments
        )
        if attempt.purchase.stage is not Stage.OPEN:
            payment = await self.read(order.id)
        else:
            payment = await self._create_intent(order)  # which is idempotent, and names today's terms
            if payment.accepted and not attempt.purchase.payments:
                raise PaidByAnother
            is_free = payment.status == "not_required" or terms.is_unpriced_handoff(order, payment)
            if is_free or (payment.accepted and not signs_again):
                return await attempt.agree(None)
            await self._sessions.active(order.machine_id)  # a transfer needs no token, so nothing else would stop it
            skew = self._client.clock_skew
            await attempt.pay(await terms.read_terms(self._context, attempt.purchase, order, payment, skew))
        await attempt.send_payment()
        if payment is None or not payment.accepted or signs_again:
            await self._prove(attempt, order, payment)
        return None

    async def pay_escrow_from_wallet(self, attempt: Attempt, to: str | None) -> None:
        """On the owner's word, signs the transfer that the owner was asked to make. The steps then go on as usual.

        `to` is the address that the owner names: the escrow's, or the seller's own.
        """
        purchase, agreed = attempt.purchase, attempt.purchase.agreed
        payee = named_destination(purchase, to)
        await self._sessions.active(purchase.intent.machine_id or "")  # or the market could not be told of it
        order = item(wire.Order, await self._client.read(route("market", "orders", purchase.remote_id or "")))
        if not order.is_unpaid:
            raise PairwardenError(
                "INVALID_ARGUMENTS",
                "The market no longer waits for this order's payment. Nothing was sent.",
                next_step=f"End it with `pairwarden orders resolve {purchase.id}`.",
                details={"order_status": order.status},
            )
        destination = Quoted(agreed.amount, agreed.chain, agreed.token_address, agreed.currency, payee)
        method = methods.read_transfer(self._context, agreed.rail or "", destination, agreed.amount)
        sent_to = None if payee == agreed.pay_to else payee
        method.terms = replace(method.terms, escrow_address=agreed.escrow_address, sent_to=sent_to)
        if to is None and await method.pays_a_contract():
            raise name_the_contract(purchase)
        await method.preflight()
        await attempt.pay(method)

    async def explain_refusal(self, attempt: Attempt, error: ServiceRefusal) -> PairwardenError:
        """Names the likely cause when the market turns down a signed x402 payment."""
        payment, header = attempt.purchase.payment, await attempt.present()
        if payment is None or not isinstance(header, PaymentHeader):
            return error
        if x402.lacks_funds(error.details):
            return x402.unfunded(header, payment.terms)
        error.message = "The market did not accept the signed payment."
        if payment.method.is_short_lived:  # it has most likely just expired, and is signed again
            error.retry = "later"
            return error
        if "clock_skew_seconds" in self._client.blame_clock(error).details:
            error.retry = "after_owner"
            error.next_step = "Ask the owner to put the clocks right: until then, new payments are refused too."
        return error

    async def _create_intent(self, order: wire.Order) -> wire.Payment:
        options = order.payment
        rail = options.model_dump(by_alias=True, include=set(wire.Destination.model_fields) - {"external_url"})
        rail["type"] = options.rail
        if is_our_transfer(self._context.settings, options.rail, options.chain):
            rail["payerAddress"] = await methods.payer_on(self._context, options.chain)
        return item(wire.Payment, await self._post(order, "payment-intent", body={"rail": without_none(rail)}))

    async def _prove(self, attempt: Attempt, order: wire.Order, at_market: wire.Payment | None) -> None:
        purchase, shown = attempt.purchase, await attempt.present()
        if shown is None:
            raise ask_owner_to_pay(purchase)
        if isinstance(shown, PaymentHeader):
            await self._post(order, "payment-proof", body=x402_proof(shown, purchase.agreed, order.service_id))
            return
        agreed, named = purchase.agreed, at_market.rail if at_market else order.payment
        try:
            if in_escrow(purchase):
                lock = {"transactionHash": shown.transaction, "escrowAddress": agreed.escrow_address}
                await self._post(
                    order, "payment", "escrow-lock", body=lock | {"chain": named.chain and caip2(named.chain)}
                )
                return
            shown = replace(shown, payer=shown.payer or (at_market.rail.payer_address if at_market else None))
            wallet = shown.payer or (await self._context.keys.evm("wallet")).address
            await self._post(
                order, "payment-proof", body=transfer_proof(shown, agreed, named, wallet, self._token(agreed))
            )
        except ServiceRefusal as error:
            if purchase.payment and purchase.payment.sealed is None and error.code in _WRONG_REFERENCE:
                raise ask_owner_to_pay(purchase, refused=error) from None
            raise

    def _token(self, agreed: Terms) -> Token | None:
        try:
            token = find_any_token(self._context.settings, agreed.chain, agreed.token_address, agreed.currency)
            token.base_units(agreed.amount)
        except PairwardenError:
            return None  # a person has paid, in a token or an amount that our table does not cover
        return token

    async def _post(self, order: wire.Order, *path: str, body: dict[str, Any]) -> dict[str, Any]:
        pairing = await self._sessions.active(order.machine_id)
        return await self._sessions.call(pairing, route("market", "orders", order.id, *path), body)

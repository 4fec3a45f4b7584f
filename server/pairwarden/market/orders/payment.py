"""Paying for an order on each rail, and proving it to the market."""

from typing import Any

from pairwarden.context import AgentContext
from pairwarden.errors import PairwardenError, ServiceRefusal
from pairwarden.market import wire
from pairwarden.market.catalogue.readiness import is_our_transfer, needs_owner
from pairwarden.market.client import MarketClient, item, parse, route
from pairwarden.market.orders import terms
from pairwarden.market.orders.details import OrderDetails, in_escrow
from pairwarden.market.orders.refusals import ask_owner_to_pay
from pairwarden.market.pairing.sessions import Sessions
from pairwarden.payments import rails, solana_fallback, x402
from pairwarden.payments.solana.proof import market_proof
from pairwarden.payments.terms import Quoted, Terms
from pairwarden.payments.way import Fate, Payment, Transfer
from pairwarden.purchases.attempt import Attempt
from pairwarden.purchases.machine import Stage
from pairwarden.settings.chains import is_solana
from pairwarden.text import amount_text, without_none

_WRONG_REFERENCE = ("VALIDATION_ERROR", "PAYMENT_TX_FAILED", "PAYMENT_TRANSFER_NOT_FOUND")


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

    async def pay(self, attempt: Attempt, order: wire.Order, *, asks_for_terms: bool) -> None:
        """`asks_for_terms` is for a new order, and for one left unpaid, whose terms may have changed since."""
        # The market may hold the proof of a payment that has lapsed since.
        signs_again = attempt.purchase.stage is Stage.OPEN and attempt.purchase.signatures > 0
        payment = None if asks_for_terms else await self.read(order.id)
        if attempt.purchase.stage is Stage.OPEN:
            payment = payment or await self._create_intent(order)
            is_free = payment.status == "not_required" or terms.is_unpriced_handoff(order, payment)
            if is_free or (payment.accepted and not signs_again):
                return await attempt.agree(None)
            await self._sessions.active(order.machine_id)  # a transfer needs no token, so nothing else would stop it
            way = await terms.way_to_pay(self._context, attempt.purchase, order, payment, self._client.clock_skew)
            await attempt.pay(way)
        signed = await attempt.payment()
        if isinstance(signed, Transfer) and attempt.purchase.stage is Stage.SIGNED:
            await self._land(attempt, signed)
        if payment is None or not payment.accepted or signs_again:
            await self._prove(attempt, order, payment, signed)
        return None

    async def pay_escrow_from_wallet(self, attempt: Attempt) -> None:
        """On the owner's word, signs the transfer that the owner was asked to make. The steps then go on as usual."""
        purchase, agreed = attempt.purchase, attempt.purchase.agreed
        await self._sessions.active(purchase.intent.machine_id or "")  # or the market could not be told of it
        order = item(wire.Order, await self._client.read(route("market", "orders", purchase.remote_id or "")))
        if not order.is_unpaid:
            raise PairwardenError(
                "INVALID_ARGUMENTS",
                "The market no longer waits for this order's payment. Nothing was sent.",
                next_step=f"End it with `pairwarden orders resolve {purchase.id}`.",
                details={"order_status": order.status},
            )
        escrow = Quoted(agreed.amount, agreed.chain, agreed.token_address, agreed.currency, agreed.pay_to)
        way = rails.transfer_way(self._context, agreed.rail or "", escrow, agreed.amount)
        way.terms = way.terms.changed(escrow_address=agreed.escrow_address)
        await way.check()
        await attempt.pay(way)

    async def explain_refusal(self, attempt: Attempt, error: ServiceRefusal) -> PairwardenError:
        """Names the likely cause when the market turns down a signed x402 payment."""
        if not isinstance(signed := await attempt.payment(), x402.Authorization):
            return error
        if x402.lacks_funds(error.details) and attempt.purchase.terms:
            return x402.unfunded(signed, attempt.purchase.terms)
        error.message = "The market did not accept the signed payment."
        if signed.is_short_lived:  # it has most likely just expired, and is signed again
            error.retry = "later"
            return error
        return self._client.blame_clock(error)

    async def _create_intent(self, order: wire.Order) -> wire.Payment:
        options = order.payment
        rail = options.model_dump(by_alias=True, include=set(wire.Destination.model_fields) - {"external_url"})
        rail["type"] = options.rail
        if is_our_transfer(self._context.settings, options.rail, options.chain):
            rail["payerAddress"] = await rails.payer_on(self._context, options.chain)
        return item(wire.Payment, await self._post(order, "payment-intent", body={"rail": without_none(rail)}))

    async def _land(self, attempt: Attempt, transfer: Transfer) -> None:
        found = await transfer.land(self._context, may_send=attempt.still_wanted)
        if found.fate is Fate.USED:
            await attempt.paid("chain", found.transaction)
            return
        if found.fate is Fate.LAPSED:
            raise PairwardenError("OUTCOME_UNKNOWN", "The transfer expired before it reached the chain.")
        failure = PairwardenError(
            "ORDER_FAILED",
            "The transfer failed on chain. It cost gas, and no tokens moved.",
            next_step="Ask the owner to check the wallet and the token.",
            details={"transaction_hash": found.transaction},
        )
        await attempt.give_up(failure, nothing_moved="chain")

    async def _prove(
        self, attempt: Attempt, order: wire.Order, payment: wire.Payment | None, signed: Payment | None
    ) -> None:
        purchase = attempt.purchase
        if isinstance(signed, x402.Authorization):
            await self._post(order, "payment-proof", body={"payment": {"paymentSignature": signed.header}})
            return
        agreed = purchase.agreed
        if agreed.transaction is None:
            raise ask_owner_to_pay(purchase)
        route_paid = payment.rail if payment else order.payment
        try:
            if in_escrow(purchase):
                lock = {"transactionHash": agreed.transaction, "escrowAddress": agreed.escrow_address}
                await self._post(order, "payment", "escrow-lock", body=lock | {"chain": route_paid.chain})
                return
            payer = OrderDetails.of(purchase).payer or (payment.rail.payer_address if payment else None)
            proof = await self._transfer_proof(agreed, route_paid, signed.payer if signed else payer)
            own = signed.proof() if isinstance(signed, Transfer) else {}
            await self._post(order, "payment-proof", body=proof | own)
        except ServiceRefusal as error:
            if signed is None and error.code in _WRONG_REFERENCE:
                raise ask_owner_to_pay(purchase, refused=error) from None
            raise

    async def _transfer_proof(self, agreed: Terms, paid: wire.Destination, payer: str | None) -> dict[str, object]:
        if paid.chain and is_solana(paid.chain):
            token = {"token_mint": paid.token_mint, "token_address": paid.token_address}
            return market_proof(agreed, chain=paid.chain, payer=payer, **token)
        return {
            "verificationMode": "recorded",
            "chain": paid.chain or agreed.rail,
            "token": agreed.currency,
            "tokenAddress": agreed.token_address,
            "payerAddress": payer or (await self._context.keys.evm("wallet")).address,
            "payeeAddress": agreed.payee or agreed.rail,
            "amount": amount_text(agreed.amount),
            "transactionHash": agreed.transaction,
        }

    async def _post(self, order: wire.Order, *path: str, body: dict[str, Any]) -> dict[str, Any]:
        pairing = await self._sessions.active(order.machine_id)
        return await self._sessions.call(pairing, route("market", "orders", order.id, *path), body)

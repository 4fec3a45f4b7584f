"""Paying for an order on each rail, and proving it to the market."""

from decimal import Decimal
from typing import Any

from pairwarden.budget.money import require_dollars
from pairwarden.context import AgentContext
from pairwarden.errors import PairwardenError, ServiceRefusal
from pairwarden.market import wire
from pairwarden.market.client import MarketClient, item, parse, route
from pairwarden.market.orders.details import OrderDetails, in_escrow
from pairwarden.market.pairing.sessions import Sessions
from pairwarden.payments import offers, rails, x402
from pairwarden.payments.by_hand import ByHand
from pairwarden.payments.terms import BASE_UNITS, Quoted, Terms
from pairwarden.payments.way import Fate, Payment, Transfer, Way
from pairwarden.purchases.attempt import Attempt
from pairwarden.purchases.machine import Stage
from pairwarden.purchases.purchase import Purchase
from pairwarden.settings.chains import is_solana
from pairwarden.text import amount_text, quoted, without_none

TRANSFER_RAILS = ("wallet", "wdk-usdt-transfer")

_WRONG_REFERENCE = ("VALIDATION_ERROR", "PAYMENT_TX_FAILED", "PAYMENT_TRANSFER_NOT_FOUND")


class OrderPayments:
    def __init__(self, context: AgentContext, client: MarketClient, sessions: Sessions) -> None:
        self._context = context
        self._client = client
        self._sessions = sessions

    async def check_before_ordering(self, options: wire.PaymentOptions, price: Decimal | None) -> None:
        """Whatever the quote already shows cannot be paid."""
        if options.required and (options.rail == "x402" or self._is_transfer(options.rail, options.chain)):
            await self._context.keys.evm("wallet")
            if options.chain and (options.contract or options.token):
                await rails.check_route(self._context, options.rail, _named_in(options, price))

    async def read(self, order_id: str) -> wire.Payment | None:
        try:
            return parse(
                wire.PaymentReading, await self._client.read(route("market", "orders", order_id, "payment"))
            ).item
        except ServiceRefusal as error:
            if error.code == "NOT_FOUND":
                return None
            raise

    async def pay(self, attempt: Attempt, order: wire.Order, *, is_new: bool) -> None:
        payment = None if is_new else await self.read(order.id)
        # The market may hold the proof of a payment that has lapsed since.
        signs_again = attempt.purchase.stage is Stage.OPEN and attempt.purchase.signatures > 0
        if attempt.purchase.stage is Stage.OPEN:
            payment = payment or await self._create_intent(order)
            if payment.status == "not_required" or (payment.accepted and not signs_again):
                return await attempt.agree(None)
            await self._sessions.active(order.machine_id)  # a transfer needs no token, so nothing else would stop it
            await attempt.pay(await self._way_to_pay(attempt, order, payment))
        signed = await attempt.payment()
        if isinstance(signed, Transfer) and attempt.purchase.stage is Stage.SIGNED:
            await self._land(attempt, signed)
        if payment is None or not payment.accepted or signs_again:
            await self._prove(attempt, order, payment, signed)
        return None

    async def explain_refusal(self, attempt: Attempt, error: ServiceRefusal) -> PairwardenError:
        """Names the likely cause when the market turns down a signed x402 payment."""
        if not isinstance(signed := await attempt.payment(), x402.Authorization):
            return error
        if x402.lacks_funds(error.details) and attempt.purchase.terms:
            return x402.unfunded(signed, attempt.purchase.terms)
        error.message = "The market did not accept the signed payment."
        return self._client.blame_clock(error)

    async def _create_intent(self, order: wire.Order) -> wire.Payment:
        options = order.payment
        rail = options.model_dump(
            by_alias=True, include={"chain", "token", "token_address", "token_mint", "payee_address"}
        )
        rail["type"] = options.rail
        if self._is_transfer(options.rail, options.chain):
            rail["payerAddress"] = (await self._context.keys.evm("wallet")).address
        return item(wire.Payment, await self._post(order, "payment-intent", body={"rail": without_none(rail)}))

    async def _way_to_pay(self, attempt: Attempt, order: wire.Order, payment: wire.Payment) -> Way[Payment | None]:
        """Checks the terms against the quote that the caller chose."""
        context, rail, intent = self._context, payment.rail, attempt.purchase.intent
        expected = _named_in(OrderDetails.of(attempt.purchase).quote.quote.payment, intent.price)
        if rail.type == "x402":
            way = await offers.choose(context, _x402_challenge(rail), expected, self._client.clock_skew)
            if intent.price is None or expected.chain is None:  # or it was checked before ordering
                await way.check()
            return way
        amount = payment.amount if payment.amount is not None else intent.price
        if amount is None:
            raise _unsupported("The seller named no amount.")
        expected.check_route(rail.chain, rail.contract, rail.token, rail.payee_address)
        expected.check_amount(amount)
        named_currency = payment.currency or rail.token or intent.currency
        currency = require_dollars(context.settings, named_currency, rail.chain, rail.contract)
        if not self._is_transfer(rail.type, rail.chain):
            return ByHand(context, _instructions(order, payment, amount, currency))
        transfer = rails.transfer_way(context, rail.type, _named_in(rail, amount), amount)
        # A seller that wants more units would keep the transfer and still call the order unpaid.
        asked = str(rail.metadata.get("rawAmount", ""))
        if BASE_UNITS.fullmatch(asked) and (in_full := transfer.token.dollars(int(asked))) > amount:
            expected.check_amount(in_full)
            raise _unsupported("The payment terms name two different amounts. Nothing was signed.")
        return transfer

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
        terms = purchase.agreed
        if terms.transaction is None:
            raise _ask_owner_to_pay(purchase)
        chain = payment.rail.chain if payment else order.payment.chain
        try:
            if in_escrow(purchase):
                lock = {"transactionHash": terms.transaction, "chain": chain, "escrowAddress": terms.escrow_address}
                await self._post(order, "payment", "escrow-lock", body=lock)
                return
            proof: dict[str, object] = {
                "verificationMode": "recorded",
                "chain": chain or terms.rail,
                "token": terms.currency,
                "tokenAddress": terms.token_address,
                "payerAddress": (await self._context.keys.evm("wallet")).address,
                "payeeAddress": terms.payee or terms.rail,
                "amount": amount_text(terms.amount),
                "transactionSignature" if is_solana(chain) else "transactionHash": terms.transaction,
            }
            await self._post(
                order, "payment-proof", body=proof | (signed.proof() if isinstance(signed, Transfer) else {})
            )
        except ServiceRefusal as error:
            if signed is None and error.code in _WRONG_REFERENCE:
                raise _ask_owner_to_pay(purchase, refused=error) from None
            raise

    async def _post(self, order: wire.Order, *path: str, body: dict[str, Any]) -> dict[str, Any]:
        pairing = await self._sessions.active(order.machine_id)
        return await self._sessions.call(pairing, route("market", "orders", order.id, *path), body)

    def _is_transfer(self, rail: str, chain: str | None) -> bool:
        return rail in TRANSFER_RAILS and rails.makes_transfers(self._context.settings, chain)


def _named_in(destination: wire.Destination, amount: Decimal | None) -> Quoted:
    return Quoted(amount, destination.chain, destination.contract, destination.token, destination.payee_address)


def _unsupported(message: str) -> PairwardenError:
    return PairwardenError("UNSUPPORTED_PAYMENT", message, next_step="Choose another seller.")


def _x402_challenge(rail: wire.Rail) -> dict[str, Any]:
    request = rail.metadata.get("paymentRequest")
    request = request if isinstance(request, dict) else {}
    for place in (request.get("paymentRequired"), rail.metadata.get("paymentRequired"), rail.metadata):
        if (challenge := x402.decode(place)) and "accepts" in challenge:
            return challenge
    if x402.asks_for_mpp(request.get("wwwAuthenticate")):
        raise x402.mpp_unsupported()
    raise ServiceRefusal(
        "ORDER_FAILED",
        "The seller gave no payment terms. Nothing was signed.",
        next_step="Check the input with describe_service, or choose another seller.",
        details={
            "service_message": quoted(request.get("bodyError")),
            "http_status": quoted(request.get("statusCode")),
        },
    )


def _instructions(order: wire.Order, payment: wire.Payment, amount: Decimal, currency: str) -> Terms:
    rail = payment.rail
    return Terms(
        rail=rail.type,
        amount=amount,
        currency=currency,
        chain=quoted(rail.chain, 80),
        token_address=quoted(rail.contract, 80),
        payee=quoted(rail.payee_address, 80),
        escrow_address=quoted(rail.escrow_address, 80),
        payment_url=quoted(rail.external_url or order.payment.external_url, 1000),
        seller_notes=quoted(payment.notes),
    )


def _ask_owner_to_pay(purchase: Purchase, refused: PairwardenError | None = None) -> PairwardenError:
    terms = purchase.agreed
    supply = f"run `pairwarden orders pay {purchase.id} REFERENCE` with the transaction's reference"
    if refused is not None:
        return PairwardenError(
            "PAYMENT_ACTION_REQUIRED",
            f"The market did not accept the owner's payment reference ({refused.code}).",
            next_step=f"Ask the owner to check it, and not to pay again, but to {supply}.",
            details=terms.as_dict() | refused.details,
        )
    return PairwardenError(
        "PAYMENT_ACTION_REQUIRED",
        f"A person must pay {amount_text(terms.amount)} {terms.currency} for this order. "
        "The budget is held for it for three days.",
        next_step=f"Ask the owner to pay as details says, and then to {supply}. Then make the same call again.",
        details=terms.as_dict(),
    )

"""Paying for an order on each rail, and proving it to the market."""

from decimal import Decimal
from typing import Any

from pairwarden.budget.money import find_token, require_dollars
from pairwarden.context import AgentContext
from pairwarden.errors import PairwardenError, ServiceRefusal
from pairwarden.market import wire
from pairwarden.market.catalogue.quotes import KeptQuote
from pairwarden.market.client import MarketClient, item, parse, route
from pairwarden.market.pairing.sessions import Sessions
from pairwarden.payments import transfer, x402
from pairwarden.payments.terms import BASE_UNITS, Quoted, Terms
from pairwarden.payments.witness import check_funds
from pairwarden.purchases.attempt import Attempt
from pairwarden.purchases.records import Purchase
from pairwarden.settings.chains import is_solana
from pairwarden.text import amount_text, quoted, without_none
from pairwarden_signing import checksum_address

TRANSFER_RAILS = ("wallet", "wdk-usdt-transfer")
ESCROW_RAILS = ("escrow", "onchain-escrow")
PAYING = "paying"

_WRONG_REFERENCE = ("VALIDATION_ERROR", "PAYMENT_TX_FAILED", "PAYMENT_TRANSFER_NOT_FOUND")


def in_escrow(purchase: Purchase) -> bool:
    return purchase.progress.get("terms", {}).get("rail") in ESCROW_RAILS


class OrderPayments:
    def __init__(self, context: AgentContext, client: MarketClient, sessions: Sessions) -> None:
        self._context = context
        self._client = client
        self._sessions = sessions

    async def check_before_ordering(self, options: wire.PaymentOptions, price: Decimal | None) -> None:
        """Whatever the quote already shows cannot be paid."""
        ours = options.rail == "x402" or _is_transfer(options.rail, options.chain)
        if not (options.required and ours):
            return
        wallet = await self._context.keys.evm("wallet")
        if not (options.chain and (options.token_address or options.token)):
            return
        token = find_token(self._context.settings, options.chain, options.token_address, options.token)
        if options.rail == "x402":
            await check_funds(self._context, token, price or Decimal(0))
            return
        chain = await transfer.require_chain(self._context, token.chain_id)
        if price and options.payee_address:
            terms = Terms(token, _payee(options.payee_address), token.base_units(price))
            await transfer.price_transfer(chain, wallet.address, terms)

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
        if not attempt.purchase.committed:
            payment = payment or await self._create_intent(order)
            if payment.status == "not_required" or payment.accepted:
                return await attempt.agree(Decimal(0), {})
            await self._sessions.active(order.machine_id)  # a transfer needs no token, so nothing else would stop it
            await self._commit(attempt, order, payment)
        signed = await attempt.payment()
        if isinstance(signed, transfer.SignedTransfer) and attempt.purchase.money == "held":
            if not await transfer.mine(self._context, signed):
                failure = PairwardenError(
                    "ORDER_FAILED",
                    "The transfer failed on chain. It cost gas, and no tokens moved.",
                    next_step="Ask the owner to check the wallet and the token.",
                    details={"transaction_hash": signed.hash},
                )
                await attempt.give_up(failure, nothing_moved="chain")
            await attempt.paid("chain", signed.hash)
        if payment is None or not payment.accepted:
            await self._prove(attempt, order, payment, signed)
        return None

    async def explain_refusal(self, attempt: Attempt, error: ServiceRefusal) -> PairwardenError:
        """Names the likely cause when the market turns down a signed x402 payment."""
        if not isinstance(signed := await attempt.payment(), x402.Authorization):
            return error
        if x402.lacks_funds(error.details):
            return x402.unfunded(signed, attempt.purchase.progress["terms"])
        error.message = "The market did not accept the signed payment."
        return self._client.blame_clock(error)

    async def _create_intent(self, order: wire.Order) -> wire.Payment:
        options = order.payment
        rail = options.model_dump(
            by_alias=True, include={"chain", "token", "token_address", "token_mint", "payee_address"}
        )
        rail["type"] = options.rail
        if _is_transfer(options.rail, options.chain):
            rail["payerAddress"] = (await self._context.keys.evm("wallet")).address
        return item(wire.Payment, await self._post(order, "payment-intent", body={"rail": without_none(rail)}))

    async def _commit(self, attempt: Attempt, order: wire.Order, payment: wire.Payment) -> None:
        """Checks the terms against the quote that the caller chose, then signs them or hands them to the owner."""
        context, rail, intent = self._context, payment.rail, attempt.purchase.intent
        named = KeptQuote(**intent.plan["quote"]).quote.payment
        expected = Quoted(intent.price, named.chain, named.contract, named.token, named.payee_address)
        if rail.type == "x402":
            await self._sign_authorization(
                attempt, x402.choose_offer(_x402_challenge(rail), expected, context.settings)
            )
            return
        amount = payment.amount if payment.amount is not None else intent.price
        if amount is None:
            raise _unsupported("The seller named no amount.")
        expected.check_route(rail.chain, rail.contract, rail.token, rail.payee_address)
        expected.check_amount(amount)
        named_currency = payment.currency or rail.token or intent.currency
        currency = require_dollars(context.settings, named_currency, rail.chain, rail.contract)
        if _is_transfer(rail.type, rail.chain):
            await self._sign_transfer(attempt, rail, amount, expected)
            return
        await attempt.agree(amount, _instructions(order, payment, amount, currency))
        await attempt.step(PAYING, committed=True)  # from here the owner may pay at any moment

    async def _sign_authorization(self, attempt: Attempt, offer: x402.Offer) -> None:
        context, purchase, terms = self._context, attempt.purchase, offer.terms

        async def sign() -> x402.Authorization:
            if purchase.intent.price is None:  # a quoted price was checked before ordering
                await check_funds(context, terms.token, terms.amount)
            return await x402.authorize(context, offer, purchase.id, context.clock() + self._client.clock_skew)

        await attempt.pay_once(PAYING, terms.amount, terms.as_dict() | {"rail": "x402"}, sign)

    async def _sign_transfer(self, attempt: Attempt, rail: wire.Rail, amount: Decimal, expected: Quoted) -> None:
        # The amount in base units is worked out from our own table, never taken from the seller.
        context, purchase_id = self._context, attempt.purchase.id
        token = find_token(context.settings, rail.chain, rail.token_address, rail.token)
        terms = Terms(token, _payee(rail.payee_address), token.base_units(amount))
        # A seller that wants more units would keep the transfer and still call the order unpaid.
        asked = str(rail.metadata.get("rawAmount", ""))
        if BASE_UNITS.fullmatch(asked) and int(asked) > terms.base_units:
            expected.check_amount(token.dollars(int(asked)))
            raise _unsupported("The payment terms name two different amounts. Nothing was signed.")
        async with transfer.next_in_line(context, token.chain_id):
            facts = terms.as_dict() | {"rail": rail.type}
            await attempt.pay_once(PAYING, amount, facts, lambda: transfer.sign_transfer(context, terms, purchase_id))

    async def _prove(
        self,
        attempt: Attempt,
        order: wire.Order,
        payment: wire.Payment | None,
        signed: x402.Authorization | transfer.SignedTransfer | None,
    ) -> None:
        purchase = attempt.purchase
        if isinstance(signed, x402.Authorization):
            await self._post(order, "payment-proof", body={"payment": {"paymentSignature": signed.header}})
            return
        terms, reference = (
            purchase.progress["terms"],
            signed.hash if signed else purchase.progress.get("reference"),
        )
        if reference is None:
            raise _ask_owner_to_pay(purchase)
        chain = payment.rail.chain if payment else order.payment.chain
        try:
            if in_escrow(purchase):
                lock = {
                    "transactionHash": reference,
                    "chain": chain,
                    "escrowAddress": terms.get("escrow_address"),
                }
                await self._post(order, "payment", "escrow-lock", body=lock)
                return
            proof = {
                "verificationMode": "recorded",
                "chain": chain or terms["rail"],
                "token": terms["currency"],
                "tokenAddress": terms.get("token_address"),
                "payerAddress": signed.payer if signed else (await self._context.keys.evm("wallet")).address,
                "payeeAddress": terms.get("payee") or terms["rail"],
                "amount": terms["amount"],
                "rawAmount": str(signed.base_units) if signed else None,
                "transactionSignature" if is_solana(chain) else "transactionHash": reference,
            }
            await self._post(order, "payment-proof", body=proof)
        except ServiceRefusal as error:
            if signed is None and error.code in _WRONG_REFERENCE:
                raise _ask_owner_to_pay(purchase, refused=error) from None
            raise

    async def _post(self, order: wire.Order, *path: str, body: dict[str, Any]) -> dict[str, Any]:
        pairing = await self._sessions.active(order.machine_id)
        return await self._sessions.call(pairing, route("market", "orders", order.id, *path), body)


def _is_transfer(rail: str, chain: str | None) -> bool:
    return rail in TRANSFER_RAILS and not is_solana(chain)


def _payee(address: str | None) -> str:
    try:
        return checksum_address(address or "")
    except ValueError:
        raise _unsupported("The seller named no valid address to pay.") from None


def _unsupported(message: str) -> PairwardenError:
    return PairwardenError("UNSUPPORTED_PAYMENT", message, next_step="Choose another seller.")


def _x402_challenge(rail: wire.Rail) -> dict[str, Any]:
    request = rail.metadata.get("paymentRequest")
    request = request if isinstance(request, dict) else {}
    for place in (request.get("paymentRequired"), rail.metadata.get("paymentRequired"), rail.metadata):
        if (challenge := x402.decode(place)) and "accepts" in challenge:
            return challenge
    raise ServiceRefusal(
        "ORDER_FAILED",
        "The seller gave no payment terms. Nothing was signed.",
        next_step="Check the input with describe_service, or choose another seller.",
        details={
            "service_message": quoted(request.get("bodyError")),
            "http_status": quoted(request.get("statusCode")),
        },
    )


def _instructions(order: wire.Order, payment: wire.Payment, amount: Decimal, currency: str) -> dict[str, Any]:
    rail = payment.rail
    return without_none(
        {
            "rail": rail.type,
            "amount": amount_text(amount),
            "currency": currency,
            "chain": quoted(rail.chain, 80),
            "token_address": quoted(rail.contract, 80),
            "payee": quoted(rail.payee_address, 80),
            "escrow_address": quoted(rail.escrow_address, 80),
            "payment_url": quoted(rail.external_url or order.payment.external_url, 1000),
            "seller_notes": quoted(payment.notes),
        }
    )


def _ask_owner_to_pay(purchase: Purchase, refused: PairwardenError | None = None) -> PairwardenError:
    terms = purchase.progress["terms"]
    supply = f"run `pairwarden orders pay {purchase.id} REFERENCE` with the transaction's reference"
    if refused is not None:
        return PairwardenError(
            "PAYMENT_ACTION_REQUIRED",
            f"The market did not accept the owner's payment reference ({refused.code}).",
            next_step=f"Ask the owner to check it, and not to pay again, but to {supply}.",
            details={**terms, **refused.details},
        )
    return PairwardenError(
        "PAYMENT_ACTION_REQUIRED",
        f"A person must pay {terms['amount']} {terms['currency']} for this order. The budget is held for it.",
        next_step=f"Ask the owner to pay as details says, and then to {supply}. Then make the same call again.",
        details=terms,
    )

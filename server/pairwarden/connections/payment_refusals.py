"""What to do when a seller answers a signed x402 payment with another 402."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from decimal import Decimal
from typing import Any

from pairwarden.connections.replies import error_fields, refusal
from pairwarden.context import AgentContext
from pairwarden.errors import Advice, Failure, InDoubt, PairwardenError
from pairwarden.http import Reply
from pairwarden.payments import offers, x402
from pairwarden.payments.method import PaymentHeader
from pairwarden.payments.terms import Quoted
from pairwarden.purchases.purchase import Purchase
from pairwarden.text import amount_text, quoted

ALREADY_USED, PENDING = "invalid_exact_evm_nonce_already_used", "settlement_pending"
UNREAD = "invalid_payload"

_SAME_PAYMENT = "which sends the same payment and never a second one"
_ANEW = "call again with a new idempotency_key"

# `after_change` marks a final refusal: that payment is not sent again.
_PRICE = Advice(
    "after_change",
    "The seller now asks for other terms than those that were signed.",
    f"To buy at its new price, {_ANEW}.",
)
_PAYEE = Advice(
    "after_change", "The seller now names another payee than the one that was signed.", f"To pay that payee, {_ANEW}."
)
_SIGNATURE = Advice(
    "after_change",
    "The seller finds the signature invalid, as happens when its terms misname the token's signing domain.",
    "Choose another seller: this one must fix its terms first.",
)
_EXPIRED = Advice(
    "after_change",
    "By the seller's clock the payment has expired.",
    f"Ask the owner to check this computer's clock; then, to sign a fresh payment, {_ANEW}.",
)
_TOO_EARLY = Advice(
    "later",
    "The seller says that the payment is not valid yet, though it has no start time.",
    f"The seller's clock is at fault. Repeat the call in a minute, {_SAME_PAYMENT}.",
)
_CHAIN = Advice(
    "later",
    "The token transfer failed when the seller tried it.",
    f"Ask the owner to check the wallet's balance, then repeat the call, {_SAME_PAYMENT}.",
)
_NETWORK = Advice(
    "after_change",
    "The seller does not settle on the chain that its own terms named.",
    "Choose another seller, or ask the owner to find out which chain this one takes.",
)
_FORMAT = Advice(
    "after_change",
    "The seller cannot read a standard payment in the scheme and version that it asked for.",
    "Choose another seller: this one does not follow x402.",
)
_FACILITATOR = Advice(
    "later", "The seller's payment processor failed.", f"Repeat the call in a minute, {_SAME_PAYMENT}."
)
_PENDING = Advice(
    "later",
    "The transfer has been broadcast and is not confirmed yet.",
    f"Wait for the confirmation, then repeat the call, {_SAME_PAYMENT}.",
)
_TOO_POOR = Advice(
    "after_owner",
    "The seller says that the paying wallet holds too little.",
    f"Then, before the payment expires, repeat the call, {_SAME_PAYMENT}.",
)
_UNEXPLAINED = Advice(
    "after_owner",
    "The service answered a signed payment with another 402.",
    f"Do not pay again. You may repeat the call, {_SAME_PAYMENT}.",
)

# The words of the specification, and of the Python and TypeScript facilitators. The longest that fits is taken.
REASONS: Mapping[str, Advice] = {
    "invalid_exact_evm_payload_signature": _SIGNATURE,
    "invalid_exact_evm_signature": _SIGNATURE,
    "failed_to_parse_signature": _SIGNATURE,
    "non_canonical_signature": _SIGNATURE,
    "missing_eip712_domain": _SIGNATURE,
    "token_name_mismatch": _SIGNATURE,
    "token_version_mismatch": _SIGNATURE,
    "recipient_mismatch": _PAYEE,
    "invalid_exact_evm_authorization_value": _PRICE,
    "invalid_exact_evm_payload_recipient_mismatch": _PAYEE,
    "invalid_exact_evm_payload_authorization_value_mismatch": _PRICE,
    "invalid_exact_evm_payload_authorization_value": _PRICE,
    "invalid_payment_requirements": _PRICE,
    "invalid_exact_evm_payload_authorization_valid_before": _EXPIRED,
    "invalid_exact_evm_payload_authorization_valid_after": _TOO_EARLY,
    ALREADY_USED: _UNEXPLAINED,
    "invalid_exact_evm_insufficient_balance": _TOO_POOR,
    "insufficient_funds": _TOO_POOR,
    "invalid_exact_evm_transaction_simulation_failed": _CHAIN,
    "transaction_simulation_failed": _CHAIN,  # on Solana, also for a payment that is already paid or has expired
    "transaction_failed": _CHAIN,
    "invalid_exact_svm_payload_recipient_mismatch": _PAYEE,
    "invalid_exact_svm_payload_amount": _PRICE,
    "invalid_exact_svm_payload_mint_mismatch": _PRICE,
    "invalid_exact_svm_payload_memo": _PRICE,
    "invalid_transaction_state": _CHAIN,
    "transfer_event_mismatch": _CHAIN,
    "network_mismatch": _NETWORK,
    "invalid_network": _NETWORK,
    "unsupported_scheme": _FORMAT,
    "invalid_scheme": _FORMAT,
    "invalid_exact_evm_scheme": _FORMAT,
    "eip3009_not_supported": _FORMAT,
    "extension_echo_mismatch": _FORMAT,
    "invalid_exact_svm_payload": _FORMAT,
    UNREAD: _FORMAT,
    "invalid_x402_version": _FORMAT,
    "unexpected_verify_error": _FACILITATOR,
    "unexpected_settle_error": _FACILITATOR,
    PENDING: _PENDING,
}


def of_payment(reply: Reply, purchase: Purchase, payment: PaymentHeader, context: AgentContext) -> PairwardenError:
    said, reason = _said(reply), reason_in(reply)
    advice = REASONS.get(reason or "", _UNEXPLAINED)
    details: dict[str, Any] = {"reason": reason, "service_message": said}
    price = _price_now(reply, context)
    if price is not None and price != purchase.amount and advice in (_PRICE, _UNEXPLAINED):
        advice = _PRICE
        details |= {"quoted": amount_text(purchase.amount), "requested": amount_text(price)}
    if advice is not _TOO_POOR:
        return PairwardenError("PAYMENT_REJECTED", advice=advice, details=details)
    error = x402.unfunded(payment, purchase.agreed)
    error.next_step += f" {advice.next_step}"
    error.details |= details
    return error


def may_pass(reply: Reply) -> bool:
    return reply.status == 402 and reason_in(reply) == UNREAD


def too_long(reply: Reply, payment: PaymentHeader) -> PairwardenError:
    return refusal(
        "SERVICE_REFUSED",
        f"{reply.service} refuses the payment's header as too large (HTTP 431). It has {len(payment.value):,} bytes, "
        "since x402 has us repeat the extensions of the seller's own terms.",
        next_step="Choose another seller: this one must shorten its terms, or take larger headers.",
        details={"http_status": reply.status, "header_bytes": len(payment.value)},
    )


def of_free_offer(reply: Reply) -> PairwardenError:
    return PairwardenError(
        "PAYMENT_REJECTED",
        "The service asked for a payment of nothing, and then refused it.",
        next_step="Call again to see its terms now, or choose another seller.",
        retry="later",
        details={"service_message": _said(reply)},
    )


def with_hold(error: PairwardenError, purchase: Purchase) -> PairwardenError:
    """Adds what becomes of the budget, since the seller can cash the payment that it refused."""
    next_step = (
        f"{error.next_step} The seller has the signed payment, so {amount_text(purchase.amount)} USD is held until it"
        " expires. It then counts as spent, unless the chain shows that it went unused or the owner runs"
        f" `pairwarden orders resolve {purchase.id}`."
    )
    return replace(Failure.of(error), next_step=next_step).as_error(InDoubt)


def reason_in(reply: Reply) -> str | None:
    said = _said(reply) or ""
    return max((known for known in REASONS if known in said), key=len, default=None)


def _said(reply: Reply) -> str | None:
    fields = x402.challenge_in(reply) or error_fields(reply)
    return quoted(
        x402.settlement_in(reply).get("errorReason")
        or fields.get("error")
        or fields.get("code")
        or fields.get("message")
    )


def _price_now(reply: Reply, context: AgentContext) -> Decimal | None:
    with suppress(PairwardenError):
        return offers.payable(context, x402.challenge_in(reply) or {}, Quoted())[0].terms.amount
    return None

"""Refusals that every payment method shares."""

from decimal import Decimal

from pairwarden.errors import InDoubt, PairwardenError
from pairwarden.payments.payment import Payment, Purpose
from pairwarden.text import amount_text


class Unproven(Exception):
    """A transaction does not show a refund. Its text is a sentence for the owner."""


def too_little(
    chain: str, payer: str, currency: str, needed: Decimal, balance: Decimal, token_address: str | None = None
) -> PairwardenError:
    return PairwardenError(
        "INSUFFICIENT_FUNDS",
        f"This needs {amount_text(needed)} {currency} on {chain}, and the wallet has {amount_text(balance)}.",
        next_step=f"Ask the owner to send {currency} on {chain} to {payer}, then make the same call again.",
        details={
            "address": payer,
            "chain": chain,
            "token": currency,
            "token_address": token_address,
            "needed": amount_text(needed),
            "balance": amount_text(balance),
        },
    )


def cancel_command(payment: Payment) -> str:
    return f"`pairwarden wallet cancel {payment.subject}`"


def not_sent_unasked(payment: Payment) -> InDoubt:
    return InDoubt(
        "OUTCOME_UNKNOWN",
        "A transfer is signed and not on the chain. It was asked for too long ago to be sent unasked.",
        next_step=f"Repeat the same call to send it, or ask the owner to end it with {cancel_command(payment)}.",
        retry="after_owner",
        details={"transaction_hash": payment.transaction},
    )


def being_cancelled(payment: Payment) -> InDoubt:
    return InDoubt(
        "OUTCOME_UNKNOWN",
        "The owner is cancelling this transfer, so it is not sent again. It counts until a final block ends it.",
        next_step=f"Wait a few minutes. If it stays like this, the owner runs {cancel_command(payment)} again.",
        details={"transaction_hash": payment.transaction},
    )


def wallet_blocked(unsent: Payment, why: str | None) -> PairwardenError:
    is_withdrawal = unsent.purpose is Purpose.WITHDRAWAL
    send = "send it with `pairwarden wallet finish`, or to " if is_withdrawal else ""
    return PairwardenError(
        "WALLET_BLOCKED",
        f"The wallet's transfer for an earlier {unsent.purpose}, {unsent.subject}, is signed and not on "
        f"{unsent.terms.chain} yet. This one would wait behind it, so it was not signed.",
        next_step=f"Ask the owner to {send}end it with {cancel_command(unsent)}. Then try again.",
        details={"blocked_by": unsent.subject, "service_message": why},
    )

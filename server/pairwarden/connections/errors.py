"""The errors of a call that had, or may have had, its effect and gave no result."""

from typing import Any, NoReturn

from pairwarden.budget.ledger import DAY
from pairwarden.connections.details import CallDetails
from pairwarden.errors import PairwardenError
from pairwarden.purchases.attempt import Attempt
from pairwarden.purchases.purchase import Purchase
from pairwarden.store import expiring_records
from pairwarden.store.transaction import Transaction

NOT_REPEATED = "not repeated"  # the kind of handle that leads from a call's fingerprint to its bad end


async def end_unrepeated(attempt: Attempt, error: PairwardenError) -> NoReturn:
    """For a day, the same call without a key gets this error."""

    def note(tx: Transaction, purchase: Purchase) -> Purchase:
        expiring_records.keep(tx, purchase.agent, NOT_REPEATED, {purchase.fingerprint: purchase.id}, DAY)
        return purchase

    # The chain has just shown that its payment moved nothing; or a part of its result has come, and is handed over.
    if attempt.purchase.finished or CallDetails.of(attempt.purchase).part:
        raise error
    await attempt.write(note)
    await attempt.give_up(error)


def result_lost(message: str, /, **details: Any) -> PairwardenError:
    next_step = "Tell the user. To pay for it again on purpose, call with a new idempotency_key."
    return PairwardenError("RESULT_LOST", message, next_step=next_step, details=details)


def unanswered(cause: str, /, **details: Any) -> PairwardenError:
    """For a free call."""
    return PairwardenError(
        "OUTCOME_UNKNOWN",
        f"{cause} The call may have had its effect, so it is not sent again. Nothing was paid.",
        next_step="Find out whether it took effect, from a capability that only reads or from the user. "
        "If it did not, call again with a new idempotency_key.",
        retry="after_change",
        details=details,
    )

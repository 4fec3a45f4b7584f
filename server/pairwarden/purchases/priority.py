"""A purchase whose payment is out must get its result, whatever pause a service has asked of other calls."""

from contextlib import AbstractContextManager

from pairwarden.http import priority
from pairwarden.payments.payment import FIRST_PAUSE, LAST_TRY_SECONDS
from pairwarden.purchases.attempt import Attempt

MAX_PAID_PAUSE_SECONDS = 300  # a seller keeps a result only for so long


def priority_once_paid(attempt: Attempt) -> AbstractContextManager[None]:
    def longest_wait() -> float | None:
        if (payment := attempt.purchase.payment) is None or not attempt.purchase.committed:
            return None
        life = (payment.expires_at or 0) - attempt.context.clock() if payment.status.is_unresolved else 0
        if life <= 0:
            return MAX_PAID_PAUSE_SECONDS
        # Half, since the pauses between a purchase's turns double, and one must come before the signature expires.
        return min(max((life - LAST_TRY_SECONDS) // 2, FIRST_PAUSE), MAX_PAID_PAUSE_SECONDS)

    return priority(attempt.purchase.id, longest_wait)

"""Changes to an agent's payments from outside a purchase's worker: on their own schedule, or on the owner's word."""

import logging
from collections.abc import Callable

from pairwarden.context import AgentContext
from pairwarden.errors import PairwardenError
from pairwarden.payments import records, sender
from pairwarden.payments.payment import Payment, Purpose
from pairwarden.payments.status import StatusCheck
from pairwarden.purchases import payment_changes
from pairwarden.purchases.flow import Purchases
from pairwarden.purchases.purchase import Purchase
from pairwarden.store.transaction import Transaction
from pairwarden.wallet.withdrawals import records as withdrawals

logger = logging.getLogger(__name__)


class Tracker:
    def __init__(self, context: AgentContext, purchases: Purchases) -> None:
        self._context = context
        self._purchases = purchases
        self._checking: set[str] = set()

    def start(self, payment: Payment) -> None:
        """Checks it in the background, unless this process is doing so."""

        async def check() -> None:
            try:
                await self.record(payment, await sender.check_and_resend(self._context, payment))
            except PairwardenError as error:
                logger.warning("payment %s was not checked: %s", payment.id, error)
            finally:
                self._checking.discard(payment.id)

        if payment.id not in self._checking:
            self._checking.add(payment.id)
            self._context.in_background(check)

    async def record(self, payment: Payment, check: StatusCheck) -> Payment:
        """A check is stale, and is left out, if the payment has changed its status since."""
        return await self.change(
            payment, lambda tx, latest: latest.after_check(check, tx.now) if latest.status is payment.status else latest
        )

    async def change(self, payment: Payment, change: Callable[[Transaction, Payment], Payment]) -> Payment:
        """Stores what `change` makes of the payment as it is now, and what that means for the thing that it pays."""

        def of_purchase(tx: Transaction, purchase: Purchase) -> Payment:
            if purchase.payment is None or purchase.payment.id != payment.id:
                return records.get(tx, payment.id)
            payment_changes.follow(tx, purchase, changed := change(tx, purchase.payment))
            return changed

        def of_another(tx: Transaction) -> Payment:
            if withdrawal := withdrawals.get(tx, payment.subject):
                return withdrawals.follow(tx, withdrawal, change(tx, withdrawal.payment)).payment
            latest = records.get(tx, payment.id)
            return records.save(tx, latest, change(tx, latest))

        if payment.purpose is Purpose.PURCHASE:
            return await self._purchases.change(payment.subject, of_purchase)
        return await self._context.store.write(of_another)

"""Escrow, cards, and whatever else a person must pay. Its terms are the instructions."""

from pairwarden.payments.method import PaymentMethod
from pairwarden.payments.payment import MethodName


class ByHand(PaymentMethod):
    name = MethodName.BY_HAND

    async def preflight(self) -> None:
        """The owner decides whether it can be paid."""

    async def sign(self, nonce: int | None) -> None:
        return None

"""Escrow, cards, and whatever else a person must pay."""

from pairwarden.payments.way import Way


class ByHand(Way[None]):
    async def check(self) -> None:
        """The owner decides whether it can be paid."""

    async def sign(self, holder: str) -> None:
        return None

"""What a kind of purchase must provide."""

from typing import Any, Protocol

from pairwarden.purchases.admission import SellerLimits
from pairwarden.purchases.attempt import Attempt
from pairwarden.purchases.intent import Intent
from pairwarden.purchases.purchase import Details, Purchase


class Seller(SellerLimits, Protocol):
    async def prepare(self, intent: Intent, details: Details) -> None:
        """Refuses what would fail anyway, before anything is held or created."""

    async def advance(self, attempt: Attempt) -> None:
        """Goes on to the end. Unless `attempt.is_first`, any step may have been sent: read the remote state first."""

    async def present(self, purchase: Purchase, offset: int) -> dict[str, Any]:
        """The result for the model, of a purchase that is delivered or still running."""

"""What a kind of purchase must provide."""

from typing import TYPE_CHECKING, Any, Protocol

from pairwarden.budget.limits import Limit, owner_limits
from pairwarden.context import AgentContext
from pairwarden.purchases.intent import Intent
from pairwarden.purchases.purchase import Details, Purchase
from pairwarden.store.transaction import Transaction

if TYPE_CHECKING:
    from pairwarden.purchases.attempt import Attempt


class Seller(Protocol):
    def limits(self, tx: Transaction, intent: Intent) -> list[Limit]:
        """Any that apply besides the owner's."""

    async def prepare(self, intent: Intent, details: Details) -> None:
        """Refuses what would fail anyway, before anything is held or created."""

    async def advance(self, attempt: "Attempt") -> None:
        """Goes on to the end. Unless `attempt.is_first`, any step may have been sent: read the remote state first."""

    async def present(self, purchase: Purchase, offset: int) -> dict[str, Any]:
        """The result for the model, of a purchase that is delivered or still running."""


def all_limits(tx: Transaction, context: AgentContext, seller: Seller, intent: Intent) -> list[Limit]:
    context.confirm_standing(tx)
    return owner_limits(context.name, context.settings, intent.seller_id) + seller.limits(tx, intent)

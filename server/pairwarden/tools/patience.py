"""How long a host waits for a tool. When it gives up on a call we answer sooner, and say what that call bought."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import anyio

if TYPE_CHECKING:
    from pairwarden.context import AgentContext

LEAST_TIME_OUT_SECONDS = 2.0  # a call that is cancelled sooner was stopped by a person
REMEMBERED_SECONDS = 3600
MAX_UNANSWERED = 20


@dataclass
class Patience:
    """Of one agent's host."""

    _learnt: tuple[float, float] | None = None  # a wait that the host outlasts, and until when it is used
    _unanswered: dict[str, None] = field(default_factory=dict)  # purchases, in order

    def shorten(self, wait: float) -> float:
        return min(wait, self._learnt[0]) if self._learnt and anyio.current_time() < self._learnt[1] else wait

    def gave_up(self, after_seconds: float, purchase_id: str | None) -> None:
        if after_seconds >= LEAST_TIME_OUT_SECONDS:
            self._learnt = (0.75 * after_seconds, anyio.current_time() + REMEMBERED_SECONDS)
        if purchase_id is not None and len(self._unanswered) < MAX_UNANSWERED:
            self._unanswered[purchase_id] = None

    async def news(self, context: "AgentContext", but: str | None) -> dict[str, Any]:
        """For the next answer, which is itself about the purchase `but`."""
        if not self._unanswered:
            return {}
        from pairwarden.purchases.pending import unanswered

        named = list(self._unanswered)
        found = await context.store.read(lambda tx: unanswered(tx, context.name, [one for one in named if one != but]))
        for purchase_id in named:
            self._unanswered.pop(purchase_id, None)
        return {"unanswered_purchases": found} if found else {}

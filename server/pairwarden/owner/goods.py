"""A purchase's result, for the owner to keep."""

from pairwarden import results
from pairwarden.errors import PairwardenError
from pairwarden.owner import history
from pairwarden.runtime import Runtime


async def export_result(runtime: Runtime, handle: str) -> tuple[str, results.Export]:
    """The purchase's own id, and its result."""
    purchase = await history.find(runtime, handle)
    if purchase.outcome is None:
        next_step = f"`pairwarden orders show {purchase.id}` says what became of it."
        raise PairwardenError("NOT_FOUND", f"{purchase.id} has no result.", next_step=next_step)
    return purchase.id, await results.export(runtime.store, purchase.agent, purchase.outcome)

"""Which purchase the current tool call may have started, for whoever must answer when its time runs out."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from pairwarden.errors import PairwardenError

_current: ContextVar["CurrentPurchase | None"] = ContextVar("under_way", default=None)


class CurrentPurchase:
    purchase_id: str | None = None

    def timed_out(self, seconds: float) -> PairwardenError:
        message = f"This did not finish within {seconds:g} seconds."
        if self.purchase_id is None:
            return PairwardenError("UPSTREAM_UNAVAILABLE", message)
        return PairwardenError(
            "OUTCOME_UNKNOWN",
            f"{message} The purchase may be going on by itself.",
            next_step="Do not buy it anew. Repeat the same call, which resumes this purchase and never pays twice.",
            charged="unknown",
            details={"purchase_id": self.purchase_id},
        )


@contextmanager
def watching() -> Iterator[CurrentPurchase]:
    token = _current.set(under_way := CurrentPurchase())
    try:
        yield under_way
    finally:
        _current.reset(token)


def note(purchase_id: str) -> None:
    if (under_way := _current.get()) is not None:
        under_way.purchase_id = purchase_id

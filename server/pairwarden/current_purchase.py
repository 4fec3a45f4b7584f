"""The purchase that the current tool call is about. The tool's edge derives `charged` from it, for any error."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from pairwarden.errors import Charged, CommitUnknown, PairwardenError

_current: ContextVar["CurrentPurchase | None"] = ContextVar("current_purchase", default=None)


class CurrentPurchase:
    def __init__(self) -> None:
        self.seen: tuple[str, Charged] | None = None  # its id, and what it had charged when it was last read

    @property
    def id(self) -> str | None:
        return self.seen and self.seen[0]

    def charged(self, error: PairwardenError) -> Charged:
        if isinstance(error, CommitUnknown):
            return "unknown"
        return "no" if self.seen is None else self.seen[1]

    def timed_out(self, seconds: float) -> PairwardenError:
        message = f"This did not finish within {seconds:.0f} seconds."
        if self.seen is None:
            return PairwardenError("UPSTREAM_UNAVAILABLE", message)
        self.seen = (self.seen[0], "unknown")
        return PairwardenError(
            "OUTCOME_UNKNOWN",
            f"{message} The purchase may be going on by itself.",
            next_step="Do not buy it anew. Repeat the same call, which resumes this purchase and never pays twice.",
            details={"purchase_id": self.seen[0]},
        )


@contextmanager
def watching() -> Iterator[CurrentPurchase]:
    token = _current.set(current := CurrentPurchase())
    try:
        yield current
    finally:
        _current.reset(token)


def get() -> CurrentPurchase:
    """Outside a tool call, one that nobody reads."""
    return _current.get() or CurrentPurchase()

"""The owner's stop switch. It is read before every signature and every write, and never cached."""

from pairwarden.errors import PairwardenError
from pairwarden.store import audit, key_values
from pairwarden.store.transaction import Transaction
from pairwarden.text import time_text


def frozen_since(tx: Transaction) -> str | None:
    since: str | None = key_values.get(tx, "frozen")
    return since


def refuse_if_frozen(tx: Transaction) -> None:
    if since := frozen_since(tx):
        raise PairwardenError("FROZEN", details={"frozen_since": since})


def set_frozen(tx: Transaction, frozen: bool, by: str) -> bool:
    """Whether this changed anything."""
    if frozen == (frozen_since(tx) is not None):
        return False
    if frozen:
        key_values.put(tx, "frozen", time_text(tx.now))
    else:
        key_values.drop(tx, "frozen")
    audit.record(tx, audit.EVERYONE, "frozen" if frozen else "unfrozen", by=by)
    return True

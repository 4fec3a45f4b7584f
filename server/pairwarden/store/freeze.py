"""The owner's stop switch. It is read before every signature and every write, and never cached."""

from collections.abc import Sequence

from pairwarden.errors import PairwardenError
from pairwarden.store import audit, key_values
from pairwarden.store.transaction import Transaction
from pairwarden.text import time_text

_REASONS = "freeze reasons"


def frozen_since(tx: Transaction) -> str | None:
    since: str | None = key_values.get(tx, "frozen")
    return since


def freeze_reasons(tx: Transaction) -> list[str]:
    """Why Pairwarden has frozen itself, in our own sentences. The owner's freeze has none."""
    return list(key_values.get(tx, _REASONS) or ())


def refuse_if_frozen(tx: Transaction) -> None:
    if since := frozen_since(tx):
        reasons = " ".join(freeze_reasons(tx))
        raise PairwardenError("FROZEN", reasons and f"Pairwarden is frozen. {reasons}", details={"frozen_since": since})


def set_frozen(tx: Transaction, frozen: bool, by: str, reasons: Sequence[str] = ()) -> bool:
    """Whether this changed anything."""
    if reasons:
        key_values.put(tx, _REASONS, list(reasons))
    elif not frozen:
        key_values.drop(tx, _REASONS)
    if frozen == (frozen_since(tx) is not None):
        return False
    if frozen:
        key_values.put(tx, "frozen", time_text(tx.now))
    else:
        key_values.drop(tx, "frozen")
    audit.record(tx, audit.EVERYONE, "frozen" if frozen else "unfrozen", by=by, reasons=list(reasons) or None)
    return True

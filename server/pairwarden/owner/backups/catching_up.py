"""Restored records know nothing of what happened after the backup, so nothing in them may pay a second time."""

from dataclasses import dataclass

from sqlalchemy import delete, select, update

from pairwarden.purchases import manual_resolution, records
from pairwarden.settings.installation import DEFAULT_AGENT
from pairwarden.store import agents, audit
from pairwarden.store.freeze import frozen_since, set_frozen
from pairwarden.store.schema import approvals, keys, leases, payments
from pairwarden.store.transaction import Transaction
from pairwarden.text import time_text


@dataclass(frozen=True)
class Restored:
    wallet: str | None
    ended: int  # purchases that had paid nothing at the backup
    unfinished: int
    is_frozen: bool
    has_fleet: bool


def catch_up(tx: Transaction, backed_up_at: float) -> Restored:
    audit.record(tx, audit.EVERYONE, "backup.restored", backed_up_at=time_text(backed_up_at))
    tx.run(delete(leases))
    ended = manual_resolution.drop_uncommitted(
        tx, "A backup was restored, and this purchase may have been made after it."
    )
    # An approval that was unused then may have been used since, and a transfer that was unsent may have been sent.
    unused = approvals.c.state.in_(("waiting", "approved")) & (approvals.c.expires_at > tx.now)
    tx.run(update(approvals).where(unused).values(expires_at=tx.now))
    tx.run(update(approvals).values(used_by=None))
    tx.run(update(payments).where(payments.c.broadcasts == 0, payments.c.check_at.is_not(None)).values(broadcasts=1))
    if unfinished := len(records.unfinished(tx)):
        set_frozen(tx, True, "restore")
    wallets = select(keys.c.public_id).where(keys.c.agent == DEFAULT_AGENT, keys.c.purpose == "wallet")
    wallet = tx.run(wallets.order_by(keys.c.generation.desc())).scalar()
    return Restored(wallet, len(ended), unfinished, frozen_since(tx) is not None, bool(agents.names(tx)))

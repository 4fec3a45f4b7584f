"""Restored records know nothing of what happened after the backup, so nothing in them may pay a second time."""

from dataclasses import dataclass

from sqlalchemy import delete, select, update

from pairwarden.budget import approvals
from pairwarden.owner.backups.replaced import Replaced
from pairwarden.purchases import records, restored
from pairwarden.settings.installation import DEFAULT_AGENT
from pairwarden.store import agents, audit
from pairwarden.store.freeze import frozen_since, set_frozen
from pairwarden.store.schema import keys, leases, payments
from pairwarden.store.schema.approvals_tables import invitations
from pairwarden.store.transaction import Transaction
from pairwarden.text import time_text


@dataclass(frozen=True)
class Restored:
    wallet: str | None
    ended: int  # purchases that had paid nothing at the backup, and are written off
    unfinished: int
    is_frozen: bool
    reasons: list[str]  # why the restore has frozen it
    records_kept: bool  # the replaced folder's, which were later than the backup's
    has_fleet: bool


def catch_up(tx: Transaction, backed_up_at: float, replaced: Replaced) -> Restored:
    audit.record(tx, audit.EVERYONE, "backup.restored", backed_up_at=time_text(backed_up_at))
    tx.run(delete(leases))
    tx.upsert(keys, [vars(key) for key in replaced.keys])
    ended = [] if replaced.records_kept else restored.mark_unfinished(tx)
    # An approval or invitation that was unused then may have been used since, and a transfer may have been sent.
    approvals.end_all(tx)
    tx.run(delete(invitations))
    tx.run(update(payments).where(payments.c.broadcasts == 0, payments.c.check_at.is_not(None)).values(broadcasts=1))
    reasons = list(replaced.reasons)
    if (unfinished := len(records.unfinished(tx))) and not replaced.records_kept:
        reasons.append("Purchases were waiting for a payment or a result, and may have finished since.")
    if reasons:
        set_frozen(tx, True, "restore", ["A backup was restored.", *reasons])
    wallets = select(keys.c.public_id).where(keys.c.agent == DEFAULT_AGENT, keys.c.purpose == "wallet")
    wallet = tx.run(wallets.order_by(keys.c.generation.desc())).scalar()
    is_frozen = frozen_since(tx) is not None
    return Restored(wallet, len(ended), unfinished, is_frozen, reasons, replaced.records_kept, bool(agents.names(tx)))

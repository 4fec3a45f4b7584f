"""The nonces of stored EVM transfers. A node does not know of one that is not yet broadcast; the store does."""

import itertools

from sqlalchemy import delete, insert, select

from pairwarden.store.leases import LeaseLost
from pairwarden.store.schema import nonces
from pairwarden.store.transaction import Transaction


def first_free_nonce(tx: Transaction, account: str, lowest: int) -> int:
    taken = set(tx.run(select(nonces.c.nonce).where(nonces.c.account == account, nonces.c.nonce >= lowest)).scalars())
    return next(nonce for nonce in itertools.count(lowest) if nonce not in taken)


def take_nonce(tx: Transaction, account: str, nonce: int, holder: str) -> None:
    """In the transaction that stores the transfer. A nonce taken any earlier could leave a gap that blocks the rest."""
    tx.lock(f"nonces:{account}")  # agents may share a wallet
    if first_free_nonce(tx, account, nonce) != nonce:
        raise LeaseLost
    tx.run(insert(nonces), account=account, nonce=nonce, purchase_id=holder)


def free_nonce(tx: Transaction, holder: str) -> None:
    """For a transfer that we will not broadcast again. If no node has it, the next one takes its nonce and voids it."""
    tx.run(delete(nonces).where(nonces.c.purchase_id == holder))

"""Reading the instructions of a transaction."""

from typing import NamedTuple

from solders.pubkey import Pubkey
from solders.token import ID as TOKEN_PROGRAM
from solders.transaction import VersionedTransaction

MEMO_PROGRAM = Pubkey.from_string("MemoSq4gqABAXKb96qnH8TysNcWxMyWCqXgDLGmfcHr")

_TRANSFER_CHECKED = 12


class Step(NamedTuple):
    program: Pubkey
    accounts: list[Pubkey]
    data: bytes


class Transfer(NamedTuple):
    source: Pubkey
    mint: Pubkey
    destination: Pubkey
    authority: Pubkey
    units: int


def parse(raw: bytes) -> VersionedTransaction:
    """Raises ValueError unless it is whole, and names all its accounts itself."""
    try:
        transaction = VersionedTransaction.from_bytes(raw)
        transaction.sanitize()
        steps(transaction)
    except Exception as error:  # solders raises classes of its own, with no common base
        raise ValueError("not a transaction") from error
    return transaction


def steps(transaction: VersionedTransaction) -> list[Step]:
    keys = transaction.message.account_keys
    return [
        Step(keys[each.program_id_index], [keys[index] for index in each.accounts], each.data)
        for each in transaction.message.instructions
    ]


def as_transfer(step: Step) -> Transfer | None:
    if step.program != TOKEN_PROGRAM or len(step.data) != 10 or step.data[0] != _TRANSFER_CHECKED:
        return None
    if len(step.accounts) < 4:
        return None
    source, mint, destination, authority = step.accounts[:4]
    return Transfer(source, mint, destination, authority, int.from_bytes(step.data[1:9], "little"))


def transfers(transaction: VersionedTransaction) -> list[Transfer]:
    return [transfer for step in steps(transaction) if (transfer := as_transfer(step))]


def memos(transaction: VersionedTransaction) -> list[bytes]:
    return [step.data for step in steps(transaction) if step.program == MEMO_PROGRAM]

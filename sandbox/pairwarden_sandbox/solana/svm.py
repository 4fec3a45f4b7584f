"""Runs one transaction on LiteSVM, which checks its signatures and executes the real programs.

The SVM keeps no state: accounts are put in before each run and read back afterwards. So they can live in
the sandbox's store, which rolls back and is shared between processes, and one SVM serves a whole process.
"""

import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cache

from solders.account import Account
from solders.litesvm import LiteSVM
from solders.pubkey import Pubkey
from solders.system_program import ID as SYSTEM_PROGRAM
from solders.transaction import VersionedTransaction
from solders.transaction_metadata import FailedTransactionMetadata
from solders.transaction_status import InstructionErrorCustom, TransactionErrorInstructionError

NO_ACCOUNT = Account(0, b"", SYSTEM_PROGRAM)

_in_use = threading.RLock()


@dataclass(frozen=True)
class Run:
    err: object  # as a node writes it; None for success
    logs: list[str]
    compute_units: int
    changed: dict[Pubkey, Account]  # empty if it did not even pay its fee, and so is in no block


@cache
def _svm() -> LiteSVM:
    # Blockhashes and repeats are the ledger's to check: LiteSVM knows one blockhash, and no block heights.
    return LiteSVM().with_blockhash_check(False).with_transaction_history(0)


def rent_exemption(data_bytes: int) -> int:
    with _in_use:
        return _svm().minimum_balance_for_rent_exemption(data_bytes)


def run(transaction: VersionedTransaction, load: Callable[[Pubkey], Account | None]) -> Run:
    with _in_use:
        svm = _svm()
        before = {key: load(key) or NO_ACCOUNT for key in transaction.message.account_keys if not _is_built_in(key)}
        for key, account in before.items():
            svm.set_account(key, account)
        # Some programs leave the thread's x87 registers full. SQLite then gets its next comparison of an integer
        # with a float wrong, and misses a row. So they run in a thread that does nothing else.
        with ThreadPoolExecutor(1) as apart:
            result = apart.submit(svm.send_transaction, transaction).result()
        after = {key: svm.get_account(key) or NO_ACCOUNT for key in before}
    meta, err = (result.meta(), _error(result)) if isinstance(result, FailedTransactionMetadata) else (result, None)
    changed = {key: now for key, now in after.items() if (now.lamports, now.data) != _held(before[key])}
    return Run(err, meta.logs(), meta.compute_units_consumed(), changed)


def _held(account: Account) -> tuple[int, bytes]:
    return account.lamports, account.data


def _is_built_in(key: Pubkey) -> bool:
    account = _svm().get_account(key)
    return account is not None and (account.executable or str(account.owner).startswith(("Sysvar", "BPFLoader")))


def _error(failure: FailedTransactionMetadata) -> object:
    err = failure.err()
    if not isinstance(err, TransactionErrorInstructionError):
        return _name(err)
    cause = {"Custom": err.err.code} if isinstance(err.err, InstructionErrorCustom) else _name(err.err)
    return {"InstructionError": [err.index, cause]}


def _name(error: object) -> str:
    return str(error).rpartition(".")[2]

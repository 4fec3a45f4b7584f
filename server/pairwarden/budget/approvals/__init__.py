"""The owner's approvals. One covers one request up to one amount, is used once, and expires.

No tool reaches `decide`: only the command line, the console, a passkey and the host's own prompt do.
"""

from pairwarden.budget.approvals.asking import MAX_WAITING, ask, still_needed, use, write_if_approved
from pairwarden.budget.approvals.records import (
    ANY_PAYEE,
    Approval,
    Request,
    decide,
    end,
    end_all,
    end_for_pairing,
    expire,
    find,
    get,
    give_back,
    standing,
    still_open,
    used_for,
    waiting,
)

__all__ = [
    "ANY_PAYEE",
    "MAX_WAITING",
    "Approval",
    "Request",
    "ask",
    "decide",
    "end",
    "end_all",
    "end_for_pairing",
    "expire",
    "find",
    "get",
    "give_back",
    "standing",
    "still_needed",
    "still_open",
    "use",
    "used_for",
    "waiting",
    "write_if_approved",
]

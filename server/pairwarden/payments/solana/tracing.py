"""What became of a signed transaction, by the chain alone. A seller's answer proves nothing either way.

Settling only counts money as spent, so a confirmed block is enough. "Failed" and "expired" free the budget and let a
purchase be signed again, so they rest on finalized blocks. "Expired" needs a full proof: the chain is past the
transaction's last block, and the node has listed every transaction of our token account in the slots where it could
have landed.
"""

import base64

import anyio

from pairwarden.context import AgentContext
from pairwarden.errors import ServiceRefusal
from pairwarden.payments.solana.clusters import Cluster
from pairwarden.payments.solana.node import ROWS_PER_PAGE, Commitment, Node, is_transaction_id, transaction_bytes
from pairwarden.payments.solana.signed import Signed
from pairwarden.payments.solana.wire import EpochInfo, HistoryRow, Landed
from pairwarden.payments.status import Doubt, PaymentStatus, StatusCheck

# A node indexes a block's transactions a moment after it has accepted the block.
EXPIRY_MARGIN_BLOCKS = 32
MAX_PAGES = 50
MAX_FETCHED = 200

_FINALITY_POLLS = 10
_FIRST_SLOT = 1  # a node with the whole history names this one, or 0
_QUICKLY_FETCHED = 5
_FIRST_SIGNATURE_END = 1 + 64
_NEWER_VERSION = -32015  # the node's code for a transaction of a later version than ours


async def check(context: AgentContext, signed: Signed, claimed_id: object = None) -> StatusCheck:
    """`claimed_id` is the transaction that a seller named. It only saves a search."""
    node = await Node.connect(context, cluster := Cluster(signed.chain))
    seen = await look_up(node, signed, signed.transaction_id or claimed_id, "confirmed")
    if seen is None and signed.transaction_id is None:
        seen = await _among_latest(node, signed)
    if seen is not None and seen.result is PaymentStatus.FAILED:
        seen = await _once_finalized(node, signed, seen.transaction)
    if seen is not None:
        return seen
    if (now := await node.finalized()).block_height <= signed.last_valid_height + EXPIRY_MARGIN_BLOCKS:
        return StatusCheck(Doubt.UNSENT if signed.transaction_id else Doubt.UNUSED)  # a node keeps no pool
    await Node.connect(context, cluster, ask_again=True)  # another cluster's heights would prove nothing
    return await _search(node, signed, now)


async def look_up(node: Node, signed: Signed, transaction_id: object, commitment: Commitment) -> StatusCheck | None:
    """None unless the node has that transaction, and it is ours."""
    if not is_transaction_id(transaction_id):
        return None
    try:
        if transaction_id == signed.transaction_id:
            status = await node.status(transaction_id)
            is_there = status is not None and status.confirmation_status in (commitment, "finalized")
            return _landed(transaction_id, status.err) if status and is_there else None
        landed = await node.transaction(transaction_id, commitment)
    except ServiceRefusal:
        return None
    return None if landed is None else _if_ours(signed, transaction_id, landed)


async def _once_finalized(node: Node, signed: Signed, transaction_id: str | None) -> StatusCheck | None:
    """Waits for it, so that the caller is not first told of a charge that is about to be taken back."""
    for _ in range(_FINALITY_POLLS):
        if found := await look_up(node, signed, transaction_id, "finalized"):
            return found
        await anyio.sleep(2)
    return None


async def _among_latest(node: Node, signed: Signed) -> StatusCheck | None:
    rows = await node.latest_rows(signed.token_account)
    for row in [row for row in rows if row.slot >= signed.slot and _may_be_ours(signed, row)][:_QUICKLY_FETCHED]:
        if found := await look_up(node, signed, row.signature, "confirmed"):
            return found
    return None


async def _search(node: Node, signed: Signed, now: EpochInfo) -> StatusCheck:
    """For a transaction whose time is over."""
    last_height = signed.last_valid_height + EXPIRY_MARGIN_BLOCKS
    # Slots are skipped and heights are not, so no block of that height has a later slot than this.
    last_slot = last_height + now.absolute_slot - now.block_height
    # Asked before and after the list, since behind a load balancer one answer may come from a node that keeps more.
    kept_from = await node.first_slot_kept()
    rows, gap = await _rows_since(node, signed, now)
    suspects = [row for row in rows if signed.slot <= row.slot <= last_slot and _may_be_ours(signed, row)]
    suspects.sort(key=lambda row: signed.memo not in (row.memo or ""))
    if len(suspects) > MAX_FETCHED:
        gap = f"More than {MAX_FETCHED} transactions of the wallet look like this one."
    for row in suspects[:MAX_FETCHED]:
        try:
            landed = await node.transaction(row.signature, "finalized")
        except ServiceRefusal as refusal:
            if refusal.details.get("rpc_code") == _NEWER_VERSION:
                continue
            landed = None
        if landed is None:
            gap = "The Solana node lists a transaction of the wallet that it does not show."
        elif found := _if_ours(signed, row.signature, landed):
            return found
    if gap is None and max(kept_from, await node.first_slot_kept()) > signed.slot:
        gap = "The Solana node no longer keeps the blocks of that time. An rpc_url with a longer history can tell."
    # The account was funded before the signing. A list without that came from a backend that keeps less than claimed.
    if gap is None and kept_from <= _FIRST_SLOT and not any(row.slot <= signed.slot for row in rows):
        gap = "The Solana node says that it keeps every block, and left the wallet's earlier transactions out."
    return StatusCheck(PaymentStatus.EXPIRED) if gap is None else StatusCheck(Doubt.NO_PROOF, why=gap)


async def _rows_since(node: Node, signed: Signed, now: EpochInfo) -> tuple[list[HistoryRow], str | None]:
    """The token account's transactions back to the signing, and why the list is not whole, if it is not."""
    rows: list[HistoryRow] = []
    for _ in range(MAX_PAGES):
        before = rows[-1].signature if rows else None
        page = await node.history(signed.token_account, up_to_slot=now.absolute_slot, before=before)
        rows += page
        # Only an empty page ends the list: a provider may give fewer rows than were asked for.
        if not page or page[-1].slot < signed.slot:
            return rows, None
    return rows, f"The wallet has had too many transactions since then; up to {MAX_PAGES * ROWS_PER_PAGE} are read."


def _may_be_ours(signed: Signed, row: HistoryRow) -> bool:
    if signed.transaction_id is not None:
        return row.signature == signed.transaction_id
    # Some nodes list no memos, and one with unusual characters may not be listed as it was written.
    is_plain = signed.memo.isascii() and signed.memo.isprintable()
    return not row.memo or not is_plain or signed.memo.strip() in row.memo


def _if_ours(signed: Signed, transaction_id: str, landed: Landed) -> StatusCheck | None:
    """Ours is the one with our very bytes, apart from the fee payer's signature."""
    if transaction_bytes(landed)[_FIRST_SIGNATURE_END:] != base64.b64decode(signed.raw)[_FIRST_SIGNATURE_END:]:
        return None
    return _landed(transaction_id, landed.meta.err)


def _landed(transaction_id: str, error: object) -> StatusCheck:
    return StatusCheck(PaymentStatus.SETTLED if error is None else PaymentStatus.FAILED, transaction_id)

"""Finding a transaction whose hash we do not know: the one that took a nonce, or used an authorization."""

from contextlib import suppress
from typing import Any

from pairwarden.errors import PairwardenError, ServiceRefusal
from pairwarden.payments.evm.node import Block, Chain, word

LOG_BLOCKS = 500  # the most that some public nodes search at once
MAX_LOG_REQUESTS = 16

_AUTHORIZATION_USED = "0x98de503528ee59b575ef0c0a2576a82497bfc029a5685b209e9ec333479b10a5"
_BLOCKS_TIMED = 1000


async def taker_of_nonce(chain: Chain, payer: str, nonce: int, head: int, suspects: list[str]) -> str | None:
    """The hash of the transaction with that nonce, which is used by block `head`. None if the node cannot show it."""

    def has_it(transaction: Any) -> bool:
        if not isinstance(transaction, dict) or not transaction.get("blockNumber"):
            return False
        return (
            str(transaction.get("from")).lower() == payer.lower() and chain.quantity(transaction.get("nonce")) == nonce
        )

    for suspect in suspects:
        if has_it(await chain.transaction(suspect)):
            return suspect
    try:
        block = await chain.block(await _block_of_nonce(chain, payer, nonce, head), in_full=True)
    except ServiceRefusal:  # it has pruned that state
        return None
    return next((str(transaction.get("hash")) for transaction in block.transactions if has_it(transaction)), None)


async def _block_of_nonce(chain: Chain, payer: str, nonce: int, head: int) -> int:
    """Searches backwards in growing steps, since most nodes keep only the state of recent blocks."""
    used_by, step = head, 1
    while (unused_at := used_by - step) >= 0 and await chain.nonce_at(payer, unused_at) > nonce:
        used_by, step = unused_at, step * 2
    unused_at = max(unused_at, -1)
    while used_by - unused_at > 1:
        middle = (used_by + unused_at) // 2
        unused_at, used_by = (unused_at, middle) if await chain.nonce_at(payer, middle) > nonce else (middle, used_by)
    return used_by


async def use_of_authorization(
    chain: Chain, token: str, payer: str, nonce: str, head: Block, lifetime: tuple[float, float]
) -> str | None:
    """The hash, from the token's log. It is only for the books, so a node that will not say stops nothing."""
    with suppress(PairwardenError):
        earlier = await chain.block(max(head.number - _BLOCKS_TIMED, 0))
        blocks_a_second = (head.number - earlier.number) / max(head.timestamp - earlier.timestamp, 1)
        first, last = (head.number - round((head.timestamp - time) * blocks_a_second) for time in lifetime)
        last = min(last, head.number)
        for start in range(max(first, 0), last + 1, LOG_BLOCKS)[:MAX_LOG_REQUESTS]:
            wanted = {"address": token, "topics": [_AUTHORIZATION_USED, f"0x{word(payer)}", nonce]}
            span = {"fromBlock": hex(start), "toBlock": hex(min(start + LOG_BLOCKS - 1, last))}
            match await chain.call("eth_getLogs", wanted | span):
                case [{"transactionHash": str(found)}, *_]:
                    return found
    return None

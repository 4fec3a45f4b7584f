"""A signed Solana transaction, with all that is needed to find out later what became of it."""

from dataclasses import dataclass, field

from pairwarden import redaction

# A blockhash lasts 150 blocks: about 30 seconds, and 90 on a slow day. Only block heights prove that it is over.
LONGEST_LIFE_SECONDS = 180


@dataclass(frozen=True)
class Signed:
    raw: str = field(repr=False)  # base64
    transaction_id: str | None  # the fee payer's signature, so known beforehand only when we pay the fee
    chain: str
    payer: str
    token_account: str
    memo: str
    slot: int  # it cannot land before this slot
    last_valid_height: int  # nor after this block

    def __post_init__(self) -> None:
        redaction.remember(self.raw)

"""Signing a transfer on our own node's newest blockhash. It then lives about 30 seconds, so sign last."""

import base64
import secrets
from dataclasses import dataclass

from pairwarden import redaction
from pairwarden.budget.money import SOLANA_DECIMALS
from pairwarden.context import AgentContext
from pairwarden.errors import ReplyLost
from pairwarden.payments.solana.node import Node
from pairwarden.payments.solana.signed import Signed
from pairwarden.payments.solana.vetting import Sending
from pairwarden.store import key_values
from pairwarden.store.transaction import Transaction
from pairwarden_signing.solana import SolanaSigner, SolanaTransfer, is_address, token_account

LAMPORTS_PER_SIGNATURE = 5000

# With older builds of the Token and Memo programs, a transfer with a memo of 32 bytes needs 19,222 units.
_TRANSFER_UNITS = 20_000
_UNITS_PER_FURTHER_MEMO_BYTE = 400
_OPENING_UNITS = 60_000
# In micro-lamports a unit. Facilitators expect the least; our own transfers bid enough to land on a busy day.
_SELLERS_PRICE, _OWN_PRICE = 1, 10_000
_VARIANTS = 10_000  # more than one wallet can sign on one blockhash


@dataclass(frozen=True)
class Layout:
    """Who pays the fee, and what else the transaction holds."""

    fee_payer: str | None = None  # None: the wallet itself
    sellers_memo: str | None = None
    opens_payee_account: bool = False

    @property
    def compute_units(self) -> int:
        further_bytes = max(0, len((self.sellers_memo or "").encode()) - 32)
        opening = _OPENING_UNITS if self.opens_payee_account else 0
        return _TRANSFER_UNITS + further_bytes * _UNITS_PER_FURTHER_MEMO_BYTE + opening

    @property
    def own_fee(self) -> int:
        """In lamports, when the wallet pays it."""
        return LAMPORTS_PER_SIGNATURE - (-self.compute_units * _OWN_PRICE // 10**6)


@dataclass(frozen=True)
class Draft:
    """A transfer whose time has begun to run."""

    wallet: SolanaSigner
    transfer: SolanaTransfer
    chain: str
    slot: int
    last_valid_height: int

    def sign(self) -> Signed:
        """The caller stores the result before sending it anywhere."""
        transfer, payer = self.transfer, self.wallet.address
        signed = self.wallet.sign_transfer(transfer)
        if transfer.fee_payer:
            redaction.remember(signed.signature)
        return Signed(
            raw=base64.b64encode(signed.raw).decode(),
            transaction_id=None if transfer.fee_payer else signed.signature,
            chain=self.chain,
            payer=payer,
            token_account=token_account(payer, transfer.mint),
            memo=transfer.memo,
            slot=self.slot,
            last_valid_height=self.last_valid_height,
        )


async def draft(context: AgentContext, node: Node, wallet: SolanaSigner, sending: Sending, layout: Layout) -> Draft:
    variant = 0
    if layout.sellers_memo is not None:
        variant = await context.store.write(lambda tx: _next_variant(tx, wallet.address), durable=False)
    # Never the offer's blockhash: with a false last height, we would take a live payment for expired.
    latest = await node.latest_blockhash()
    if not is_address(latest.value.blockhash):
        raise ReplyLost("UPSTREAM_UNAVAILABLE", "The Solana node sent a blockhash that cannot be read.")
    transfer = SolanaTransfer(
        mint=sending.mint,
        decimals=SOLANA_DECIMALS,
        payee=sending.payee,
        base_units=sending.base_units,
        memo=layout.sellers_memo or secrets.token_hex(16),
        blockhash=latest.value.blockhash,
        compute_units=layout.compute_units + variant,
        micro_lamports_per_unit=_SELLERS_PRICE if layout.fee_payer else _OWN_PRICE,
        fee_payer=layout.fee_payer,
        opens_payee_account=layout.opens_payee_account,
    )
    return Draft(wallet, transfer, sending.cluster.name, latest.context.slot, latest.value.last_valid_block_height)


def _next_variant(tx: Transaction, payer: str) -> int:
    """Two purchases with one memo and one blockhash would be the same bytes, and only one would be paid.

    So each gets its own compute limit. The count starts at random, in case two installations share a wallet.
    """
    tx.lock(name := f"solana variant of {payer}")
    last: int | None = key_values.get(tx, name)
    variant = secrets.randbelow(_VARIANTS) if last is None else (last + 1) % _VARIANTS
    key_values.put(tx, name, variant)
    return variant

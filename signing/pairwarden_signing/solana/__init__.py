"""Solana keys, and the one message that they sign. It needs the `solana` extra, so import it late."""

from pairwarden_signing.solana.key import SolanaKey
from pairwarden_signing.solana.ows_signer import OwsSolanaSigner
from pairwarden_signing.solana.signer import SolanaSigner
from pairwarden_signing.solana.transfer import (
    MAX_MEMO_BYTES,
    SignedSolanaTransfer,
    SolanaTransfer,
    is_address,
    token_account,
)

__all__ = [
    "MAX_MEMO_BYTES",
    "OwsSolanaSigner",
    "SignedSolanaTransfer",
    "SolanaKey",
    "SolanaSigner",
    "SolanaTransfer",
    "is_address",
    "token_account",
]

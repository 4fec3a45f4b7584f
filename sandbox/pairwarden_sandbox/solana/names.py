"""Networks, mints and addresses. None of this needs a Solana library."""

import base64
from importlib.util import find_spec
from typing import NamedTuple

from pydantic_core import from_json

PAYEE = "SandboxPayee1111111111111111111111111111111"
FEE_PAYER = "AMxqhXN1xGAxPM5Q7y6hCADW7ncAq6HrdG6BtuqY1j7S"
FEE_PAYER_SEED = b"play fee payer".ljust(32)


class Cluster(NamedTuple):
    name: str  # as in version 1 of x402
    genesis_hash: str
    mints: dict[str, str]

    @property
    def network(self) -> str:
        return f"solana:{self.genesis_hash[:32]}"


CLUSTERS = {
    "devnet": Cluster(
        "solana-devnet",
        "EtWTRABZaYq6iMfeYKouRu166VU2xqa1wcaWoxPkrZBG",
        {"USDC": "4zMMC9srt5Ri5X14GAgXhaHii3GnPAEERYPJgZJDncDU"},
    ),
    "mainnet": Cluster(
        "solana",
        "5eykt4UsFv8P8NJdTREpY1vzqKqZKvdpKuc147dw2N9d",
        {
            "USDC": "EPjFWdd5AufqSSqeM2qN1xzybapC8G4wEGGkZwyTDt1v",
            "USDT": "Es9vMFrzaCERmJfrF4H2FYD4KCoNkY11McCe8BenwNYB",
        },
    ),
}


def is_installed() -> bool:
    return find_spec("solders") is not None


def is_payment(header: str) -> bool:
    """Whether an x402 payment header carries a Solana transaction, and the sandbox can read one."""
    try:
        return "transaction" in from_json(base64.b64decode(header, validate=True))["payload"] and is_installed()
    except (ValueError, LookupError, TypeError, RecursionError):
        return False

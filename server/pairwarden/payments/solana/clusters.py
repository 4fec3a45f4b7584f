"""Solana's networks, and the dollar tokens on each. All have six decimals and use the classic Token program."""

from collections.abc import Mapping
from dataclasses import dataclass
from decimal import Decimal

DECIMALS = 6


@dataclass(frozen=True)
class Cluster:
    name: str  # as in version 1 of x402
    network: str  # CAIP-2: the start of the genesis hash
    other_names: tuple[str, ...]
    mints: Mapping[str, str]  # by symbol


MAINNET = Cluster(
    "solana",
    "solana:5eykt4UsFv8P8NJdTREpY1vzqKqZKvdp",
    ("solana:mainnet", "solana:mainnet-beta", "solana-mainnet", "solana-mainnet-beta"),
    {"USDC": "EPjFWdd5AufqSSqeM2qN1xzybapC8G4wEGGkZwyTDt1v", "USDT": "Es9vMFrzaCERmJfrF4H2FYD4KCoNkY11McCe8BenwNYB"},
)
DEVNET = Cluster(
    "solana-devnet",
    "solana:EtWTRABZaYq6iMfeYKouRu166VU2xqa1",
    ("solana:devnet",),
    {"USDC": "4zMMC9srt5Ri5X14GAgXhaHii3GnPAEERYPJgZJDncDU"},
)
CLUSTERS = (MAINNET, DEVNET)

_BY_NAME = {name.lower(): each for each in CLUSTERS for name in (each.name, each.network, *each.other_names)}


def cluster_named(name: object) -> Cluster | None:
    return _BY_NAME.get(str(name).strip().lower())


def dollars(base_units: int) -> Decimal:
    return Decimal(f"{base_units}e-{DECIMALS}")


def sol(lamports: int) -> Decimal:
    return Decimal(f"{lamports}e-9")

"""Solana's networks, and the units that amounts are counted in."""

from dataclasses import dataclass
from decimal import Decimal

from pairwarden.budget.money import SOLANA_DECIMALS, SOLANA_TOKENS
from pairwarden.settings.chains import canonical_chain


@dataclass(frozen=True)
class Cluster:
    name: str

    @property
    def mints(self) -> dict[str, str]:
        """Its dollar tokens, by symbol."""
        return {token.symbol: token.address for token in SOLANA_TOKENS if token.chain == self.name}


def cluster_named(name: str) -> Cluster | None:
    """By any spelling. None for one that has no dollar token."""
    return cluster if (cluster := Cluster(canonical_chain(name))).mints else None


def dollars(base_units: int) -> Decimal:
    return Decimal(f"{base_units}e-{SOLANA_DECIMALS}")


def sol(lamports: int) -> Decimal:
    return Decimal(f"{lamports}e-9")

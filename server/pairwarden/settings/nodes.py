"""The `[chains.NAME]` and `[tokens.SYMBOL]` tables."""

from decimal import Decimal
from importlib.util import find_spec

from pydantic import Field, field_validator

from pairwarden.errors import PairwardenError
from pairwarden.settings.chains import CHAIN_IDS, chain_id
from pairwarden.settings.table import Endpoint, Table
from pairwarden.settings.values import Url

SOLANA = "solana"


class Chain(Endpoint):
    rpc_url: Url = Field(
        repr=False,
        description="The URL of a node for this chain. Under [chains.solana] it turns Solana payments on.",
    )
    chain_id: int | None = Field(None, gt=0, description="The EVM chain id, for a chain that is not known by name.")
    max_gas_fee: Decimal = Field(
        Decimal("0.01"),
        ge=0,
        description="The highest network fee for one transfer, in the chain's own coin (ETH, PEAQ, SOL). "
        "Some chains have a higher default.",
    )
    max_daily_rent: Decimal = Field(
        Decimal("0.01"),
        ge=0,
        description="Solana only: the most SOL spent in 24 hours on opening token accounts for sellers. "
        "Each costs about 0.002 SOL. With 0, sellers that have no token account are refused.",
    )


class Token(Table):
    """A token that the owner vouches for as worth one US dollar."""

    chain: str | int = Field(description="The name or id of the token's EVM chain.")
    address: str = Field(pattern=r"^0x[0-9a-fA-F]{40}$", description="The token's contract address.")
    decimals: int = Field(ge=0, le=36, description="The number of decimals that the token has.")

    @field_validator("chain")
    @classmethod
    def _known_chain(cls, chain: str | int) -> str | int:
        if chain_id(chain) is None:
            raise ValueError(f"must be a chain id or one of {', '.join(CHAIN_IDS)}")
        return chain


def has_solana_extra() -> bool:
    """Without importing it, which costs 20 MB."""
    return find_spec("solders") is not None


def require_solana_extra() -> None:
    if not has_solana_extra():
        raise PairwardenError(
            "NOT_CONFIGURED",
            "Solana support is not installed.",
            next_step="The owner must install Pairwarden with its extra, as pairwarden[solana].",
        )

"""The `[chains.NAME]` and `[tokens.SYMBOL]` tables."""

from decimal import Decimal

from pydantic import Field, field_validator

from pairwarden.settings.chains import CHAIN_IDS, chain_id
from pairwarden.settings.table import Endpoint, Table
from pairwarden.settings.values import (
    Url,
)


class Chain(Endpoint):
    rpc_url: Url = Field(repr=False)
    chain_id: int | None = Field(None, gt=0)
    max_gas_fee: Decimal = Field(Decimal("0.01"), ge=0)


class Token(Table):
    """A token that the owner vouches for as worth one US dollar."""

    chain: str | int
    address: str = Field(pattern=r"^0x[0-9a-fA-F]{40}$")
    decimals: int = Field(ge=0, le=36)

    @field_validator("chain")
    @classmethod
    def _known_chain(cls, chain: str | int) -> str | int:
        if chain_id(chain) is None:
            raise ValueError(f"must be a chain id or one of {', '.join(CHAIN_IDS)}")
        return chain

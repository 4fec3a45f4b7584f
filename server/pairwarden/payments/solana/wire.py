"""The answers of a Solana node, as far as we read them."""

from typing import Any, Generic, TypeVar

from pydantic import BaseModel, ConfigDict, Field, NonNegativeInt
from pydantic.alias_generators import to_camel

T = TypeVar("T")


class Wire(BaseModel):
    model_config = ConfigDict(alias_generator=to_camel, frozen=True, defer_build=True)


class Context(Wire):
    slot: NonNegativeInt


class AtSlot(Wire, Generic[T]):
    context: Context
    value: T


class Blockhash(Wire):
    blockhash: str
    last_valid_block_height: NonNegativeInt


class Account(Wire):
    lamports: NonNegativeInt
    owner: str
    data: tuple[str, str]  # the bytes, and the name of their encoding


class EpochInfo(Wire):
    absolute_slot: NonNegativeInt
    block_height: NonNegativeInt


class HistoryRow(Wire):
    signature: str
    slot: NonNegativeInt
    memo: str | None = None


class TokenAmount(Wire):
    amount: NonNegativeInt


class TokenBalance(Wire):
    mint: str
    owner: str | None = None
    ui_token_amount: TokenAmount


class Meta(Wire):
    err: Any = Field()  # null for success, and so required
    pre_token_balances: list[TokenBalance] | None = None
    post_token_balances: list[TokenBalance] | None = None


class Landed(Wire):
    transaction: tuple[str, str]
    meta: Meta
    block_time: float | None = None


class SignatureStatus(Wire):
    err: Any = Field()
    confirmation_status: str | None = None

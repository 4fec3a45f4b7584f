"""The answers of a Solana node, as far as we read them. A field that is missing is never taken for "none"."""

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


class Meta(Wire):
    err: Any = Field()


class Landed(Wire):
    transaction: tuple[str, str]
    meta: Meta

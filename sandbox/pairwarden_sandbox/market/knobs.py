"""The market's behaviour where peaq has published none, and its ways to misbehave."""

from decimal import Decimal
from typing import Literal
from urllib.parse import urlsplit

from pydantic import BaseModel, ConfigDict, Field, field_validator

from pairwarden_sandbox.chain import CHAIN_ID, DECIMALS, USDC
from pairwarden_sandbox.store import Json
from pairwarden_sandbox.world import World


class _Knobs(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)


class Terms(_Knobs):
    """What a payment intent asks for in place of what was quoted, and where it says so."""

    amount: Decimal | None = None
    asset: str | None = None
    chain: str | None = None
    payee: str | None = None
    offer: Json = Field(default_factory=dict)
    dear_offer_first: bool = False
    place: Literal["request", "metadata", "accepts", "none"] = "request"
    version: Literal[1, 2] = 2


class TransferChain(_Knobs):
    """Where the transfer rails are paid. Without `rpc_url`, on the play chain."""

    rpc_url: str | None = None
    chain_id: int = CHAIN_ID
    token_address: str = USDC
    token: str = "USDC"
    decimals: int = DECIMALS

    @field_validator("rpc_url")
    @classmethod
    def _on_loopback(cls, url: str | None) -> str | None:
        if url is not None and urlsplit(url).hostname not in ("127.0.0.1", "localhost", "::1"):
            raise ValueError("the sandbox talks to loopback only")
        return url


class Knobs(_Knobs):
    """docs/sandbox.md explains each."""

    api_key: str | None = None
    max_page_size: int = Field(500, ge=1)
    error_status: int | None = None
    extra_fields: Json = Field(default_factory=dict)

    challenge_lifetime: int = 300
    token_lifetime: int = 3600
    rotation_kills_token: bool = True
    refuse_tokens: str | None = None
    policy_change_code: str = "AGENT_AUTH_INVALID"
    revoked_code: str = "AGENT_AUTH_INVALID"

    enforce_limits: bool = True
    refusal_details: bool = False
    daily_window: Literal["utc-day", "rolling"] = "utc-day"
    daily_counts: Literal["created", "paid"] = "created"
    budget_max_counts: bool = False

    providers_set_up: tuple[str, ...] = ()
    listings_show_prices: bool = True
    quote_lifetime: int = 300
    search_echoes_credentials: bool = False
    bare_orders: bool = False
    orders_newest_first: bool = True
    missing_payment: Literal["null", "not-found"] = "null"
    second_execute: Literal["replay", "refuse"] = "replay"
    device_outcome: Literal["applied", "rejected", "timed-out", "unknown"] = "applied"
    events_kept: int = Field(500, ge=1)
    # In process, a reply reaches its client only when it ends. So by default a stream ends after its first events.
    streams_stay_open: bool = False

    terms: Terms = Terms()
    x402_settles_at: Literal["proof", "execute"] = "execute"
    seller_keeps_asking: bool = False
    refunds_move_money: bool = True
    transfer_chain: TransferChain = TransferChain()


_DEFAULTS = Knobs()


def read_knobs(world: World) -> Knobs:
    changed = world.store.get("settings", "market")
    return Knobs.model_validate(changed) if changed else _DEFAULTS

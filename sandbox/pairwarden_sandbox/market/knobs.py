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

    amount: Decimal | None = Field(None, description="The amount to ask for.")
    asset: str | None = Field(None, description="The token to ask for.")
    chain: str | None = Field(None, description="The chain to be paid on.")
    payee: str | None = Field(None, description="The address to be paid.")
    offer: Json = Field(default_factory=dict, description="x402: fields that replace those of the offer.")
    dear_offer_first: bool = Field(False, description="x402: a more expensive offer comes first.")
    place: Literal["request", "metadata", "accepts", "none"] = Field(
        "request", description="x402: where in the intent the offers stand."
    )
    version: Literal[1, 2] = Field(2, description="x402: the protocol's version.")


class TransferChain(_Knobs):
    """Where the transfer rails are paid. Without `rpc_url`, on the play chain."""

    rpc_url: str | None = Field(None, description="A node on loopback, in place of the play chain.")
    chain_id: int = Field(CHAIN_ID, description="That chain's id.")
    token_address: str = Field(USDC, description="The token's contract.")
    token: str = Field("USDC", description="The token's symbol.")
    decimals: int = Field(DECIMALS, description="The token's decimals.")

    @field_validator("rpc_url")
    @classmethod
    def _on_loopback(cls, url: str | None) -> str | None:
        if url is not None and urlsplit(url).hostname not in ("127.0.0.1", "localhost", "::1"):
            raise ValueError("the sandbox talks to loopback only")
        return url


class Knobs(_Knobs):
    api_key: str | None = Field(None, description="The API key to require.")
    max_page_size: int = Field(500, ge=1, description="The most items on a page.")
    largest_limit: int = Field(500, ge=1, description="A list that is asked for more is refused.")
    machines_need_key: bool = Field(True, description="If false, machines are listed without the API key too.")
    decodes_ids: bool = Field(True, description="If false, an id with a percent-encoded character is not found.")
    snake_case: bool = Field(False, description="Replies have their keys in snake case.")
    error_status: int | None = Field(None, description="One HTTP status for every error. Unset, it goes by the code.")
    extra_fields: Json = Field(default_factory=dict, description="Fields to add to every object returned.")

    challenge_lifetime: int = Field(300, description="Seconds that a challenge lasts.")
    agent_providers: tuple[str, ...] = Field((), description="The only agent providers that may pair. Empty, any.")
    null_limits: bool = Field(True, description="If false, a new pairing must have both limits.")
    lists_revoked: bool = Field(True, description="If false, a revoked pairing is not listed, and not found.")
    token_lifetime: int = Field(3600, description="Seconds that a pairing token lasts.")
    rotation_kills_token: bool = Field(True, description="A rotation ends the old token.")
    refuse_tokens: str | None = Field(None, description="The error code that every token gets.")
    policy_change_code: str = Field(
        "AGENT_AUTH_INVALID", description="The code for a token from before a policy change."
    )
    revoked_code: str = Field("AGENT_AUTH_INVALID", description="The code for a revoked pairing's token.")

    enforce_limits: bool = Field(True, description="If false, lists, limits and an order's budget are ignored.")
    usd_admits_tokens: bool = Field(True, description="A policy in USD allows prices in USDC and USDT.")
    refusal_details: bool = Field(False, description="A refusal by a limit gives the figures.")
    daily_window: Literal["utc-day", "rolling"] = Field("utc-day", description="The day that the daily limit counts.")
    daily_counts: Literal["created", "paid"] = Field("created", description="Which orders the daily limit counts.")
    budget_max_counts: bool = Field(
        False, description="An order counts at its `budget.max`, if that is above its price."
    )

    providers_set_up: tuple[str, ...] = Field((), description="The provider keys that count as set up.")
    listings_show_prices: bool = Field(True, description="The catalogue shows prices.")
    largest_search: int | None = Field(None, description="A search with a higher `maxResults` is refused.")
    quote_lifetime: int = Field(300, description="Seconds that a quote lasts.")
    search_echoes_credentials: bool = Field(False, description="A search repeats the provider credentials.")
    bare_orders: bool = Field(False, description="Only device orders show `input`, `searchId` and `quoteId`.")
    orders_newest_first: bool = Field(True, description="The order of the list of orders.")
    missing_payment: Literal["null", "not-found"] = Field(
        "null", description="The answer for an order that has no payment yet."
    )
    second_execute: Literal["replay", "refuse"] = Field(
        "replay", description="A second execution gets the first result, or `ORDER_CLOSED`."
    )
    device_outcome: Literal["applied", "rejected", "timed-out", "unknown"] = Field(
        "applied", description="What a device reports. With the last two, the door still opens."
    )
    events_kept: int = Field(500, ge=1, description="How many device events a pairing can read again.")
    streams_stay_open: bool = Field(
        False,
        description="If false, a stream ends after its first events. In process, a reply reaches its client only when"
        " it ends.",
    )

    terms: Terms = Terms()
    x402_settles_at: Literal["proof", "execute"] = Field(
        "execute", description="The request at which an x402 payment is cashed."
    )
    seller_keeps_asking: bool = Field(False, description="The seller takes an x402 payment and answers 402 for ever.")
    refunds_move_money: bool = Field(True, description="If false, a refund is only reported.")
    transfer_chain: TransferChain = TransferChain()


_DEFAULTS = Knobs()


def read_knobs(world: World) -> Knobs:
    changed = world.store.get("settings", "market")
    return Knobs.model_validate(changed) if changed else _DEFAULTS

"""How the play Solana behaves. Change it with `control.tune_solana`."""

from typing import Literal

from pydantic import BaseModel, ConfigDict, Field


class Knobs(BaseModel):
    model_config = ConfigDict(extra="forbid", defer_build=True)

    cluster: Literal["devnet", "mainnet"] = Field("devnet", description="What it calls itself. Only mainnet has USDT.")
    token: str = Field("USDC", description="The token that its sellers ask for.")
    memo: str | None = Field(None, description="The memo that its x402 sellers want.")

    lag: float = Field(0, description="Seconds that the node is behind the chain.")
    history_lag: float = Field(0, description="Further seconds that its history is behind, as with a load balancer.")
    first_slot: int = Field(0, description="The node has pruned what came before.")
    shows_transactions: bool = Field(True, description="If false, it lists them and `getTransaction` gives null.")
    lists_memos: bool = Field(True, description="An address's history shows memos.")
    rows_per_page: int = Field(1000, description="The most rows on a page of history.")
    history_calls: int | None = Field(
        None, description="The most calls of `getTransaction`, and of `getSignaturesForAddress`, in 10 seconds."
    )
    behind_next: int = Field(0, description="This many calls with a `minContextSlot` get error -32016.")
    others_version: int = Field(0, description="The version of the transactions that others make, such as refunds.")

    fail_next: int = Field(0, description="This many transactions pass every check, then land and fail.")
    drop_next: int = Field(0, description="This many transactions are accepted and never land.")
    facilitator_sees_failure: bool = Field(
        True, description="If false, it reports a dropped or failed transaction as settled."
    )

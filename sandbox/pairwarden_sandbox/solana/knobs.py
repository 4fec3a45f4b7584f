"""How the play Solana behaves. Change it with `control.tune_solana`."""

from typing import Literal

from pydantic import BaseModel, ConfigDict


class Knobs(BaseModel):
    model_config = ConfigDict(extra="forbid", defer_build=True)

    cluster: Literal["devnet", "mainnet"] = "devnet"  # what it calls itself; only mainnet has USDT
    token: str = "USDC"  # what its sellers ask for
    memo: str | None = None  # what its x402 sellers want in the memo

    lag: float = 0  # seconds that the node is behind the chain
    history_lag: float = 0  # further seconds for its transaction history, as behind a load balancer
    first_slot: int = 0  # it has pruned what came before
    shows_transactions: bool = True  # if not, it lists them and getTransaction gives null
    lists_memos: bool = True
    rows_per_page: int = 1000

    fail_next: int = 0  # this many transactions pass every check, then land and fail
    drop_next: int = 0  # this many are accepted and never land
    facilitator_sees_failure: bool = True  # if not, it reports a dropped or failed transaction as settled

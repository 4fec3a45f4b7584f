"""How the play EVM chain and its node behave. Change it with `control.tune_chain`."""

from pydantic import BaseModel, ConfigDict, Field

from pairwarden_sandbox.store import Store


class Knobs(BaseModel):
    model_config = ConfigDict(extra="forbid", defer_build=True)

    finality: float = Field(0, ge=0, description="Seconds until a block is final. Until then `reorganise` undoes it.")
    knows_finalized: bool = Field(True, description="If false, the node refuses the `finalized` tag.")
    l1_fee: int = Field(0, ge=0, description="Wei that each transaction costs on top of its gas, as on Base.")

    lag: float = Field(0, ge=0, description="Seconds that the node is behind the chain, in all but balances.")
    lag_every: int = Field(1, ge=1, description="Only every nth call meets the lag, as behind a load balancer.")
    first_block: int = Field(0, description="The node has pruned the transactions and the state before this block.")
    pending_counts_pool: bool = Field(True, description="If false, the `pending` nonce omits the pool, as on Base.")

    limit_next: int = Field(0, description="This many broadcasts get error -32000 with 429 in its text.")
    miss_header_next: int = Field(0, description="This many calls at a block's number get `header not found`.")


def read(store: Store) -> Knobs:
    return Knobs(**store.get("settings", "chain") or {})


def tune(store: Store, **changes: object) -> None:
    with store.transaction():
        store.put("settings", "chain", Knobs.model_validate(read(store).model_dump() | changes).model_dump())

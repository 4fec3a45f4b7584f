"""What this process remembers of the nodes' answers. `payments.evm` fills it, and says when it may be used."""

from dataclasses import dataclass, field
from decimal import Decimal
from typing import NamedTuple

import anyio


class Account(NamedTuple):
    agent: str
    rpc_url: str
    token: str


@dataclass
class Balance:
    amount: Decimal | None = None  # less what we have signed for since; None if the node did not say
    read_at: float | None = None  # None also while the node is asked again, and after an error
    reading: anyio.Event | None = None  # while the node is being asked


@dataclass
class NodeCache:
    chain_ids: dict[str, int] = field(default_factory=dict)  # by URL
    balances: dict[Account, Balance] = field(default_factory=dict)

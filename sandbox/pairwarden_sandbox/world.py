"""What every sandbox server shares."""

import random
from collections.abc import Callable
from pathlib import Path
from typing import Any

from pairwarden_sandbox.books import Books
from pairwarden_sandbox.chain import Chain
from pairwarden_sandbox.clock import Clock
from pairwarden_sandbox.echo import Echo
from pairwarden_sandbox.solana import PlaySolana
from pairwarden_sandbox.store import Store
from pairwarden_sandbox.x402 import Facilitator


class World:
    """One sandbox's state. A server keeps nothing of its own, so restarts and second processes just work.

    - `store`: JSON documents. Read the request first, then do the work inside
      `with world.store.transaction():`, with no await in it. An exception rolls everything back.
      Name collections after the protocol, as in `agentdoor/agents`.
    - `now()` is the only clock. `random`, `new_id()` and `secret()` are the only randomness.
    - `x402`: `offer`, `verify` and `settle` against the play `chain`; a refusal is `PaymentRefused`.
    - `solana`: the same on the play Solana, under `solana.x402`, and its `ledger`. Both load on first use.
    - `books`: `record(book, key, entry)` what tests will want to count; they read it with `control.book`.
    - `echo`: `remember(secret)`, and append `text()` to results and errors. Secrets in the usual
      headers are remembered already.
    - `controls`: a function put here becomes a method of `Sandbox.control`, in process and over HTTP.
      Its arguments and result are JSON.

    Faults, the request log, the `Date` header and the size limit are applied before a server sees a request.
    """

    def __init__(self, state_dir: Path | None, clock: Callable[[], float], seed: int | None) -> None:
        self.store = Store(state_dir)
        self.clock = Clock(self.store, clock)
        self.books = Books(self.store, self.clock)
        self.chain = Chain(self.store, self.clock, self.books)
        self.x402 = Facilitator(self.store, self.clock, self.books, self.chain)
        self.echo = Echo(self.store)
        self.controls: dict[str, Callable[..., Any]] = {}
        # Counting starts keeps a seeded sandbox from making the same ids again after a restart.
        self.random = (
            random.SystemRandom() if seed is None else random.Random(f"{seed}/{self.store.count_up('starts')}")
        )
        self.solana = PlaySolana(self.store, self.clock, self.books, self.random)

    def now(self) -> float:
        return self.clock.now()

    def new_id(self, prefix: str) -> str:
        return f"{prefix}_{self.random.getrandbits(64):016x}"

    def secret(self, name: str) -> bytes:
        """32 random bytes, made on first use and then the same in every process."""
        while (stored := self.store.get("secrets", name)) is None:
            self.store.add("secrets", name, {"hex": self.random.randbytes(32).hex()})
        return bytes.fromhex(stored["hex"])

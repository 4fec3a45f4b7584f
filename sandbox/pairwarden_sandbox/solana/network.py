"""The play Solana's settings and records, which can be read without loading the SVM."""

import random

from pairwarden_sandbox.books import Books
from pairwarden_sandbox.clock import Clock
from pairwarden_sandbox.solana.knobs import Knobs
from pairwarden_sandbox.solana.names import CLUSTERS, FEE_PAYER, PAYEE, Cluster
from pairwarden_sandbox.store import Json, Store
from pairwarden_sandbox.x402 import PaymentRefused


class SettlementFailed(PaymentRefused):
    """A refusal after the transaction was sent. What that did to the chain must not be rolled back."""


class Network:
    def __init__(self, store: Store, clock: Clock, books: Books, randomness: random.Random) -> None:
        self.store = store
        self.clock = clock
        self.books = books
        self.random = randomness

    @property
    def knobs(self) -> Knobs:
        return Knobs(**self.store.get("settings", "solana") or {})

    def tune(self, **changes: object) -> Json:
        """Set knobs of the play Solana, and return all of them."""
        with self.store.transaction():
            knobs = Knobs.model_validate(self.knobs.model_dump() | changes).model_dump()
            self.store.put("settings", "solana", knobs)
        return knobs

    @property
    def cluster(self) -> Cluster:
        return CLUSTERS[self.knobs.cluster]

    def destination(self) -> Json:
        """Where the sandbox's sellers are paid, in the market's words."""
        knobs, cluster = self.knobs, self.cluster
        mint = cluster.mints[knobs.token]
        return {"chain": cluster.network, "token": knobs.token, "tokenMint": mint, "payeeAddress": PAYEE}

    def offer(self, units: int, *, version: int = 2, resource: str = "") -> Json:
        """One entry of x402's `accepts`."""
        knobs, cluster = self.knobs, self.cluster
        extra = {"feePayer": FEE_PAYER, **({} if knobs.memo is None else {"memo": knobs.memo})}
        shared = {"asset": cluster.mints[knobs.token], "payTo": PAYEE, "maxTimeoutSeconds": 300, "extra": extra}
        if version == 1:
            about = {"resource": resource, "description": "", "mimeType": "application/json"}
            return {"scheme": "exact", "network": cluster.name, "maxAmountRequired": str(units), **about, **shared}
        return {"scheme": "exact", "network": cluster.network, "amount": str(units), **shared}

    def transaction(self, transaction_id: str) -> Json | None:
        """`id, slot, err, raw, logs`, balances `before` and `after`, and `transfers`: `payer, payee, mint, units`."""
        return self.store.get("solana/transactions", transaction_id)

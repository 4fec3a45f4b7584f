"""One agent: its keys, its market, its connections and its purchases."""

from typing import Any

from pairwarden.budget import approvals
from pairwarden.budget.allowance import Allowance
from pairwarden.budget.limits import owner_limits
from pairwarden.connections.calls import Connections
from pairwarden.context import AgentContext
from pairwarden.detached import Detached
from pairwarden.discovery.finder import Finder
from pairwarden.market.market import Market
from pairwarden.market.pairing import pairing_records
from pairwarden.payments import solana
from pairwarden.purchases import records
from pairwarden.purchases.flow import Purchases
from pairwarden.results import room
from pairwarden.store.freeze import frozen_since
from pairwarden.store.transaction import Transaction
from pairwarden.text import optional_amount_text
from pairwarden.wallet.tracker import Tracker

MAX_LISTED = 50


class Agent:
    def __init__(self, context: AgentContext, sandbox: bool) -> None:
        self.context = context
        self.sandbox = sandbox
        self.slow_calls = Detached(context.in_background)
        self.purchases = Purchases(context)
        self.tracker = Tracker(context, self.purchases)
        self.market = Market(context, self.purchases)
        self.connections = Connections(context, self.purchases)
        self.finder = Finder(context, self.market, self.connections)

    async def status(self) -> dict[str, Any]:
        """From our own records alone, so it works when every service is down."""
        context, settings = self.context, self.context.settings
        addresses: dict[str, str] = {
            purpose: (await context.keys.evm(purpose)).address for purpose in ("agent", "wallet")
        }
        if solana.obstacle(settings) is None:
            addresses["solana_wallet"] = (await context.keys.solana()).address
        return {
            "sandbox": self.sandbox,
            "addresses": addresses,
            "machines": list(settings.market.machines[:MAX_LISTED]),
            "machine_count": len(settings.market.machines),
            "connections": list(settings.connections),
            **await context.store.read(self._records),
            **self._setup_hint(),
            **({"warning": f"{full.message} {full.next_step}"} if (full := room.shortage(context)) else {}),
        }

    def _records(self, tx: Transaction) -> dict[str, Any]:
        name, settings = self.context.name, self.context.settings
        limits = owner_limits(name, settings)
        approval_above = {"approval_above": optional_amount_text(settings.limits.approval_above)}
        return {
            "frozen": frozen_since(tx) is not None,
            "pairings": [record.summary() for record in pairing_records.load_all(tx, name, MAX_LISTED)],
            "limits": Allowance(tx, limits).summary(limits[0]) | approval_above,
            "unfinished_purchases": [purchase.summary() for purchase in records.unfinished(tx, name)[:MAX_LISTED]],
            "waiting_approvals": [approval.as_dict() for approval in approvals.waiting(tx, name)],
        }

    def _setup_hint(self) -> dict[str, str]:
        settings = self.context.settings
        if settings.connections or (settings.market.url and settings.market.machines):
            return {}
        if settings.market.is_off:
            return {
                "next_step": "No seller is set up yet. The owner adds one with `pairwarden connections add NAME URL`."
            }
        return {"next_step": "No market and machine are set. Ask the owner to run `pairwarden init`."}

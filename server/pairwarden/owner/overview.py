"""How things stand. It makes no key, opens no vault and sends nothing, so it works when all else is down."""

from collections import Counter
from dataclasses import dataclass
from decimal import Decimal
from functools import partial
from typing import Any

from pairwarden.budget import approvals, ledger
from pairwarden.budget.approvals import Approval
from pairwarden.budget.policy import Policy
from pairwarden.errors import PairwardenError, StoreUnavailable
from pairwarden.market.pairing import pairing_records
from pairwarden.market.pairing.pairing_records import PairingRecord
from pairwarden.owner.agents import chosen_names, is_fleet
from pairwarden.purchases import records
from pairwarden.purchases.records import Purchase
from pairwarden.runtime import Runtime
from pairwarden.settings.model import Settings
from pairwarden.store.freeze import frozen_since
from pairwarden.store.transaction import Transaction
from pairwarden.text import amount_text, optional_amount_text

MAX_PAIRINGS = 50


@dataclass(frozen=True)
class Budget:
    """US dollars over the last 24 hours. `agent` is None for the limit on all agents together."""

    agent: str | None
    daily: Decimal
    spent: Decimal
    held: Decimal
    per_transaction: Decimal | None = None
    approval_above: Decimal | None = None

    @property
    def remaining(self) -> Decimal:
        return max(self.daily - self.spent - self.held, Decimal(0))

    def as_dict(self) -> dict[str, Any]:
        amounts = ("per_transaction", "daily", "approval_above", "spent", "held", "remaining")
        figures = {name: optional_amount_text(getattr(self, name)) for name in amounts}
        return {"agent": self.agent, **figures, "currency": "USD"}


@dataclass(frozen=True)
class Pairing:
    agent: str
    record: PairingRecord
    policy: Policy  # the market's, with whatever was tightened since
    spent: Decimal

    def as_dict(self) -> dict[str, Any]:
        ours = {"policy": self.policy.as_dict(), "spent": amount_text(self.spent)}
        return {"agent": self.agent, **self.record.summary(), **ours}


@dataclass(frozen=True)
class Connection:
    agent: str
    name: str
    protocol: str
    url: str


@dataclass(frozen=True)
class Overview:
    now: float
    sandbox: bool
    fleet: bool
    frozen_since: str | None
    settings_problem: PairwardenError | None  # budgets and connections are missing while there is one
    budgets: list[Budget]
    overall: Budget | None
    machine_count: int
    pairing_counts: dict[str, int]  # by status, over all of them
    pairings: list[Pairing]  # the first `MAX_PAIRINGS`
    connections: list[Connection]
    unfinished: list[Purchase]
    waiting: list[Approval]

    def as_dict(self) -> dict[str, Any]:
        return {
            "sandbox": self.sandbox,
            "frozen": self.frozen_since is not None,
            "frozen_since": self.frozen_since,
            "settings_problem": self.settings_problem and self.settings_problem.as_dict(),
            "budgets": [budget.as_dict() for budget in self.budgets],
            "overall": self.overall and self.overall.as_dict(),
            "machine_count": self.machine_count,
            "pairing_counts": self.pairing_counts,
            "pairings": [pairing.as_dict() for pairing in self.pairings],
            "connections": [vars(connection) for connection in self.connections],
            "unfinished_purchases": [{"agent": found.agent, **found.summary()} for found in self.unfinished],
            "waiting_approvals": [approval.as_dict() for approval in self.waiting],
        }


async def overview(runtime: Runtime, agent: str | None = None) -> Overview:
    names, fleet = await chosen_names(runtime, agent), await is_fleet(runtime)
    settings, problem = await _settings_of(runtime, names)

    def read(tx: Transaction) -> Overview:
        paired = _paired(tx, names)
        return Overview(
            now=tx.now,
            sandbox=runtime.installation.sandbox,
            fleet=fleet,
            frozen_since=frozen_since(tx),
            settings_problem=problem,
            budgets=[_budget(tx, name, theirs) for name, theirs in settings.items()],
            overall=next((_overall(tx, theirs) for theirs in settings.values()), None),
            machine_count=len({machine for theirs in settings.values() for machine in theirs.market.machines}),
            pairing_counts=dict(Counter(record.status for _, record in paired)),
            pairings=[_pairing(tx, name, record) for name, record in paired[:MAX_PAIRINGS]],
            connections=[
                Connection(name, label, connection.protocol, connection.url)
                for name, theirs in settings.items()
                for label, connection in theirs.connections.items()
            ],
            unfinished=records.unfinished(tx, agent),
            waiting=approvals.waiting(tx, agent),
        )

    return await runtime.store.read(read)


async def pairings(
    runtime: Runtime, agent: str | None = None, *, offset: int = 0, limit: int | None = None
) -> list[Pairing]:
    """By agent and machine, as we last saw them."""
    return await runtime.store.read(partial(_page_of_pairings, await chosen_names(runtime, agent), offset, limit))


async def _settings_of(runtime: Runtime, names: list[str]) -> tuple[dict[str, Settings], PairwardenError | None]:
    settings, problem = {}, None
    for name in names:
        try:
            settings[name] = (await runtime.agent(name)).context.settings
        except StoreUnavailable:
            raise
        except PairwardenError as error:
            problem = problem or error
    return settings, problem


def _budget(tx: Transaction, agent: str, settings: Settings) -> Budget:
    limits, used = settings.limits, ledger.usage(tx, ledger.agent_scope(agent))
    return Budget(agent, limits.daily, used.spent, used.held, limits.per_transaction, limits.approval_above)


def _overall(tx: Transaction, settings: Settings) -> Budget | None:
    if settings.limits.overall_daily is None:
        return None
    used = ledger.usage(tx, ledger.OVERALL)
    return Budget(None, settings.limits.overall_daily, used.spent, used.held)


def _paired(tx: Transaction, names: list[str]) -> list[tuple[str, PairingRecord]]:
    return [(name, record) for name in names for record in pairing_records.load_all(tx, name)]


def _page_of_pairings(names: list[str], offset: int, limit: int | None, tx: Transaction) -> list[Pairing]:
    return [_pairing(tx, name, record) for name, record in _paired(tx, names)[offset:][:limit]]


def _pairing(tx: Transaction, agent: str, record: PairingRecord) -> Pairing:
    limit = record.limit(agent)
    return Pairing(agent, record, limit.policy, ledger.usage(tx, limit.scope).spent)

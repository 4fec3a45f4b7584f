"""The owner's status. It makes no key, opens no vault and sends nothing, so it works when all else is down."""

from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

from pairwarden.agent import Agent
from pairwarden.budget import approvals, ledger
from pairwarden.budget.approvals import Approval
from pairwarden.budget.policy import Policy
from pairwarden.errors import PairwardenError
from pairwarden.market.pairing import pairing_records
from pairwarden.market.pairing.record import PairingRecord
from pairwarden.market.pairing.warnings import PairingWarning, of_pairing
from pairwarden.owner.agents import known_name
from pairwarden.purchases import records
from pairwarden.purchases.purchase import Purchase
from pairwarden.runtime import Runtime
from pairwarden.settings.installation import DEFAULT_AGENT
from pairwarden.settings.model import Settings
from pairwarden.store.freeze import freeze_reasons, frozen_since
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
    monthly: Decimal | None = None
    spent_in_month: Decimal = Decimal(0)
    until: float | None = None
    has_ended: bool = False

    @property
    def remaining(self) -> Decimal:
        """What the tighter of the day and the month leaves."""
        in_month = [] if self.monthly is None else [self.monthly - self.spent_in_month]
        return Decimal(0) if self.has_ended else max(min([self.daily - self.spent, *in_month]) - self.held, Decimal(0))

    def as_dict(self) -> dict[str, Any]:
        amounts = ("per_transaction", "daily", "approval_above", "spent", "held", "remaining")
        figures = {name: optional_amount_text(getattr(self, name)) for name in amounts}
        return {"agent": self.agent, **figures, "currency": "USD"}


@dataclass(frozen=True)
class Pairing:
    agent: str
    record: PairingRecord
    spent: Decimal
    warnings: list[PairingWarning]

    @property
    def policy(self) -> Policy:
        return self.record.policy

    def as_dict(self) -> dict[str, Any]:
        ours = {"spent": amount_text(self.spent), "warnings": [vars(warning) for warning in self.warnings]}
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
    freeze_reasons: list[str]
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
            "freeze_reasons": self.freeze_reasons,
            "settings_problem": self.settings_problem and self.settings_problem.as_dict("no"),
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
    """In a handful of queries, however many agents there are."""
    everyone = await runtime.everyone()
    chosen = list(everyone.values()) if agent is None else [everyone[known_name(agent, everyone)]]
    settings, problem = _settings_of(chosen)

    def read(tx: Transaction) -> Overview:
        paired, usage = _paired(tx, agent), ledger.usage_by_agent(tx)
        return Overview(
            now=tx.now,
            sandbox=runtime.installation.sandbox,
            fleet=len(everyone) > 1,
            frozen_since=frozen_since(tx),
            freeze_reasons=freeze_reasons(tx),
            settings_problem=problem,
            budgets=[_budget(name, theirs, usage[name], tx.now) for name, theirs in settings.items()],
            overall=next((_overall(theirs, usage.values()) for theirs in settings.values()), None),
            machine_count=len({machine for theirs in settings.values() for machine in theirs.market.machines}),
            pairing_counts=dict(Counter(record.status for _, record in paired)),
            pairings=_in_full(tx, paired[:MAX_PAIRINGS], settings),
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
    runtime: Runtime, agent: str | None = None, *, offset: int = 0, limit: int | None = None, unmade: bool = False
) -> list[Pairing]:
    """By agent and machine, as we last saw them. `unmade`: also those that the agent has only begun to make."""
    everyone = await runtime.everyone()
    settings, _ = _settings_of(list(everyone.values()) if agent is None else [everyone[known_name(agent, everyone)]])
    return await runtime.store.read(lambda tx: _in_full(tx, _paired(tx, agent, unmade)[offset:][:limit], settings))


def _settings_of(agents: list[Agent]) -> tuple[dict[str, Settings], PairwardenError | None]:
    settings, problem = {}, None
    for agent in agents:
        try:
            settings[agent.context.name] = agent.context.settings
        except PairwardenError as error:
            problem = problem or error
    return settings, problem


def _budget(agent: str, settings: Settings, used: ledger.Usage, now: float) -> Budget:
    limits = settings.limits
    until = None if limits.until is None else limits.until.timestamp()
    return Budget(
        agent,
        limits.daily,
        used.spent,
        used.held,
        limits.per_transaction,
        limits.approval_above,
        monthly=limits.monthly,
        spent_in_month=used.spent_in_month or Decimal(0),
        until=until,
        has_ended=until is not None and until <= now,
    )


def _overall(settings: Settings, usage: Collection[ledger.Usage]) -> Budget | None:
    if settings.limits.overall_daily is None:
        return None
    spent, held = sum((used.spent for used in usage), Decimal(0)), sum((used.held for used in usage), Decimal(0))
    return Budget(None, settings.limits.overall_daily, spent, held)


def _paired(tx: Transaction, agent: str | None, unmade: bool = False) -> list[tuple[str, PairingRecord]]:
    found = pairing_records.with_agents(tx, agent)
    found.sort(key=lambda pair: (pair[0] != DEFAULT_AGENT, pair[0], pair[1].machine_id))
    return [(name, record) for name, record in found if unmade or record.pairing_id is not None]


def _in_full(tx: Transaction, paired: list[tuple[str, PairingRecord]], settings: dict[str, Settings]) -> list[Pairing]:
    limits = [record.limit(name) for name, record in paired]
    usage: dict[str, ledger.Usage] = {}
    for start in range(0, len(limits), MAX_PAIRINGS):
        usage |= ledger.usages(tx, [ledger.Wanted(limit.scope) for limit in limits[start : start + MAX_PAIRINGS]])
    return [
        Pairing(name, record, usage[limit.scope].spent, list(of_pairing(name, record, settings.get(name), tx.now)))
        for (name, record), limit in zip(paired, limits, strict=True)
    ]

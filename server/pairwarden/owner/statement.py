"""The accounts for a period. They are read from the ledger, so they add up to what the budgets counted."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

from pairwarden.budget import ledger
from pairwarden.errors import PairwardenError
from pairwarden.owner.agents import chosen_names
from pairwarden.owner.wording import dollars
from pairwarden.runtime import Runtime
from pairwarden.settings.limit_values import read_moment
from pairwarden.text import amount_text, time_text
from pairwarden.wallet.entries import Entry, entries


@dataclass(frozen=True)
class Total:
    payments: int
    paid: Decimal
    refunded: Decimal
    unconfirmed: Decimal  # the part of `paid` that is only presumed

    @staticmethod
    def of(some: list[Entry]) -> "Total":
        payments = [entry for entry in some if entry.kind == "payment"]
        return Total(
            payments=len(payments),
            paid=sum((entry.amount for entry in payments), Decimal(0)),
            refunded=Decimal(0) - sum(entry.amount for entry in some if entry.kind == "refund"),
            unconfirmed=sum((entry.amount for entry in payments if not entry.confirmed), Decimal(0)),
        )

    @property
    def net(self) -> Decimal:
        return self.paid - self.refunded

    def as_dict(self) -> dict[str, Any]:
        amounts = {name: amount_text(getattr(self, name)) for name in ("paid", "refunded", "net", "unconfirmed")}
        return {"payments": self.payments, **amounts}


@dataclass(frozen=True)
class Statement:
    since: float | None
    until: float | None
    entries: list[Entry]  # oldest first
    held: Decimal  # now, for unfinished purchases: in no entry and no total

    @property
    def total(self) -> Total:
        return Total.of(self.entries)

    @property
    def on_test_nets(self) -> Decimal:
        return Total.of([entry for entry in self.entries if entry.test_net]).net

    @property
    def by_seller(self) -> dict[str, Total]:
        return self._by(lambda entry: entry.seller)

    @property
    def by_agent(self) -> dict[str, Total]:
        return self._by(lambda entry: entry.agent)

    @property
    def remarks(self) -> list[str]:
        """What a reader must know to trust the total."""
        remarks = {
            "{} of the total is play money on a test net.": self.on_test_nets,
            "{} of the total is unconfirmed: it was signed, and no node could say whether the seller took it.": (
                self.total.unconfirmed
            ),
            "{} is held for unfinished purchases, and is not in this statement.": self.held,
        }
        return [remark.format(dollars(amount)) for remark, amount in remarks.items() if amount]

    def as_dict(self) -> dict[str, Any]:
        return {
            "since": None if self.since is None else time_text(self.since),
            "until": None if self.until is None else time_text(self.until),
            "entries": [entry.as_dict() for entry in self.entries],
            "by_seller": {name: total.as_dict() for name, total in self.by_seller.items()},
            "by_agent": {name: total.as_dict() for name, total in self.by_agent.items()},
            "total": self.total.as_dict() | {"on_test_nets": amount_text(self.on_test_nets)},
            "held": amount_text(self.held),
            "currency": "USD",
        }

    def _by(self, key: Callable[[Entry], str]) -> dict[str, Total]:
        """The largest first."""
        groups = defaultdict(list)
        for entry in self.entries:
            groups[key(entry)].append(entry)
        totals = {name: Total.of(group) for name, group in groups.items()}
        return dict(sorted(totals.items(), key=lambda item: (-item[1].net, item[0])))


async def statement(runtime: Runtime, agent: str | None, since: str | None, until: str | None) -> Statement:
    """`since` and `until` are as a person typed them. A date alone includes that whole day, in local time."""
    start, end = _moment("start", since, end_of_day=False), _moment("end", until, end_of_day=True)
    if start is not None and end is not None and end <= start:
        raise PairwardenError("INVALID_ARGUMENTS", "The period ends before it starts.", next_step="Swap the two dates.")
    await chosen_names(runtime, agent)
    scope = ledger.OVERALL if agent is None else ledger.agent_scope(agent)
    return await runtime.store.read(
        lambda tx: Statement(start, end, entries(tx, scope, start, end), ledger.usage(tx, scope).held)
    )


def _moment(which: str, typed: str | None, *, end_of_day: bool) -> float | None:
    try:
        return read_moment(typed, end_of_day=end_of_day).timestamp() if typed else None
    except ValueError as error:
        message = f"The period's {which} {error}."
        raise PairwardenError("INVALID_ARGUMENTS", message, next_step="Correct it and try again.") from None

"""The agents of a fleet: who they are, how they prove it, and what each may do."""

import hashlib
import re
import secrets
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from decimal import Decimal
from typing import Any

from sqlalchemy import Row, bindparam, select

from pairwarden.errors import PairwardenError
from pairwarden.settings.installation import DEFAULT_AGENT
from pairwarden.settings.keys import Keys
from pairwarden.settings.model import Settings
from pairwarden.settings.table import Table
from pairwarden.settings.values import Dollars, Names
from pairwarden.store import audit
from pairwarden.store.schema import agents
from pairwarden.store.transaction import Transaction
from pairwarden.text import quoted, time_text

TOKEN_PREFIX = "pwa_"

_NAME = re.compile(r"[a-z0-9][a-z0-9_.-]{0,62}")  # no colon: names are parts of ledger scopes and lease names
_BY = {key: select(agents).where(agents.c[key] == bindparam("value")) for key in ("name", "oauth_subject")}
_BY_TOKENS = select(agents).where(agents.c.token_hash.in_(bindparam("hashes", expanding=True)))
_REVISION = select(agents.c.revision).where(agents.c.name == bindparam("name"))


class Profile(Table):
    machines: Names = ()
    connections: Names = ()
    per_transaction: Dollars = Decimal(0)
    daily: Dollars = Decimal(0)
    approval_above: Dollars | None = None
    allowed_skill_keys: Names = ()
    denied_skill_keys: Names = ()
    allowed_service_ids: Names = ()
    denied_service_ids: Names = ()

    def laid_over(self, operator: Settings) -> Settings:
        """The agent's settings. It has only the machines, connections and amounts that are named here."""
        shared = operator.limits
        limits = {
            "per_transaction": self.per_transaction,
            "daily": self.daily,
            "approval_above": shared.approval_above if self.approval_above is None else self.approval_above,
            "allowed_skill_keys": self.allowed_skill_keys or shared.allowed_skill_keys,
            "allowed_service_ids": self.allowed_service_ids or shared.allowed_service_ids,
            "denied_skill_keys": shared.denied_skill_keys + self.denied_skill_keys,
            "denied_service_ids": shared.denied_service_ids + self.denied_service_ids,
        }
        tables = {
            "market": operator.market.model_copy(update={"machines": self.machines, "agent_did": None}),
            "limits": shared.model_copy(update=limits),
            "connections": {name: known for name, known in operator.connections.items() if name in self.connections},
            "keys": Keys(),
        }
        return operator.model_copy(update=tables)


@dataclass(frozen=True)
class AgentRecord:
    name: str
    token_hash: str | None = field(repr=False)
    oauth_subject: str | None
    profile: dict[str, Any]
    revision: int  # rises with every change
    created_at: float
    revoked_at: float | None

    def as_dict(self) -> dict[str, Any]:
        return {
            "name": self.name,
            "status": "active" if self.revoked_at is None else "revoked",
            "has_token": self.token_hash is not None,
            "oauth_subject": self.oauth_subject,
            **Profile(**self.profile).model_dump(mode="json"),
            "created_at": time_text(self.created_at),
            "revoked_at": None if self.revoked_at is None else time_text(self.revoked_at),
        }


class Membership:
    """The newest record of one agent that this process has seen, and the settings that follow from it."""

    def __init__(self, record: AgentRecord) -> None:
        self._record = record
        self._laid: tuple[AgentRecord, Settings, Settings] | None = None

    def see(self, record: AgentRecord) -> None:
        if record.revision > self._record.revision:
            self._record = record

    def settings(self, operator: Settings) -> Settings:
        record, laid = self._record, self._laid
        if laid is None or laid[0] is not record or laid[1] is not operator:
            laid = self._laid = (record, operator, Profile(**record.profile).laid_over(operator))
        return laid[2]

    def confirm(self, tx: Transaction) -> None:
        """Takes in any change up to this transaction, and refuses a revoked agent."""
        name = self._record.name
        if tx.run(_REVISION, name=name).scalar() != self._record.revision:
            self.see(get(tx, name))
        if self._record.revoked_at is not None:
            message = "The operator has revoked this agent."
            raise PairwardenError("PURCHASE_ABANDONED", message, next_step="Stop.", retry="after_owner")


def expect_standing(tx: Transaction, name: str) -> None:
    """What `Membership.confirm` reads."""
    tx.expect(_REVISION, name=name)


def new_token() -> str:
    return TOKEN_PREFIX + secrets.token_urlsafe(32)


def hash_token(token: str) -> str:
    """A token has 256 random bits, so a slow hash would add nothing."""
    return hashlib.sha256(token.encode()).hexdigest()


def with_token_hashes(tx: Transaction, hashes: Sequence[str]) -> list[AgentRecord | None]:
    found = {row.token_hash: _record(row) for row in tx.run(_BY_TOKENS, hashes=hashes)}
    return [found.get(wanted) for wanted in hashes]


def with_subject(tx: Transaction, subject: str) -> AgentRecord | None:
    return _find(tx, "oauth_subject", subject) if subject.isprintable() else None


def get(tx: Transaction, name: str) -> AgentRecord:
    if not _NAME.fullmatch(name) or (record := _find(tx, "name", name)) is None:
        message = f"No agent is named {quoted(name, 80)}."
        raise PairwardenError("NOT_FOUND", message, next_step="`pairwarden agents list` shows them.")
    return record


def names(tx: Transaction) -> list[str]:
    return sorted(tx.run(select(agents.c.name)).scalars())


def everyone(tx: Transaction) -> list[AgentRecord]:
    return sorted(map(_record, tx.run(select(agents))), key=lambda record: record.name)


def add(tx: Transaction, name: str, profile: Profile, *, token: str | None, subject: str | None = None) -> AgentRecord:
    if not _NAME.fullmatch(name) or name == DEFAULT_AGENT:
        raise _refusal(
            f"An agent cannot be named {quoted(name, 80)!r}.",
            f"Use up to 63 small letters, digits, dots, dashes and underscores, other than {DEFAULT_AGENT!r}.",
        )
    if _find(tx, "name", name) is not None:
        raise _refusal(
            f"There is already an agent named {name}.",
            f"Choose another name, or give this one a new token with `pairwarden agents token {name}`.",
        )
    fields = profile.model_dump(mode="json", exclude_defaults=True)
    record = AgentRecord(name, token and hash_token(token), subject, fields, 0, tx.now, None)
    return _save(tx, record, "agent.added", **_for_audit(fields), oauth_subject=subject)


def change_profile(tx: Transaction, name: str, profile: Profile) -> AgentRecord:
    fields = profile.model_dump(mode="json", exclude_defaults=True)
    return _save(tx, replace(get(tx, name), profile=fields), "agent.changed", **_for_audit(fields))


def give_token(tx: Transaction, name: str, token: str) -> AgentRecord:
    """Ends the earlier token. A revoked agent is let in again, with its keys and records."""
    return _save(tx, replace(get(tx, name), token_hash=hash_token(token), revoked_at=None), "agent.token_replaced")


def give_subject(tx: Transaction, name: str, subject: str) -> AgentRecord:
    """Like `give_token`, for the tokens of the operator's issuer."""
    record = replace(get(tx, name), oauth_subject=subject, revoked_at=None)
    return _save(tx, record, "agent.subject_replaced", oauth_subject=subject)


def revoke(tx: Transaction, name: str) -> AgentRecord:
    """Ends every way in. The row stays: the agent's keys may hold money, and its purchases must finish."""
    if (record := get(tx, name)).revoked_at is not None:
        return record
    return _save(tx, replace(record, token_hash=None, oauth_subject=None, revoked_at=tx.now), "agent.revoked")


def _save(tx: Transaction, record: AgentRecord, event: str, **details: Any) -> AgentRecord:
    if (subject := record.oauth_subject) is not None:
        if not (0 < len(subject) <= 255 and subject.isprintable()):
            raise _refusal("An OAuth subject is 1 to 255 visible characters.", "Copy the `sub` claim of its tokens.")
        if (other := with_subject(tx, subject)) is not None and other.name != record.name:
            raise _refusal(f"That OAuth subject belongs to the agent {other.name}.", "Give each agent its own.")
    record = replace(record, revision=record.revision + 1)
    tx.upsert(agents, [vars(record)])
    audit.record(tx, record.name, event, **details)
    return record


def _for_audit(fields: dict[str, Any]) -> dict[str, Any]:
    machines = fields.get("machines", [])
    return fields | {"machines": machines[:50], "machine_count": len(machines)}


def _find(tx: Transaction, key: str, value: str) -> AgentRecord | None:
    row = tx.run(_BY[key], value=value).first()
    return None if row is None else _record(row)


def _record(row: Row[*tuple[Any, ...]]) -> AgentRecord:
    return AgentRecord(*row)


def _refusal(message: str, next_step: str) -> PairwardenError:
    return PairwardenError("INVALID_ARGUMENTS", message, next_step=next_step)

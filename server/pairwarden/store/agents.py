"""The agents of a fleet: who they are, how they prove it, and what each may do."""

import hashlib
import re
import secrets
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from sqlalchemy import ColumnElement, Row, bindparam, select

from pairwarden.errors import PairwardenError
from pairwarden.settings.installation import DEFAULT_AGENT
from pairwarden.settings.keys import Keys
from pairwarden.settings.limits import AgentLimits
from pairwarden.settings.model import Settings
from pairwarden.settings.values import Names
from pairwarden.store import audit
from pairwarden.store.schema import agents
from pairwarden.store.transaction import Transaction
from pairwarden.text import quoted, time_text

TOKEN_PREFIX = "pwa_"

_NAME = re.compile(r"[a-z0-9][a-z0-9_.-]{0,62}")  # no colon: names are parts of ledger scopes and lease names
_BY = {
    key: select(agents).where(agents.c[key] == bindparam("value")) for key in ("name", "oauth_subject", "token_hash")
}
_REVISION = select(agents.c.revision).where(agents.c.name == bindparam("name"))


class Profile(AgentLimits):
    machines: Names = ()
    connections: Names = ()

    def laid_over(self, operator: Settings) -> Settings:
        """The agent's settings. It has only the machines, connections and amounts that are named here."""
        tables = {
            "market": operator.market.model_copy(update={"machines": self.machines, "agent_did": None}),
            "limits": operator.limits.for_agent(self),
            "connections": {name: known for name, known in operator.connections.items() if name in self.connections},
            "keys": Keys(),
        }
        return operator.model_copy(update=tables)


class Newcomer(NamedTuple):
    name: str
    profile: Profile
    token: str | None
    subject: str | None = None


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


def new_token() -> str:
    return TOKEN_PREFIX + secrets.token_urlsafe(32)


def hash_token(token: str) -> str:
    """A token has 256 random bits, so a slow hash would add nothing."""
    return hashlib.sha256(token.encode()).hexdigest()


def with_token(tx: Transaction, token: str) -> AgentRecord | None:
    return _find(tx, "token_hash", hash_token(token))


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
    return add_each(tx, [Newcomer(name, profile, token, subject)])[0]


def add_each(tx: Transaction, newcomers: Sequence[Newcomer]) -> list[AgentRecord]:
    """In a few round trips, however many they are."""
    check_newcomers(tx, newcomers)
    records = [
        AgentRecord(name, token and hash_token(token), subject, _stored(profile), 1, tx.now, None)
        for name, profile, token, subject in newcomers
    ]
    tx.upsert(agents, [vars(record) for record in records])
    audit.read_heads(tx, [record.name for record in records])
    for record in records:
        audit.record(tx, record.name, "agent.added", **_for_audit(record.profile), oauth_subject=record.oauth_subject)
    return records


def check_identity(name: str, subject: str | None) -> None:
    if not _NAME.fullmatch(name) or name == DEFAULT_AGENT:
        raise _refusal(
            f"An agent cannot be named {quoted(name, 80) or ''!r}.",
            f"Use up to 63 small letters, digits, dots, dashes and underscores, other than {DEFAULT_AGENT!r}.",
        )
    _check_subject(subject)


def check_newcomers(tx: Transaction, newcomers: Sequence[Newcomer]) -> None:
    for newcomer in newcomers:
        check_identity(newcomer.name, newcomer.subject)
    same_name = agents.c.name.in_([newcomer.name for newcomer in newcomers])
    if name := tx.run(select(agents.c.name).where(same_name).limit(1)).scalar():
        raise _refusal(
            f"There is already an agent named {name}.",
            f"Choose another name, or give this one a new token with `pairwarden agents token {name}`.",
        )
    if subjects := [newcomer.subject for newcomer in newcomers if newcomer.subject is not None]:
        _refuse_taken_subject(tx, agents.c.oauth_subject.in_(subjects))


def change_profile(tx: Transaction, name: str, profile: Profile) -> AgentRecord:
    fields = _stored(profile)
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
        _check_subject(subject)
        _refuse_taken_subject(tx, agents.c.oauth_subject == subject, agents.c.name != record.name)
    record = replace(record, revision=record.revision + 1)
    tx.upsert(agents, [vars(record)])
    audit.record(tx, record.name, event, **details)
    return record


def _check_subject(subject: str | None) -> None:
    if subject is not None and not (0 < len(subject) <= 255 and subject.isprintable()):
        raise _refusal("An OAuth subject is 1 to 255 visible characters.", "Copy the `sub` claim of its tokens.")


def _refuse_taken_subject(tx: Transaction, *conditions: ColumnElement[bool]) -> None:
    if other := tx.run(select(agents.c.name).where(*conditions).limit(1)).scalar():
        raise _refusal(f"That OAuth subject belongs to the agent {other}.", "Give each agent its own.")


def _stored(profile: Profile) -> dict[str, Any]:
    return profile.model_dump(mode="json", exclude_defaults=True)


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

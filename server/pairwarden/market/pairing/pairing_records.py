"""What we know of a pairing, and how news from the market changes it."""

import json
from functools import lru_cache
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field
from sqlalchemy import Row, Text, bindparam, select, type_coerce

from pairwarden.budget import ledger
from pairwarden.budget.limits import Limit
from pairwarden.budget.policy import UNRESTRICTED, Policy
from pairwarden.market import wire
from pairwarden.settings.model import Settings
from pairwarden.store.schema import pairings
from pairwarden.store.transaction import Transaction
from pairwarden.text import without_none

Actor = Literal["model", "owner", "other"]
Status = Literal["new", "active", "paused", "revoked"]

_ROWS = select(type_coerce(pairings.c.record, Text).label("text"), pairings.c.sealed_token)
_OF_AGENT = _ROWS.where(pairings.c.agent == bindparam("agent")).order_by(pairings.c.machine_id)
_ONE = _OF_AGENT.where(pairings.c.machine_id == bindparam("machine_id"))


class Identity(wire.Wire):
    """Who we said we were. A rotation must say the same."""

    agent_address: str
    agent_provider: str
    agent_role: str
    agent_did: str | None = None


class PairingRecord(BaseModel):
    model_config = ConfigDict(frozen=True)

    machine_id: str
    market_url: str
    identity: Identity
    pairing_id: str | None = None
    earlier_ids: tuple[str, ...] = ()
    status: Status = "new"  # whether we use it; may be stricter than the market's
    market_status: str = "active"
    stopped_by: Actor | None = None
    status_sent: str | None = None  # a stop that we asked for and have no answer to; any other is someone else's
    policy: Policy = UNRESTRICTED  # the market's, as last seen
    restrictions: Policy = UNRESTRICTED  # whatever was tightened below the owner's settings; outlives the pairing
    sent: Policy | None = None  # the last we sent, to know our own change when its reply was lost
    follows: Policy | None = None  # the last that the market accepted from us; None once someone else edits
    renew_at: float = 0
    sealed_token: bytes | None = Field(None, exclude=True, repr=False)

    def changed(self, **changes: Any) -> "PairingRecord":
        return self.model_copy(update=changes)

    def wanted_policy(self, settings: Settings) -> Policy:
        return Policy.of_owner(settings).within(self.restrictions)

    def limit(self, agent: str) -> Limit:
        policy = self.policy.within(self.restrictions)
        if not (self.policy.in_dollars and self.restrictions.in_dollars):
            # We cannot value its amounts, so those are left to the market.
            policy = policy.changed({"per_transaction_limit": None, "daily_spend_limit": None})
        return Limit(policy, ledger.machine_scope(agent, self.machine_id), "pairing")

    def advice_on_limits(self, settings: Settings) -> str | None:
        """For a pairing that is stricter than the settings for a reason that is not ours, as after restoring keys."""
        if self.follows is not None or not Policy.of_owner(settings).changed(
            {"currency": self.policy.currency}
        ).loosens(self.policy):
            return None
        machine = f" {self.machine_id}" if len(settings.market.machines) > 1 else ""
        return (
            "The pairing's limits were set on another computer or at the market, and are stricter than the owner's "
            f"settings. To use the settings, the owner runs `pairwarden pairings set-policy{machine} --reset`."
        )

    def owns(self, order: wire.Order) -> bool:
        return order.agent_pairing_id in (self.pairing_id, *self.earlier_ids)

    def bound_to(self, remote: wire.Pairing) -> "PairingRecord":
        """Starts on a pairing that we have just made, or found under our address."""
        return self.changed(
            pairing_id=remote.id,
            earlier_ids=(*self.earlier_ids, self.pairing_id) if self.pairing_id else self.earlier_ids,
            identity=Identity.model_validate(remote, from_attributes=True),
            status="active",
            market_status="active",
            stopped_by=None,
            status_sent=None,
            sealed_token=None,
        )

    def adopting(self, remote: wire.Pairing) -> "PairingRecord":
        """Takes over a pairing found under our address. That lifts no stop and no restriction."""
        record = self.bound_to(remote).seeing(remote)
        if self.restrictions != UNRESTRICTED:
            record = record.changed(restrictions=record.restrictions.within(self.restrictions))
        if self.stopped_by is not None and record.status == "active":
            record = record.changed(status="paused", stopped_by=self.stopped_by)
        return record

    def seeing(self, remote: wire.Pairing | None) -> "PairingRecord":
        """Takes in the market's word. None means that the market no longer lists the pairing."""
        market_status = remote.status if remote else "revoked"
        changes: dict[str, Any] = {"market_status": market_status}
        if market_status != self.market_status:
            changes |= self._on_new_status(market_status)
        if remote is not None and (policy := remote.delegation_policy) != self.policy:
            changes |= {"policy": policy, "sealed_token": None}  # a policy change kills the token
            changes |= {"follows": policy} if policy == self.sent else {"follows": None, "restrictions": policy}
        return self.changed(**changes)

    def _on_new_status(self, market_status: str) -> dict[str, Any]:
        changes: dict[str, Any] = {"status_sent": None}
        if market_status == "active":
            return changes | ({"status": "active", "stopped_by": None} if self.status == "paused" else {})
        if market_status == "revoked":
            changes |= {"status": "revoked", "sealed_token": None}
        elif self.status == "active":
            changes["status"] = "paused"
        # This also outranks a stop of the model's, or the model could stop it too and then undo "its own".
        if market_status != self.status_sent and self.stopped_by != "owner":
            changes["stopped_by"] = "other"
        return changes

    def summary(self) -> dict[str, Any]:
        return without_none(
            {
                "machine_id": self.machine_id,
                "pairing_id": self.pairing_id,
                "status": self.status,
                "stopped_by": self.stopped_by,
                "agent_address": self.identity.agent_address,
                "policy": self.policy.as_dict(),
            }
        )


def load(tx: Transaction, agent: str, machine_id: str) -> PairingRecord | None:
    row = tx.run(_ONE, agent=agent, machine_id=machine_id).first()
    return None if row is None else _record(row)


def load_all(tx: Transaction, agent: str, limit: int | None = None) -> list[PairingRecord]:
    records = (_record(row) for row in tx.run(_OF_AGENT.limit(limit), agent=agent))
    return [record for record in records if record.pairing_id is not None]


def save(tx: Transaction, agent: str, record: PairingRecord) -> None:
    row = {"record": record.model_dump(mode="json"), "sealed_token": record.sealed_token}
    tx.upsert(pairings, [{"agent": agent, "machine_id": record.machine_id, **row}])


def _record(row: Row[*tuple[Any, ...]]) -> PairingRecord:
    return _parsed(row.text, row.sealed_token)


@lru_cache(maxsize=512)  # one order reads its pairing before each request
def _parsed(text: str, sealed_token: bytes | None) -> PairingRecord:
    return PairingRecord(**json.loads(text), sealed_token=sealed_token)

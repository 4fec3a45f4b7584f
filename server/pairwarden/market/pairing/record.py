"""A pairing: what was decided here, what the market was last seen to have, and what follows from the two.

- `stop` and `restrictions` change only by a decision made here. No news from the market touches them.
- The market's copy can stop the pairing and tighten its policy, for as long as it says so. It never loosens anything.
"""

from dataclasses import field, replace
from typing import Any, Literal, Self

from pydantic.dataclasses import dataclass

from pairwarden.budget import ledger
from pairwarden.budget.limits import Limit
from pairwarden.budget.policy import MONEY_FIELDS, UNRESTRICTED, Policy
from pairwarden.market import wire
from pairwarden.settings.model import Settings
from pairwarden.stored import Stored
from pairwarden.text import without_none

Actor = Literal["model", "owner"]
Stopped = Literal["paused", "revoked"]
Status = Literal["active", "paused", "revoked"]


class Identity(wire.Wire):
    """Who we said we were. A rotation must say the same."""

    agent_address: str
    agent_provider: str
    agent_role: str
    agent_did: str | None = None


@dataclass(frozen=True)
class Stop(Stored):
    status: Stopped
    by: Actor


@dataclass(frozen=True, kw_only=True)
class MarketCopy(Stored):
    status: Status = "active"
    stopped_elsewhere: bool = False  # by someone else, and the owner has not overruled that
    policy: Policy = UNRESTRICTED
    description: str | None = None
    session_id: str | None = None  # of our token, where that is certain
    # What we sent and have no answer to, so that we know our own change when it shows.
    status_sent: Status | None = None
    policy_sent: Policy | None = None
    policy_answered: Policy | None = None  # not sent again, even if the market made something else of it

    def with_status(self, status: Status) -> Self:
        if status == self.status:
            return self
        elsewhere = status != "active" and (self.stopped_elsewhere or status != self.status_sent)
        return replace(self, status=status, stopped_elsewhere=elsewhere, status_sent=None)


@dataclass(frozen=True, kw_only=True)
class PairingRecord(Stored):
    machine_id: str
    market_url: str
    identity: Identity
    pairing_id: str | None = None
    earlier_ids: tuple[str, ...] = ()
    # These three outlive the pairing.
    stop: Stop | None = None
    restrictions: Policy = UNRESTRICTED  # below the owner's settings
    tightened: Policy = UNRESTRICTED  # by someone at the market
    market: MarketCopy = field(default_factory=MarketCopy)
    loosened_at: float | None = None  # when someone at the market last undid something that was decided here
    shared_at: float | None = None  # when another program was last seen to get a token
    machine_refusal: str | None = None  # the code with which the market last turned the machine away
    renew_at: float = 0
    sealed_token: bytes | None = field(default=None, repr=False)
    sync_at: float | None = None  # when a server next brings the market in step

    # What holds.

    @property
    def status(self) -> Status:
        """A revocation that the market has refused is a pause, until it goes through."""
        if self.stop is None or self.market.status != "active":
            return self.market.status
        return self.stop.status

    @property
    def stopped_by(self) -> Literal["model", "owner", "other"] | None:
        """The model cannot make someone else's stop its own, and so its own to undo."""
        by = self.stop.by if self.stop else None
        return "other" if self.market.stopped_elsewhere and by != "owner" else by

    @property
    def is_gone(self) -> bool:
        return self.pairing_id is None or self.market.status == "revoked"

    @property
    def is_being_revoked(self) -> bool:
        return self.stop is not None and self.stop.status == "revoked" and not self.is_gone

    @property
    def policy(self) -> Policy:
        """What applies besides the owner's settings."""
        return self._tightened_within(self.market.policy.within(self.restrictions))

    def limit(self, agent: str) -> Limit:
        if not (policy := self.policy).in_dollars:  # nothing priced passes, and we cannot value its amounts
            policy = policy.changed({"per_transaction_limit": None, "daily_spend_limit": None})
        return Limit(policy, ledger.machine_scope(agent, self.machine_id), "pairing")

    def owns(self, pairing_id: str) -> bool:
        return pairing_id in (self.pairing_id, *self.earlier_ids)

    def is_ours(self, remote: wire.Pairing) -> bool:
        """Also a twin, which a request that timed out has left."""
        return self.owns(remote.id) or remote.agent_address.lower() == self.identity.agent_address.lower()

    # What the market should have.

    def own_policy(self, settings: Settings) -> Policy:
        return Policy.of_owner(settings).within(self.restrictions)

    def wanted_policy(self, settings: Settings) -> Policy:
        return self._tightened_within(self.own_policy(settings))

    def status_to_send(self) -> Status | None:
        if self.is_gone or (self.market.stopped_elsewhere and not self.is_being_revoked):
            return None
        wanted: Status = self.stop.status if self.stop else "active"
        return wanted if wanted != self.market.status or self.market.status_sent not in (None, wanted) else None

    def policy_to_send(self, settings: Settings) -> Policy | None:
        if self.is_gone or self.is_being_revoked:
            return None
        wanted = self.wanted_policy(settings)
        return None if wanted in (self.market.policy, self.market.policy_answered) else wanted

    def description_to_send(self, settings: Settings) -> str | None:
        wanted = settings.market.description
        return wanted if self.status == "active" and wanted != self.market.description else None

    def is_ahead(self, settings: Settings) -> bool:
        """Whether the market has yet to be told something."""
        return bool(self.status_to_send() or self.policy_to_send(settings) or self.description_to_send(settings))

    # Decisions made here.

    def stopping(self, status: Stopped, by: Actor) -> Self:
        """Never weaker than the stop that stands, and never less the owner's."""
        old = self.stop or Stop(status, by)
        stop = Stop("revoked" if old.status == "revoked" else status, "owner" if old.by == "owner" else by)
        return replace(self, stop=stop)

    def overruling(self, fields: tuple[str, ...], *, stop: bool) -> Self:
        """Sets aside what someone at the market did to these fields, and to the status."""
        if "currency" in fields and not self.tightened.in_dollars:
            fields += MONEY_FIELDS
        elif not self.tightened.in_dollars:
            fields = tuple(name for name in fields if name not in MONEY_FIELDS)
        return replace(
            self,
            tightened=self.tightened.changed(UNRESTRICTED.values_of(fields)),
            market=replace(self.market, stopped_elsewhere=self.market.stopped_elsewhere and not stop),
        )

    # News from the market.

    def seeing(self, remote: wire.Pairing, settings: Settings, now: float) -> Self:
        market, record = self.market.with_status(remote.known_status), self
        if market.status == "active" and self.market.status != "active" and self.stop is not None:
            record = replace(record, loosened_at=None if self.market.status_sent == "active" else now)
        if market.session_id is not None and remote.session not in (None, market.session_id):
            market, record = replace(market, session_id=None), replace(record, shared_at=now)
        if (policy := remote.delegation_policy) is not None and policy != market.policy:
            if policy != market.policy_sent:
                record = record._edited_elsewhere(policy, settings, now)
            market = replace(market, policy=policy, policy_sent=None, policy_answered=None)
            record = replace(record, sealed_token=None)  # a policy change kills the token
        return replace(record, market=market)

    def bound_to(self, remote: wire.Pairing, policy: Policy) -> Self:
        """Starts on a pairing that we have just made with that policy, or found under our address."""
        named = {name: value for name in Identity.model_fields if (value := getattr(remote, name))}
        market = MarketCopy(policy=remote.delegation_policy or policy, description=remote.description)
        return replace(
            self.unbound(),
            pairing_id=remote.id,
            identity=self.identity.model_copy(update=named),
            market=market.with_status(remote.known_status),
        )

    def unbound(self) -> Self:
        earlier = (*self.earlier_ids, self.pairing_id) if self.pairing_id else self.earlier_ids
        return replace(self, pairing_id=None, earlier_ids=earlier, sealed_token=None, shared_at=None)

    def adopting(self, remote: wire.Pairing, settings: Settings) -> Self:
        """Takes over a pairing found under our address. That lifts no stop and no restriction."""
        record = self.bound_to(remote, wanted := self.wanted_policy(settings))
        if record.market.policy in (wanted, self.market.policy_sent):
            return record
        theirs = record.market.policy.where_tighter_than(wanted)
        return replace(record, tightened=self.tightened.within(theirs) if theirs.in_dollars else theirs)

    def summary(self) -> dict[str, Any]:
        return without_none(
            {
                "machine_id": self.machine_id,
                "pairing_id": self.pairing_id,
                "status": self.status,
                "stopped_by": self.stopped_by,
                "market_status": self.market.status if self.market.status != self.status else None,
                "revoking": self.is_being_revoked or None,
                "agent_address": self.identity.agent_address,
                "policy": self.policy.as_dict(),
            }
        )

    def _edited_elsewhere(self, policy: Policy, settings: Settings, now: float) -> Self:
        old = self.market.policy
        fields = tuple(name for name, value in policy if value != getattr(old, name))
        fields += () if policy.in_dollars and old.in_dollars else MONEY_FIELDS
        theirs = policy.where_tighter_than(self.own_policy(settings))
        record = replace(self, tightened=self.tightened.changed(theirs.values_of(fields)))
        is_loosened = set(policy.loosens(record.wanted_policy(settings))) & set(fields)
        return replace(record, loosened_at=now) if is_loosened else record

    def _tightened_within(self, policy: Policy) -> Policy:
        """Amounts in another currency cannot be compared with ours, so they stand as they were set."""
        both = policy.within(self.tightened)
        return both if self.tightened.in_dollars else both.changed(self.tightened.values_of(MONEY_FIELDS))

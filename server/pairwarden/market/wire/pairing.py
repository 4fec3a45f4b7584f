"""Machines, and pairing with them."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field
from pydantic.alias_generators import to_camel

from pairwarden.budget.policy import AMOUNTS, Policy
from pairwarden.market.wire.base import Id, Loose, Token, Wire, number


def _policy_from_wire(fields: Any) -> Any:
    if not isinstance(fields, dict):
        return fields
    return {name: fields.get(to_camel(name), fields.get(name)) for name in Policy.model_fields}


def policy_to_wire(policy: Policy) -> dict[str, Any]:
    return {to_camel(name): number(value) if name in AMOUNTS else value for name, value in policy}


class Machine(Wire):
    id: Id
    display_name: Loose[str] = ""
    status: str = ""
    identity_ref: Loose[str | None] = None
    machine_type: Loose[str | None] = None
    owner_id: Loose[str | None] = None


class IdentityChallenge(Wire):
    challenge_id: Id
    identity_ref: str
    message: str
    controller_addresses: list[str]
    verification_method: str = "eip191"


class Challenge(Wire):
    challenge_id: Id
    machine_id: str
    agent_address: str
    agent_did: str | None = None
    message: str
    expires_at: Loose[str | None] = None
    verification_method: str = "eip191"


class Pairing(Wire):
    id: Id
    status: Id
    agent_address: str
    agent_provider: Loose[str | None] = None
    agent_role: Loose[str | None] = None
    agent_did: Loose[str | None] = None
    description: Loose[str | None] = None
    delegation_policy: Loose[Annotated[Policy, BeforeValidator(_policy_from_wire)] | None] = None  # None: not known
    session_id: Loose[Id | None] = None
    session_token_id: Loose[Id | None] = None
    pairing_token: Token | None = Field(None, repr=False)

    @property
    def known_status(self) -> Literal["active", "paused", "revoked"]:
        """One that is new to us stops the pairing, and does not end it."""
        status = self.status.lower()
        return "active" if status == "active" else "revoked" if status == "revoked" else "paused"

    @property
    def session(self) -> str | None:
        return self.session_token_id or self.session_id

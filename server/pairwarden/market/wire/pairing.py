"""Machines, and pairing with them."""

from typing import Annotated, Any

from pydantic import BeforeValidator, Field
from pydantic.alias_generators import to_camel

from pairwarden.budget.policy import AMOUNTS, Policy
from pairwarden.market.wire.base import Id, Token, Wire, number


def _policy_from_wire(fields: Any) -> Any:
    return {name: fields.get(to_camel(name)) for name in Policy.model_fields} if isinstance(fields, dict) else fields


def policy_to_wire(policy: Policy) -> dict[str, Any]:
    return {to_camel(name): number(value) if name in AMOUNTS else value for name, value in policy}


class Machine(Wire):
    id: Id
    display_name: str = ""
    status: str = ""
    identity_ref: str | None = None
    machine_type: str | None = None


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
    expires_at: str | None = None
    verification_method: str = "eip191"


class Pairing(Wire):
    id: Id
    status: str
    agent_address: str
    agent_provider: str
    agent_role: str
    agent_did: str | None = None
    delegation_policy: Annotated[Policy, BeforeValidator(_policy_from_wire)] = Policy()
    pairing_token: Token | None = Field(None, repr=False)

"""Proving to the market that we hold the agent key."""

from typing import Any

from pairwarden.context import AgentContext
from pairwarden.errors import PairwardenError
from pairwarden.http import with_retries
from pairwarden.market import wire
from pairwarden.market.client import MarketClient, item, route
from pairwarden.market.pairing.record import Identity
from pairwarden.market.refusals import refusal
from pairwarden_signing import did_pkh


async def own_identity(context: AgentContext, host_name: str | None) -> Identity:
    market, address = context.settings.market, (await context.keys.evm("agent")).address
    return Identity(
        agent_address=address,
        agent_provider=market.agent_provider or ("anthropic" if "claude" in (host_name or "").lower() else "mcp"),
        agent_role=market.agent_role,
        agent_did=market.agent_did or did_pkh(address),
    )


async def fetch_challenge(client: MarketClient, machine_id: str, identity: Identity) -> wire.Challenge:
    """Vetted, since the market chooses the text that we will sign."""
    path = route("machines", machine_id, "agent-pairings", "challenges")
    body = identity.model_dump(by_alias=True)
    challenge = item(wire.Challenge, await with_retries(lambda: client.write("POST", path, body)))
    vet_challenge(challenge, machine_id, identity)
    return challenge


def vet_challenge(challenge: wire.Challenge, machine_id: str, identity: Identity) -> None:
    did = challenge.agent_did
    problems = {
        "names another machine": challenge.machine_id != machine_id,
        "names another agent": challenge.agent_address.lower() != identity.agent_address.lower()
        or (did is not None and not did.lower().endswith(f":{identity.agent_address.lower()}")),
        "is not for an EIP-191 signature": challenge.verification_method != "eip191",
    }
    for problem, found in problems.items():
        if found:
            raise PairwardenError("CHALLENGE_REFUSED", f"The market's challenge {problem}. Nothing was signed.")


async def prove(context: AgentContext, challenge: wire.Challenge) -> dict[str, Any]:
    key = await context.keys.evm("agent")
    if key.address.lower() != challenge.agent_address.lower():
        raise refusal("AGENT_PAIRING_REQUIRED", "The agent key has changed since this pairing was made.")
    market_url = context.settings.market.url
    signature = await context.sign(
        "pairing challenge", challenge.machine_id, lambda: key.sign_pairing_challenge(challenge.message, market_url)
    )
    return {"challengeId": challenge.challenge_id, "signature": signature}

"""A pairing of a key that is made for the check and never stored."""

from typing import Any

from pairwarden import redaction
from pairwarden.budget.policy import Policy
from pairwarden.context import AgentContext
from pairwarden.errors import PairwardenError, ReplyLost
from pairwarden.http import with_retries
from pairwarden.market import wire
from pairwarden.market.client import MarketClient, item, route
from pairwarden.market.pairing.proofs import fetch_challenge
from pairwarden.market.pairing.record import Identity
from pairwarden_signing import EvmKey, did_pkh

DOCUMENTED_PROVIDER = "anthropic"


class TrialPairing:
    def __init__(self, context: AgentContext, client: MarketClient, machine_id: str) -> None:
        self._context = context
        self._client = client
        self._machine_id = machine_id
        self._key = EvmKey.generate()
        self._provider = DOCUMENTED_PROVIDER
        self._was_asked_for = False
        self.id: str | None = None
        self.token = ""

    @property
    def address(self) -> str:
        return self._key.address

    async def proof(self) -> dict[str, str]:
        challenge, url = await fetch_challenge(self._client, self._machine_id, self._identity), self._client.url
        signature = await self._context.sign(
            "pairing challenge",
            self._machine_id,
            lambda: self._key.sign_pairing_challenge(challenge.message, url),
            signer=self.address,
        )
        return {"challengeId": challenge.challenge_id, "signature": signature}

    async def make(self, provider: str, policy: Policy) -> None:
        self._provider = provider
        body = self._identity.model_dump(by_alias=True) | {
            "description": "pairwarden check-market",
            "agentProof": await self.proof(),
            "delegationPolicy": wire.policy_to_wire(policy),
        }
        self._was_asked_for = True
        self.id = self._take_token(await self._client.write("POST", self._path(), body)).id

    async def rotate(self) -> None:
        body = {"agentProof": await self.proof()}
        self._take_token(await self._client.write("POST", self._path(self.id, "sessions"), body))

    async def set_policy(self, policy: Policy) -> None:
        await self._client.write("PATCH", self._path(self.id), {"delegationPolicy": wire.policy_to_wire(policy)})

    async def post(self, *path: str, body: dict[str, Any], token: str | None = None) -> dict[str, Any]:
        return await self._client.write("POST", route("market", *path), body, token=token or self.token)

    def naming_itself(self, **fields: Any) -> dict[str, Any]:
        return {"machineId": self._machine_id, "agentPairingId": self.id, **fields}

    async def end(self, pairing_id: str) -> PairwardenError | None:
        """Gives why it could not be revoked, once it is paused instead. Raises if it is still active."""
        path = self._path(pairing_id)
        try:
            await with_retries(lambda: self._client.write("DELETE", path, despite_freeze=True))
        except PairwardenError as refused:
            await with_retries(lambda: self._client.write("PATCH", path, {"status": "paused"}, despite_freeze=True))
            return refused
        return None

    async def unanswered_ids(self) -> list[str]:
        """Of pairings that a request made without our learning of it."""
        if not self._was_asked_for or self.id is not None:
            return []
        listed = [each async for each in self._client.pages(wire.Pairing, self._path())]
        ours = (each for each in listed if each.agent_address.lower() == self.address.lower())
        return [each.id for each in ours if each.known_status != "revoked"]

    @property
    def _identity(self) -> Identity:
        role, did = self._context.settings.market.agent_role, did_pkh(self.address)
        return Identity(agent_address=self.address, agent_provider=self._provider, agent_role=role, agent_did=did)

    def _take_token(self, reply: dict[str, Any]) -> wire.Pairing:
        if (pairing := item(wire.Pairing, reply)).pairing_token is None:
            raise ReplyLost("UPSTREAM_UNAVAILABLE", "The market's reply has no pairing token.")
        redaction.remember(token := pairing.pairing_token)
        self.token = token
        return pairing

    def _path(self, *rest: str | None) -> str:
        return route("machines", self._machine_id, "agent-pairings", *filter(None, rest))

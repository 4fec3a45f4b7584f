"""The tools that pair the agent with a machine, and change or end that pairing."""

from typing import Any, Literal

from pairwarden.errors import PairwardenError
from pairwarden.tools.arguments import Amount, Ids, Name
from pairwarden.tools.tool import Call, Result, Tool, writes

KEPT_SECONDS = 60.0


class ForMachine(Tool):
    machine_id: Name | None = None


class RequestChallenge(ForMachine):
    """Fetch a pairing challenge without signing it. Rarely needed: pair fetches its own."""

    name, title = "request_challenge", "Request a pairing challenge"
    hints = writes(destructive=False, idempotent=False)
    answer_kept_seconds = KEPT_SECONDS

    async def run(self, call: Call) -> Result:
        return await call.agent.market.pairings.request_challenge(self.machine_id, call.host_name)


class WithPolicy(ForMachine):
    answer_kept_seconds = 0

    per_transaction_limit: Amount | None = None
    daily_spend_limit: Amount | None = None
    currency: Name | None = None
    allowed_skill_keys: Ids | None = None
    denied_skill_keys: Ids | None = None
    allowed_service_ids: Ids | None = None
    denied_service_ids: Ids | None = None

    def policy_changes(self) -> dict[str, Any]:
        fields = WithPolicy.model_fields.keys() - ForMachine.model_fields.keys()
        changes = {name: value for name, value in self if name in fields and value is not None}
        return changes | ({"currency": self.currency.upper()} if self.currency else {})


class Pair(WithPolicy):
    """Pair with a machine, once, before searching or ordering. With no arguments it takes the
    owner's limits (dollars); arguments only tighten them. Free, safe to repeat. No tool needs machine_id unless
    there are several.
    """

    name, title, hints = "pair", "Pair with a machine", writes(destructive=False, idempotent=True)

    challenge_id: Name | None = None

    async def run(self, call: Call) -> Result:
        market = call.agent.market
        paired = await market.pairings.pair(self.machine_id, self.policy_changes(), self.challenge_id, call.host_name)
        return await market.list_check.added_to(paired)


class UpdatePairing(WithPolicy):
    """Pause or resume the pairing, or change its policy. Tightening applies at once. Loosening needs the
    owner's approval and never passes the owner's settings. A list replaces the earlier one; an empty
    allow list allows all.
    """

    name, title, hints = "update_pairing", "Update the pairing", writes(destructive=True, idempotent=True)

    status: Literal["active", "paused"] | None = None

    async def run(self, call: Call) -> Result:
        if not (self.status or self.policy_changes()):
            raise PairwardenError("INVALID_ARGUMENTS", "Give a status or a policy field to change.")
        market = call.agent.market
        updated = await market.pairings.update(self.machine_id, changes := self.policy_changes(), self.status)
        has_lists = any(isinstance(value, list) for value in changes.values())
        return await market.list_check.added_to(updated) if has_lists else updated


class RevokePairing(ForMachine):
    """End the pairing. While orders are open the market refuses, and it is paused there instead."""

    name, title, hints = "revoke_pairing", "Revoke the pairing", writes(destructive=True, idempotent=True)
    answer_kept_seconds = 0

    async def run(self, call: Call) -> Result:
        return await call.agent.market.pairings.revoke(self.machine_id)

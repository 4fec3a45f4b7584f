"""The market's machines, and registering one that is activated on chain. Only the owner does this."""

import re
from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass

from pairwarden.context import AgentContext
from pairwarden.errors import PairwardenError, ServiceRefusal
from pairwarden.http import with_retries
from pairwarden.market import wire
from pairwarden.market.client import MarketClient, item, route
from pairwarden.text import quoted
from pairwarden_signing import EvmSigner

HOW_TO_ACTIVATE = (
    "A machine is first activated on the peaq chain, which takes a bond: install peaq's command line "
    "(pip install peaq-os-cli) and run `peaqos activate`. It prints the machine's number."
)

_IDENTITY = re.compile(r"(?:did:peaq:|peaqos:machine:)?0*([0-9]{1,78})", re.ASCII | re.IGNORECASE)

AskForKey = Callable[[Sequence[str]], Awaitable[EvmSigner]]


@dataclass(frozen=True)
class NewMachine:
    did: str
    name: str | None = None
    owner_id: str | None = None  # by default, the address of the controller who signs
    machine_type: str = "edge-node"
    runtime_profile: str = "linux-docker"


def read_did(text: str) -> str:
    if not (found := _IDENTITY.fullmatch(text.strip())):
        raise PairwardenError(
            "INVALID_ARGUMENTS",
            "That is not a machine's number or DID.",
            next_step="Give the number that `peaqos activate` printed, such as 42 or did:peaq:42.",
        )
    return f"did:peaq:{found[1]}"


class Machines:
    def __init__(self, context: AgentContext, client: MarketClient) -> None:
        self._context = context
        self._client = client

    async def listed(self) -> list[wire.Machine]:
        return [machine async for machine in self._client.pages(wire.Machine, route("machines"))]

    async def onboard(self, new: NewMachine, ask_for_key: AskForKey) -> wire.Machine:
        """Safe to repeat: it goes on from wherever an earlier try stopped. The key is used once, and not kept."""
        await self._context.refuse_if_frozen()
        machine = await self._registered(new.did) or await self._register(new, ask_for_key)
        if machine.status != "draft":
            return machine
        path = route("machines", machine.id)
        return item(wire.Machine, await with_retries(lambda: self._client.write("PATCH", path, {"status": "active"})))

    async def _registered(self, did: str) -> wire.Machine | None:
        listed = await self.listed()
        return next(
            (each for each in listed if _is_same_machine(each.identity_ref, did) and each.status != "archived"), None
        )

    async def _register(self, new: NewMachine, ask_for_key: AskForKey) -> wire.Machine:
        challenge = await self._challenge(new.did)
        addresses = [named.rpartition(":")[2] for named in challenge.controller_addresses]  # each may be a DID
        key = await ask_for_key(addresses)
        if key.address.lower() not in map(str.lower, addresses):
            controllers = quoted(", ".join(addresses))
            raise PairwardenError(
                "INVALID_ARGUMENTS",
                f"That key is for {key.address}, which does not control {new.did}. Nothing was signed.",
                next_step=f"Give the key of a controller: {controllers}.",
            )
        signature = await self._context.sign(
            "machine identity challenge",
            new.did,
            lambda: key.sign_identity_challenge(challenge.message, new.did, self._client.url),
            slow=key.is_slow,
            signer=key.address,
        )
        body = {
            "displayName": new.name or f"Machine {new.did.rpartition(':')[2][:12]}",
            "ownerId": new.owner_id or key.address,
            "machineType": new.machine_type,
            "runtimeProfile": new.runtime_profile,
            "identityRef": new.did,
            "identityProof": {"challengeId": challenge.challenge_id, "signature": signature},
        }
        try:
            machine = item(wire.Machine, await self._client.write("POST", route("machines"), body))
        except PairwardenError as error:
            if found := await self._registered(new.did):
                machine = found  # it worked, and the reply was lost
            else:
                raise _advising(error) from None
        await self._context.audit("machine.registered", machine.id, identity=new.did)
        return machine

    async def _challenge(self, did: str) -> wire.IdentityChallenge:
        path = route("machine-identity", "challenges")
        try:
            reply = await with_retries(lambda: self._client.write("POST", path, {"identityRef": did}))
        except ServiceRefusal as error:
            raise _advising(error) from None
        challenge = item(wire.IdentityChallenge, reply)
        if not _is_same_machine(challenge.identity_ref, did) or challenge.verification_method != "eip191":
            message = "The market's challenge is for another machine or another kind of signature. Nothing was signed."
            raise PairwardenError("CHALLENGE_REFUSED", message)
        return challenge


def _is_same_machine(identity_ref: str | None, did: str) -> bool:
    return (found := _IDENTITY.fullmatch(identity_ref or "")) is not None and f"did:peaq:{found[1]}" == did


def _advising(error: PairwardenError) -> PairwardenError:
    if error.code in ("MACHINE_NOT_ACTIVATED", "NOT_FOUND"):
        error.message = "The market finds no activated machine with that number."
        error.next_step = f"Check the number. {HOW_TO_ACTIVATE}"
    elif error.code == "MACHINE_IDENTITY_EXISTS":
        error.next_step = "It is archived, or registered under another API key. Ask whoever runs the market."
    elif error.code.startswith("MACHINE_IDENTITY_PROOF") or error.retry == "later":
        error.next_step = "Run the command again, which fetches a new challenge."
    return error

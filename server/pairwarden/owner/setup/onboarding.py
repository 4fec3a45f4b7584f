"""Registering a machine during `init`."""

from collections.abc import Sequence

from pairwarden import redaction
from pairwarden.errors import PairwardenError
from pairwarden.market.machines import HOW_TO_ACTIVATE, NewMachine, read_did
from pairwarden.owner import machines
from pairwarden.owner.setup.draft import Draft
from pairwarden_signing import EvmKey, SigningError

_LATER = f"{HOW_TO_ACTIVATE} Then run `pairwarden init` again in a terminal, which offers to register it."


def offer_onboarding(draft: Draft, *, asked_for: bool = False) -> str:
    """The id of the machine that the owner registers now. Raises if there is none."""
    question = "The market lists no machine. Have you activated one on the peaq chain, to register now?"
    if not (asked_for or (draft.in_person and draft.owner.agrees(question, default=False))):
        raise PairwardenError("NOT_CONFIGURED", "The market lists no machine.", next_step=_LATER)
    did = read_did(draft.owner.ask("The machine's number or DID"))
    new = NewMachine(did, draft.owner.ask("What to call it", "My machine"))

    def ask_for_key(controllers: Sequence[str]) -> EvmKey:
        draft.owner.say(f"{did} is controlled by {', '.join(controllers)}. Its key signs once, and is not stored.")
        secret = draft.owner.ask("The controller's private key in hex (hidden)", hidden=True)
        redaction.remember(secret)
        try:
            return EvmKey.from_hex(secret)
        except SigningError as error:
            next_step = "Nothing was saved. Run the command again, and give 64 hex digits."
            raise PairwardenError("INVALID_ARGUMENTS", f"That is not a key: {error}.", next_step=next_step) from None

    machine = draft.run(lambda runtime: machines.onboard(runtime, new, ask_for_key))
    draft.owner.say(f"{did} is registered as {machine.id}.")
    return machine.id

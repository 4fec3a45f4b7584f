"""Refusals advise a model, which has tools. The owner has commands, and needs other advice."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

from pairwarden.errors import PairwardenError

_TO_THE_OWNER = re.compile(r"^(?:Ask the owner to|The owner must) (\w)")
_TIMED_WAIT = re.compile(r"^(Wait [\d.]+ seconds), then make the same call again")
_NEXT_STEPS = {
    "AGENT_PAIRING_REQUIRED": "Ask the agent to pair with the machine.",
    "AGENT_PAIRING_INACTIVE": "Resume a paused pairing with `pairwarden pairings resume`. "
    "For a revoked one, ask the agent to pair again, and approve that.",
    "OPEN_MARKET_ORDERS": "A running server revokes it once the market has closed those orders.",
    "ORDER_CLOSED": "The market will not change this order any more.",
    "UPSTREAM_UNAVAILABLE": "Wait a minute, and run the command again.",
    "FROZEN": "Lift the freeze first, with `pairwarden unfreeze`.",
    "POLICY_EXCEEDS_OWNER": "Change [limits] in config.toml first, or in a fleet the agent's own limits.",
}


def for_the_owner(next_step: str) -> str:
    """Errors are worded for the model, which must send the owner to do things. Here the owner is reading."""
    return _TO_THE_OWNER.sub(lambda start: start[1].upper(), _TIMED_WAIT.sub(r"\1, then try again", next_step))


@contextmanager
def advising_owner() -> Iterator[None]:
    try:
        yield
    except PairwardenError as error:
        is_exact = error.code == "UPSTREAM_UNAVAILABLE" and (
            error.retry == "after_owner" or _TIMED_WAIT.match(error.next_step)
        )
        error.next_step = for_the_owner(error.next_step) if is_exact else _NEXT_STEPS.get(error.code, error.next_step)
        if error.code == "AGENT_PAIRING_INACTIVE":
            error.message = f"The pairing is {error.details.get('status', 'paused or revoked')}."
        raise

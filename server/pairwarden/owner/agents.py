"""Which agents a question is about."""

from collections.abc import Container

from pairwarden.errors import PairwardenError
from pairwarden.runtime import Runtime


async def chosen_names(runtime: Runtime, agent: str | None) -> list[str]:
    """Refuses an unknown name, so that a slip of the hand does not read as an agent that did nothing."""
    names = await runtime.agent_names()
    return names if agent is None else [known_name(agent, names)]


def known_name(agent: str, names: Container[str]) -> str:
    if agent not in names:
        raise PairwardenError("NOT_FOUND", "No agent has that name.", next_step="`pairwarden agents` lists them.")
    return agent


async def is_fleet(runtime: Runtime) -> bool:
    """Whether there are several agents, so that a list should say whose each row is."""
    return len(await runtime.agent_names()) > 1

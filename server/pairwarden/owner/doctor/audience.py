"""Whose agent is being checked, which decides the advice: an owner runs `init`, and a fleet's operator `agents`."""

from dataclasses import dataclass

from pairwarden.errors import StoreUnavailable
from pairwarden.runtime import Runtime
from pairwarden.settings.installation import DEFAULT_AGENT


@dataclass(frozen=True)
class Audience:
    agent: str
    is_fleet: bool

    @property
    def is_member(self) -> bool:
        return self.agent != DEFAULT_AGENT

    @property
    def is_operator(self) -> bool:
        """A fleet as a whole, whose default agent need not be set up at all."""
        return self.is_fleet and not self.is_member

    def to_set(self, flags: str) -> str:
        if self.is_member:
            return f"Run `pairwarden agents set {self.agent} {flags}`."
        return f"Run `pairwarden init {flags}`."


async def audience_of(runtime: Runtime, agent: str) -> Audience:
    try:
        return Audience(agent, runtime.installation.database_url is not None or len(await runtime.agent_names()) > 1)
    except StoreUnavailable:
        return Audience(agent, is_fleet=False)

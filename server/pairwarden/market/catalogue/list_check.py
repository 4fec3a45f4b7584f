"""Names in a policy's lists that the market does not have. A list matches exactly, so such a name rules out nothing."""

import difflib
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import anyio

from pairwarden.budget.policy import ALLOW_LISTS, DENY_LISTS, NOTHING, Policy
from pairwarden.context import AgentContext
from pairwarden.errors import PairwardenError
from pairwarden.market.catalogue.listings import Listings
from pairwarden.text import quoted

CHECK_SECONDS = 10
MAX_WARNINGS = 10
MAX_COMPARED = 2000  # names, for each search for the nearest


class _Names(NamedTuple):
    id: str
    skill_key: str
    service_type: str
    name: str


class ListCheck:
    def __init__(self, context: AgentContext, listings: Listings) -> None:
        self._context = context
        self._listings = listings

    async def warnings(self, policy: Policy, machine_id: str | None) -> list[str]:
        """For the lists of the settings, and of that policy."""
        owner = Policy.of_owner(self._context.settings)
        lists = {name: {*getattr(owner, name), *getattr(policy, name)} - {NOTHING} for name in DENY_LISTS + ALLOW_LISTS}
        if not any(lists.values()):
            return []
        listed = self._listings.each(machine_id)
        services = [_Names(each.id, each.skill_key, each.service_type, each.name) async for each in listed]
        found = (warning for name, values in lists.items() for warning in _unknown(name, values, services))
        return [warning for _, warning in zip(range(MAX_WARNINGS), found, strict=False)]

    async def briefly(self, policy: Policy, machine_id: str | None) -> list[str]:
        """After a change that has been made, which a slow catalogue must not hold up."""
        with suppress(PairwardenError), anyio.move_on_after(CHECK_SECONDS):
            return await self.warnings(policy, machine_id)
        return ["The lists were not compared with the market's catalogue, which could not be read in time."]

    async def added_to(self, summary: dict[str, Any]) -> dict[str, Any]:
        found = await self.briefly(Policy(**summary["policy"]), summary["machine_id"])
        return summary | {"warnings": [*summary.get("warnings", ()), *found]} if found else summary


def _unknown(name: str, values: set[str], services: Sequence[_Names]) -> Iterator[str]:
    kind, field = ("skill key", "skill_key") if name.endswith("skill_keys") else ("service id", "id")
    real = {getattr(service, field) for service in services}
    for value in sorted(values - real):
        effect = "denies" if name in DENY_LISTS else "allows"
        nearest = ", ".join(f'"{quoted(each, 200)}"' for each in _nearest(value, field, real, services)[:5])
        hint = f" The nearest: {nearest}." if nearest else ""
        yield f'{name} has "{quoted(value, 200)}", and the market lists no such {kind}, so it {effect} nothing.{hint}'


def _nearest(value: str, field: str, real: set[str], services: Sequence[_Names]) -> list[str]:
    """The names of the services that it describes in another way, or else the most alike."""
    typed = value.lower()
    meant = {getattr(service, field) for service in services if typed in map(str.lower, service)}
    by_length = sorted(real, key=lambda each: (abs(len(each) - len(typed)), each))[:MAX_COMPARED]
    spelled = {each.lower(): each for each in by_length}
    return sorted(meant) or [spelled[close] for close in difflib.get_close_matches(typed, spelled, n=1)]

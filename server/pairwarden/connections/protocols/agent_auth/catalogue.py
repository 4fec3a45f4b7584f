"""A provider's capabilities. Its list names their fields, and only a description has `required`, `enum` and bounds."""

from contextlib import suppress
from typing import Any

import anyio

from pairwarden.connections.cached import GRANT_SECONDS, Cached
from pairwarden.connections.link import Link
from pairwarden.connections.named import is_allowed
from pairwarden.connections.protocols.agent_auth.codes import CODES
from pairwarden.connections.protocols.agent_auth.provider import Provider
from pairwarden.connections.replies import error_fields, failure_in, has_texts, objects_in
from pairwarden.errors import PairwardenError
from pairwarden.http import Reply, with_retries

MAX_PAGES = 20
DESCRIBED_AT_ONCE = 6
DESCRIBING_SECONDS = 8.0  # for one listing; the next goes on with those that are left


class Catalogue:
    def __init__(self, link: Link, provider: Provider) -> None:
        self._link = link
        self._provider = provider
        self._schemas: dict[str, tuple[Any, float]] = {}  # by name, with until when it is good
        self.listed = Cached(lambda: with_retries(self._list), GRANT_SECONDS)

    async def described(self) -> list[tuple[str, object, object]]:
        """The name, description and input of each that the owner allows."""
        allowed = {name: about for name, about in (await self.listed.get()).items() if is_allowed(self._link, name)}
        self._schemas = {name: known for name, known in self._schemas.items() if name in allowed}
        good_until = {name: self._schemas.get(name, (None, float("-inf")))[1] for name in allowed}
        due = [name for name in allowed if "input" not in allowed[name] and good_until[name] < anyio.current_time()]
        waiting = iter(sorted(due, key=good_until.__getitem__))

        async def describe_the_rest() -> None:
            with suppress(PairwardenError):  # the list's own fields will do
                for name in waiting:
                    fields = error_fields(await self._get("describe_capability", {"name": name}))
                    self._schemas[name] = (fields.get("input"), anyio.current_time() + GRANT_SECONDS)

        with anyio.move_on_after(DESCRIBING_SECONDS):
            async with anyio.create_task_group() as tasks:
                for _ in range(DESCRIBED_AT_ONCE):
                    tasks.start_soon(describe_the_rest)
        return [(name, about.get("description"), self._input(name, about)) for name, about in allowed.items()]

    def _input(self, name: str, about: dict[str, Any]) -> object:
        return about.get("input") or _fields_of(self._schemas.get(name, (None,))[0]) or about.get("input_fields")

    async def _list(self) -> dict[str, dict[str, Any]]:
        found: dict[str, dict[str, Any]] = {}
        query: dict[str, str] = {}
        for _ in range(MAX_PAGES):
            page = error_fields(await self._get("capabilities", query))
            found |= {str(entry.get("name")): entry for entry in objects_in(page.get("capabilities"))}
            if not (page.get("has_more") and has_texts(page, "next_cursor")):
                break
            query = {"cursor": page["next_cursor"]}
        return found

    async def _get(self, endpoint: str, query: dict[str, str]) -> Reply:
        query = {name: value.encode(errors="replace").decode() for name, value in query.items()}
        reply = await self._link.send("GET", (await self._provider.discovery.get()).endpoints[endpoint], query=query)
        if reply.status == 401 and (await self._link.kept()).get("status") == "active":
            reply = await self._provider.as_host("GET", endpoint, query=query)
        if reply.status == 429 or reply.status >= 500:
            raise failure_in(reply, CODES)
        return reply


def _fields_of(schema: object) -> list[dict[str, Any]]:
    """In the shape of the list's own `input_fields`, with all that the schema says of each."""
    if not isinstance(schema, dict) or not isinstance(properties := schema.get("properties"), dict):
        return []
    required = schema["required"] if isinstance(schema.get("required"), list) else []
    fields = []
    for name, rules in properties.items():
        field = dict(rules) if isinstance(rules, dict) else {}
        if isinstance(field.get("required"), list):  # of an object's own fields
            field["required_fields"] = field.pop("required")
        fields.append(field | {"name": name} | ({"required": True} if name in required else {}))
    return fields

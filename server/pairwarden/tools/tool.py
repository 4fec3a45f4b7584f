"""What a tool is: its published definition, and the one call that it makes."""

import inspect
from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar

from mcp import types

from pairwarden.tools.arguments import Arguments

if TYPE_CHECKING:
    from pairwarden.agent import Agent

Result = dict[str, Any]

LOCAL_READ = types.ToolAnnotations(read_only_hint=True, open_world_hint=False)
READ = types.ToolAnnotations(read_only_hint=True, open_world_hint=True)


def writes(*, destructive: bool, idempotent: bool) -> types.ToolAnnotations:
    return types.ToolAnnotations(
        read_only_hint=False, destructive_hint=destructive, idempotent_hint=idempotent, open_world_hint=True
    )


@dataclass(frozen=True)
class Call:
    agent: "Agent"
    host_name: str | None
    on_step: Callable[[str], Awaitable[None]]


class Tool(Arguments):
    """A subclass is one tool: its docstring is the description, and its fields are the arguments."""

    name: ClassVar[str]
    title: ClassVar[str]
    hints: ClassVar[types.ToolAnnotations]
    relays: ClassVar[bool] = False  # its answer may hold a seller's text
    # If set, the work outlives a call that runs out of time. A repeat takes it over, up to this long after its end.
    answer_kept_seconds: ClassVar[float | None] = None

    async def run(self, call: Call) -> Result:
        raise NotImplementedError

    @classmethod
    def definition(cls, *, objects_as_text: bool = False) -> types.Tool:
        return types.Tool(
            name=cls.name,
            title=cls.title,
            description=" ".join(inspect.cleandoc(cls.__doc__ or "").split()),
            input_schema=cls.input_schema(objects_as_text=objects_as_text),
            annotations=cls.hints,
        )


class Toolset:
    def __init__(self, *tools: type[Tool]) -> None:
        self.by_name = {tool.name: tool for tool in tools}

    @cached_property
    def definitions(self) -> list[types.Tool]:
        return [tool.definition() for tool in self.by_name.values()]

    @cached_property
    def definitions_with_objects_as_text(self) -> list[types.Tool]:
        return [tool.definition(objects_as_text=True) for tool in self.by_name.values()]

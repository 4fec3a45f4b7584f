"""What a step needs from whoever runs it: a way to talk to the owner, and a way to do work."""

from collections.abc import Awaitable, Callable
from typing import Protocol, TypeVar

from pairwarden.runtime import Runtime
from pairwarden.settings.installation import Installation

T = TypeVar("T")


class Dialogue(Protocol):
    def say(self, line: str) -> None:
        """One line, never wrapped."""

    def explain(self, prose: str) -> None:
        """A paragraph that opens a topic."""

    def warn(self, prose: str) -> None: ...

    def ask(self, question: str, default: str | None = None, *, hidden: bool = False) -> str: ...

    def agrees(self, question: str, *, default: bool) -> bool: ...

    def confirm(self, question: str) -> None:
        """Ends the set-up unless the owner agrees."""


class Run(Protocol):
    def __call__(self, installation: Installation, work: Callable[[Runtime], Awaitable[T]]) -> T: ...

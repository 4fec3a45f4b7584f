"""The state machine of a purchase."""

from collections.abc import Iterator

from pairwarden.payments import status
from pairwarden.purchases import machine
from scripts.references.markdown import table


def diagram() -> Iterator[str]:
    yield f"```mermaid\n{machine.diagram()}\n```"


def payment_diagram() -> Iterator[str]:
    yield f"```mermaid\n{status.diagram()}\n```"


def stages() -> Iterator[str]:
    yield table(("Stage", "Meaning"), [(f"`{stage}`", meaning) for stage, meaning in machine.MEANINGS.items()])

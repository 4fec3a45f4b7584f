"""The state machine of a purchase."""

from collections.abc import Iterator

from pairwarden.purchases import machine
from scripts.references.markdown import table


def diagram() -> Iterator[str]:
    yield f"```mermaid\n{machine.diagram()}\n```"


def stages() -> Iterator[str]:
    rows = [
        (f"`{stage}`", meaning.says, f"`{meaning.state}`", f"`{meaning.counts}`", f"`{meaning.charged}`")
        for stage, meaning in machine.MEANINGS.items()
    ]
    yield table(("Stage", "Meaning", "`state`", "`money`", "`charged`"), rows)

"""`pairwarden demo`: a scripted MCP client, a real server, and play money."""

from typing import Annotated

import typer


def demo(
    everything: Annotated[
        bool, typer.Option("--all", help="Go on to spend one daily budget across every protocol.")
    ] = False,
) -> None:
    """Watch a first purchase and a refusal, with play money. Your own settings and keys are not touched."""
    from pairwarden.cli.demo.scenes import first_purchase, one_budget
    from pairwarden.cli.demo.stage import perform

    perform([first_purchase, one_budget] if everything else [first_purchase])

"""`pairwarden console`."""

import os
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Annotated

import typer

from pairwarden.cli.options import HomeOption, SandboxOption, run_as_owner
from pairwarden.logs import configure_logging

STDIN = 0


def console(
    port: Annotated[int, typer.Option(min=0, max=65535, help="On 127.0.0.1; 0 picks a free one.")] = 0,
    sandbox: SandboxOption = False,
    home: HomeOption = None,
) -> None:
    """Serve the owner's web console on this computer, and print a link that signs you in."""
    from pairwarden.console.server import serve_console

    configure_logging("warning", None)
    with suppress(KeyboardInterrupt):
        run_as_owner(home, sandbox, lambda runtime: serve_console(runtime, port, _offer_links))


def _offer_links(new_link: Callable[[], str]) -> None:
    """No browser is started: its command line, link included, could be read by every user of the computer."""
    from pairwarden.cli.output import say
    from pairwarden.console.sessions import LINK_SECONDS

    def offer() -> None:
        say(f"Open this link to sign in. It works once, within {LINK_SECONDS // 60} minutes:")
        say(f"  {new_link()}", style="bold")
        say("Enter prints a new link. Ctrl+C stops the console.", style="dim")

    def offer_on_enter() -> None:
        # Not sys.stdin, whose lock a waiting thread would hold while the interpreter shuts down.
        with suppress(OSError):
            while typed := os.read(STDIN, 1024):
                if b"\n" in typed:
                    offer()

    offer()
    threading.Thread(target=offer_on_enter, daemon=True).start()

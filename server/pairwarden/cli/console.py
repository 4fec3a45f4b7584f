"""`pairwarden console`."""

import os
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import TYPE_CHECKING, Annotated

import typer

from pairwarden.cli.options import HomeOption, SandboxOption, run_as_owner
from pairwarden.errors import PairwardenError
from pairwarden.logs import configure_logging
from pairwarden.settings.approvals import PROXIED_PORT, Console
from pairwarden.settings.installation import Installation

if TYPE_CHECKING:
    from pairwarden.runtime import Runtime

STDIN = 0


def console(
    port: Annotated[
        int | None,
        typer.Option(min=0, max=65535, help="The port to listen on; 0 picks a free one.", show_default=False),
    ] = None,
    local: Annotated[
        bool, typer.Option("--local", help="Serve this computer only, even though the settings give a public address.")
    ] = False,
    sandbox: SandboxOption = False,
    home: HomeOption = None,
) -> None:
    """Serve the web console on this computer and print a sign-in link, or serve it to your HTTPS proxy."""
    from pairwarden.console.address import Address
    from pairwarden.console.server import serve_behind_proxy, serve_console

    async def serve(runtime: "Runtime") -> None:
        chosen = Console() if local else _settings(runtime.installation)
        if chosen.url is None:
            await serve_console(runtime, (chosen.port or 0) if port is None else port, _offer_links)
        else:
            address = Address(port or chosen.port or PROXIED_PORT, chosen.url)
            await serve_behind_proxy(runtime, chosen.host, address, lambda: _say_where(runtime, chosen, address.port))

    configure_logging("warning", None)
    with suppress(KeyboardInterrupt):
        run_as_owner(home, sandbox, serve)


def _settings(installation: Installation) -> Console:
    """Broken settings must not keep the owner from the console, so it then starts on loopback."""
    from pairwarden.cli.output import explain

    try:
        return installation.settings.console
    except PairwardenError as error:
        explain(f"The settings need fixing, so this console is local. {error.message}", style="yellow", error=True)
        return Console()


def _say_where(runtime: "Runtime", settings: Console, port: int) -> None:
    from pairwarden.cli.output import plain, say, suggest

    host = f"[{settings.host}]" if ":" in settings.host else settings.host
    say("The console is at ", plain(settings.url, "bold"))
    say(f"Have your HTTPS proxy or tunnel send that address to http://{host}:{port}")
    suggest(
        runtime.installation, "Only passkeys sign in. To make one, in another terminal", "`pairwarden passkeys add`"
    )
    say("Ctrl+C stops the console.", style="dim")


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

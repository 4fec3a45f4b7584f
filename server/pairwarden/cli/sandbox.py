"""Starting the sandbox, inside a server or alone."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from pairwarden.errors import PairwardenError
from pairwarden.settings.installation import Installation
from pairwarden.settings.nodes import has_solana_extra

if TYPE_CHECKING:
    from pairwarden.http.network import Transport

EMBEDDED_HOST = "sandbox.localhost"  # answered in process; no socket is opened for it


def sandbox_settings(url: str = f"http://{EMBEDDED_HOST}") -> dict[str, Any]:
    """A machine, play limits, a play chain and one connection for each protocol. With its extra, Solana too."""
    from pairwarden_sandbox import MACHINE_ID
    from pairwarden_sandbox.services import CONNECTIONS

    connections = {name: dict(settings) for name, settings in CONNECTIONS.items()}
    for settings in connections.values():
        settings["url"] = f"{url}{settings.pop('path')}"
    chains = {"base-sepolia": {"rpc_url": f"{url}/rpc"}}
    if has_solana_extra():
        chains["solana"] = {"rpc_url": f"{url}/solana"}
        allow = ["GET /tides", "GET /wind", "GET /survey", "GET /either/tides"]
        connections["harbour"] = {"protocol": "x402", "url": f"{url}/solana-shop", "allow": allow}
    return {
        "market": {"url": url, "machines": [MACHINE_ID]},
        "limits": {"per_transaction": "5", "daily": "10"},
        "chains": chains,
        "connections": connections,
        "keys": {"seal": "file"},  # play money is not worth a keychain prompt
    }


def embedded_sandbox(installation: Installation) -> "Transport":
    from pairwarden.files import private_folder
    from pairwarden.http.network import Network
    from pairwarden_sandbox import Sandbox

    return Network({EMBEDDED_HOST: Sandbox(private_folder(installation.state_folder / "services")).app})


def sandbox(
    port: Annotated[int, typer.Option(min=0, max=65535, help="On 127.0.0.1; 0 picks a free one.")] = 8402,
    state_dir: Annotated[Path | None, typer.Option(help="Keep its state here instead of in memory.")] = None,
    controls: Annotated[
        bool, typer.Option("--controls", help="Also serve the test controls, under /_sandbox.")
    ] = False,
) -> None:
    """Serve the sandbox market, chain and services on loopback, for any client."""
    from pairwarden.cli.output import say
    from pairwarden_sandbox import MACHINE_ID, serve

    def announce(url: str) -> None:
        say(f"The sandbox is at {url} with play money. Ctrl+C stops it.")
        say(f"PEAQOS_ORCHESTRATION_URL={url}")
        say(f"PAIRWARDEN_MACHINE_ID={MACHINE_ID}")

    try:
        serve(port, state_dir, on_ready=announce, controls=controls)
    except OSError as error:
        message = f"The sandbox cannot start on port {port}: {error.strerror}."
        raise PairwardenError("INVALID_ARGUMENTS", message, next_step="Choose another with --port.") from None

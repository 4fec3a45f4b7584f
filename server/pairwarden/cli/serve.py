"""`pairwarden serve`."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from pairwarden.cli import event_loop
from pairwarden.cli.options import AnyHomeOption, SandboxOption, build_runtime, find_installation
from pairwarden.errors import PairwardenError
from pairwarden.logs import JsonFormatter, configure_logging
from pairwarden.settings.installation import Installation

if TYPE_CHECKING:
    from pairwarden.runtime import Runtime

DEFAULT_HOST = "127.0.0.1"
DEFAULT_PORT = 8000

LogLevel = Literal["debug", "info", "warning", "error"]


def serve(
    http: Annotated[bool, typer.Option("--http", help="Serve a fleet of agents over Streamable HTTP.")] = False,
    host: Annotated[str | None, typer.Option(help="With --http.", show_default=DEFAULT_HOST)] = None,
    port: Annotated[
        int | None, typer.Option(min=0, max=65535, help="With --http; 0 picks one.", show_default=str(DEFAULT_PORT))
    ] = None,
    sandbox: SandboxOption = False,
    home: AnyHomeOption = None,
    log_level: Annotated[
        LogLevel, typer.Option(envvar="PAIRWARDEN_LOG_LEVEL", case_sensitive=False, help="How much to log.")
    ] = "info",
) -> None:
    """Run the MCP server. On stdio it starts even with broken settings, and its tools say what to fix."""
    if http:
        configure_logging(log_level, None, JsonFormatter())
        _serve_http(find_installation(home, sandbox), host or DEFAULT_HOST, DEFAULT_PORT if port is None else port)
        return
    if host is not None or port is not None:
        raise typer.BadParameter("--host and --port need --http")
    from pairwarden.transports.stdio.server import serve_stdio

    try:
        installation = find_installation(home, sandbox)
    except PairwardenError:  # there is no folder to log in or read, and each call gives this refusal
        configure_logging(log_level, None)
        nowhere = Installation(Path(os.devnull))
        event_loop.run(serve_stdio, nowhere, lambda is_kept: _for_stdio(find_installation(home, sandbox), is_kept))
    else:
        configure_logging(log_level, installation.state_folder)
        event_loop.run(serve_stdio, installation, lambda is_kept: _for_stdio(installation, is_kept))


def _for_stdio(installation: Installation, is_kept: Callable[[], bool]) -> "Runtime":
    from pairwarden.console.links import ApprovalLinks

    runtime = build_runtime(installation)
    ApprovalLinks(runtime, on_owners_computer=True, is_kept=is_kept)
    return runtime


def _serve_http(installation: Installation, host: str, port: int) -> None:
    from pairwarden.console.links import ApprovalLinks
    from pairwarden.transports.http.server import serve_http

    try:
        runtime = build_runtime(installation)
        # Replicas that share a database may run anywhere, so a link to their localhost would lead nowhere.
        ApprovalLinks(runtime, on_owners_computer=not installation.database_url)
        event_loop.run(serve_http, runtime, host, port)
    except PairwardenError as error:
        error.next_step = installation.spell(error.next_step)
        raise

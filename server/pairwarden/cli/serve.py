"""`pairwarden serve`."""

from typing import Annotated, Literal

import anyio
import typer

from pairwarden.cli.options import HomeOption, SandboxOption, build_runtime, find_installation
from pairwarden.logs import configure_logging

LogLevel = Literal["debug", "info", "warning", "error"]


def serve(
    sandbox: SandboxOption = False,
    home: HomeOption = None,
    log_level: Annotated[
        LogLevel, typer.Option(envvar="PAIRWARDEN_LOG_LEVEL", case_sensitive=False, help="How much to log.")
    ] = "info",
) -> None:
    """Run the MCP server on stdio. With broken settings it still starts, and its tools say what to mend."""
    from pairwarden.tools.stdio import serve_stdio

    installation = find_installation(home, sandbox)
    configure_logging(log_level, installation.state_folder)
    anyio.run(serve_stdio, installation, lambda: build_runtime(installation))

"""Local servers for every protocol that Pairwarden speaks, with play money."""

import importlib
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

from pairwarden_sandbox.machine import MACHINE_ID

if TYPE_CHECKING:
    from pairwarden_sandbox.chain import CHAIN_ID, USDC
    from pairwarden_sandbox.faults import ReplyLost
    from pairwarden_sandbox.sandbox import Sandbox

__all__ = ["CHAIN_ID", "MACHINE_ID", "USDC", "ReplyLost", "Sandbox", "serve"]

_HOMES = {"CHAIN_ID": "chain", "USDC": "chain", "ReplyLost": "faults", "Sandbox": "sandbox"}


def __getattr__(name: str) -> object:
    """Loads the servers on first use: a host asks for the sandbox's settings before its handshake."""
    if name not in _HOMES:
        raise AttributeError(name)
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)


def serve(
    port: int,
    state_dir: Path | None = None,
    *,
    on_ready: Callable[[str], object] = print,
    seed: int | None = None,
    controls: bool = False,
) -> None:
    """Serve on 127.0.0.1 until interrupted. Port 0 picks a free one; `on_ready` is given the URL.

    Raises OSError when the port is taken.
    """
    from pairwarden_sandbox.server import run  # An embedded sandbox does not need uvicorn loaded.

    run(port, state_dir, on_ready, seed, controls)

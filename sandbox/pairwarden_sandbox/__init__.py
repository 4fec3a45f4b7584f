"""Local servers for every protocol that Pairwarden speaks, with play money."""

from collections.abc import Callable
from pathlib import Path

from pairwarden_sandbox.chain import CHAIN_ID, USDC
from pairwarden_sandbox.faults import ReplyLost
from pairwarden_sandbox.market import MACHINE_ID
from pairwarden_sandbox.sandbox import Sandbox

__all__ = ["CHAIN_ID", "MACHINE_ID", "USDC", "ReplyLost", "Sandbox", "serve"]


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

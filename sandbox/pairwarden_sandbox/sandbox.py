"""Puts the servers together as one ASGI app."""

import time
from collections.abc import Callable
from pathlib import Path

from starlette.middleware.exceptions import ExceptionMiddleware
from starlette.routing import Router
from starlette.types import ASGIApp

from pairwarden_sandbox.control import Control, control_route
from pairwarden_sandbox.evm.routes import mount_evm
from pairwarden_sandbox.gateway import Gateway
from pairwarden_sandbox.market import mount_market
from pairwarden_sandbox.services import mount_services
from pairwarden_sandbox.solana_routes import mount_solana
from pairwarden_sandbox.world import World


class Sandbox:
    """Every protocol's server, with play money. `app` needs no lifespan and answers at any host name.

    State is in `state_dir`, or in memory without one. The same `seed`, `clock` and requests give the
    same replies. `control` always works in process; `controls=True` also serves it under `/_sandbox/`.
    """

    def __init__(
        self,
        state_dir: Path | None = None,
        *,
        clock: Callable[[], float] = time.time,
        seed: int | None = None,
        controls: bool = False,
    ) -> None:
        self._world = world = World(state_dir, clock, seed)
        router = Router([*mount_market(world), *mount_evm(world), *mount_services(world), *mount_solana(world)])
        gateway = Gateway(world, ExceptionMiddleware(router))
        self.app: ASGIApp = gateway
        self.control = Control(world, gateway)
        if controls:
            router.routes.insert(0, control_route(self.control))

    def close(self) -> None:
        self._world.store.close()

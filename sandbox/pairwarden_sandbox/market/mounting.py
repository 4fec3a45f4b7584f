"""Puts the market's routes and controls in place."""

from starlette.routing import BaseRoute

from pairwarden_sandbox.machine import MACHINE_ID
from pairwarden_sandbox.market.controls import MarketControls
from pairwarden_sandbox.market.machines import add_machine
from pairwarden_sandbox.market.routes import market_routes
from pairwarden_sandbox.world import World


def mount_market(world: World) -> list[BaseRoute]:
    add_machine(world, MACHINE_ID)
    controls = MarketControls(world)
    world.controls |= {name: getattr(controls, name) for name in vars(MarketControls) if name[0] != "_"}
    return market_routes(world)

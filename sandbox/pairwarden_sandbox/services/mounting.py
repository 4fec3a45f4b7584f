"""Puts each service's routes and controls in place. Importing this loads none of them."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from starlette.routing import BaseRoute

    from pairwarden_sandbox.services.service import Service
    from pairwarden_sandbox.world import World


def all_services() -> "dict[str, Service]":
    from pairwarden_sandbox.services import agent_auth, agentdoor, agentpmt, agents_chain, shop, studio

    others = (agents_chain, agent_auth, agentpmt, shop, studio)
    everyone = (*agentdoor.dialects, *(module.service for module in others))
    return {service.name: service for service in everyone}


def mount_services(world: "World") -> "list[BaseRoute]":
    services = all_services()

    def tune(service: str, **knobs: object) -> dict[str, object]:
        """Set knobs of one service, and return all of them."""
        if service not in services:
            raise ValueError(f"no service is named {service!r}; there are {', '.join(services)}")
        return services[service].tune(world, **knobs)

    world.controls["tune"] = tune
    return [service.mount(world) for service in services.values()]

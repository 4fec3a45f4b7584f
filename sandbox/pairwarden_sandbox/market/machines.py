"""The machines that agents act for."""

import zlib

from pairwarden_sandbox.clock import iso
from pairwarden_sandbox.market.call import Call, Refusal
from pairwarden_sandbox.store import Json
from pairwarden_sandbox.world import World

_CONTROLLER = "0x" + "c0" * 20  # nobody has its key


def add_machine(world: World, machine_id: str) -> None:
    now = iso(world.now())
    machine = {
        "id": machine_id,
        "displayName": f"Delivery robot {machine_id.removeprefix('mach_')}",
        "status": "active",
        "ownerId": "owner_sandbox",
        "machineType": "delivery-robot",
        "runtimeProfile": "linux-arm64",
        "identityRef": f"did:peaq:{zlib.crc32(machine_id.encode())}",
        "createdAt": now,
        "updatedAt": now,
    }
    world.store.add("market/machine", machine_id, machine)
    world.store.add("market/did", machine["identityRef"], {"controllers": [_CONTROLLER]})


def active_machine(call: Call, machine_id: str) -> Json:
    machine = call.load("machine", machine_id)
    if machine["status"] != "active":
        code = "MACHINE_NOT_ACTIVATED" if machine["status"] == "draft" else "MACHINE_NOT_ACTIVE"
        raise Refusal(code, f"Machine {machine_id} is {machine['status']}.")
    return machine


def list_machines(call: Call) -> Json:
    return call.stored_page("machine")


def get_machine(call: Call) -> Json:
    return {"item": call.load("machine", call.path["machine"])}

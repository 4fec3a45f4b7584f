"""Short ways to say what happened at the sandbox market."""

from pairwarden.budget import approvals

SEARCH = {"service_type": "data.location"}


def rotations(rig):
    return rig.control.count("POST", "/sessions$")


def live_pairing(rig):
    (pairing,) = [found for found in rig.control.pairings() if found["status"] != "revoked"]
    return pairing


def someone_else_edits(rig, **changes):
    rig.control.edit_pairing(live_pairing(rig)["id"], **changes)


async def owner_approves(rig, error):
    async with rig.runtime() as runtime:
        approval_id = error["details"]["approval_id"]
        await runtime.store.write(lambda tx: approvals.decide(tx, approval_id, approve=True, by="test"))

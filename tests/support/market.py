"""Short ways to say what happened at the sandbox market."""

import anyio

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


async def together(*calls):
    """Runs the coroutines at once, and gives their results in order."""
    results = [None] * len(calls)

    async def run(index, call):
        results[index] = await call

    async with anyio.create_task_group() as group:
        for index, call in enumerate(calls):
            group.start_soon(run, index, call)
    return results


async def until(condition):
    with anyio.fail_after(120):
        while not condition():
            await anyio.sleep(0.05)

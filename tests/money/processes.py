"""Real server processes: finding one, killing one, and starting several."""

from contextlib import suppress

import anyio
import psutil
from mcp import MCPError

from tests.support.waiting import until


def server_of(live):
    """The one server that this test has started on that home folder."""
    children = (child for child in psutil.Process().children() if child.status() != psutil.STATUS_ZOMBIE)
    [launcher] = (child for child in children if child.environ().get("PAIRWARDEN_HOME") == str(live.home))
    return launcher.children()[0]


async def order_and_kill(live, model, order, when):
    """Sends SIGKILL once `when()` is true."""

    async def place():
        with suppress(MCPError):  # the connection closes
            await model.call("place_order", **order)

    async with anyio.create_task_group() as tasks:
        tasks.start_soon(place)
        await until(when)
        server_of(live).kill()


async def finish(model, order):
    """Repeats the call while it is pending, as it is on a busy machine."""
    while (answer := await model.call("place_order", **order)).get("status") == "pending":
        pass
    return answer


async def race(live, service, processes):
    """Each process places an order of its own, all at the same moment. Gives the answers."""
    ready, answers = [], []

    async def run(number):
        async with live.serve() as model:
            ready.append(order := await model.order(service, idempotency_key=f"racer-{number}"))
            await until(lambda: len(ready) == processes)
            answers.append(await finish(model, order))

    async with anyio.create_task_group() as tasks:
        for number in range(processes):
            tasks.start_soon(run, number)
    return answers

"""Running things at once, and waiting for something to happen."""

import anyio


async def together(*calls):
    """Runs the coroutines at once, and gives their results in order."""
    results = [None] * len(calls)

    async def run(index, call):
        results[index] = await call

    async with anyio.create_task_group() as tasks:
        for index, call in enumerate(calls):
            tasks.start_soon(run, index, call)
    return results


async def until(condition):
    with anyio.fail_after(240):
        while not condition():
            await anyio.sleep(0.01)

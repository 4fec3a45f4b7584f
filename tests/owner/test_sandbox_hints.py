"""Commands given without --sandbox, while only the sandbox is in use."""

from tests.support.owner import asks_approval
from tests.support.terminal import paste


def paste_last_line(done):
    return paste(f"`{done.stdout.splitlines()[-1].strip()}`", typed="y\n")


async def test_they_say_so_and_give_a_command_that_works(live):
    live.configure(limits={"approval_above": "1"})
    async with live.serve("--sandbox") as model:
        await model.ok("pair")
        order = await model.order("svc_compute_cpu")
        approval_id = await asks_approval(model, **order)
        await asks_approval(model, **await model.order("svc_compute_gpu"))

        listed = live.owner("approvals").stdout
        assert "2 requests wait in the sandbox" in listed and "Nothing waits" not in listed
        approved = live.owner("approve", approval_id, "--yes", check=False)
        assert approved.returncode == 1 and f"approve {approval_id}" in approved.stdout
        assert "Denied 2 requests" in paste_last_line(live.owner("deny", "--all")).stdout
        await model.refused("APPROVAL_DENIED", "place_order", **order)

        frozen = live.owner("freeze")
        assert "did not stop the sandbox" in frozen.stdout
        assert paste_last_line(frozen).returncode == 0
        assert (await model.ok("get_status"))["frozen"]

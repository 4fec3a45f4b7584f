"""Two replicas on PostgreSQL, with the console behind a proxy."""

from contextlib import closing

import anyio
import httpx

from pairwarden.console.address import Address
from pairwarden.console.app import build_app
from pairwarden.console.links import ApprovalLinks
from pairwarden.console.sessions import Sessions
from pairwarden.owner import decisions, passkeys
from tests.support.authenticator import Authenticator
from tests.support.fleet import PASSPHRASE, serving
from tests.support.inbox import running_inbox
from tests.support.rig import Rig
from tests.support.waiting import together

URL = "https://pay.example"


async def with_passkey(client, path, sign, **form):
    options = (await client.post(f"{path}/options", data=form)).json()
    assert not (await client.post(path, data={**form, "credential": sign(options)})).is_error


async def test_the_link_is_the_consoles_the_message_comes_once_and_a_passkey_approves(tmp_path, postgres):
    home = Rig(tmp_path / "home")
    home.environ = {"PAIRWARDEN_DATABASE_URL": postgres.new_database(), "PAIRWARDEN_PASSPHRASE": PASSPHRASE}
    replicas = [home.runtime(), home.runtime()]
    for runtime in replicas:
        ApprovalLinks(runtime, on_owners_computer=False)
    with closing(home.sandbox), running_inbox() as inbox:
        async with (
            serving(replicas[0]) as fleet,
            serving(replicas[1]),
            fleet.model(await fleet.add("van", approval_above="1")) as van,
        ):
            await van.ok("pair")
            unlinked = await van.refused("APPROVAL_REQUIRED", "place_order", **await van.order("svc_compute_gpu"))
            assert "approval_url" not in unlinked["details"] and "http" not in unlinked["next_step"]
            home.configure(console={"url": URL}, notifications={"urls": [inbox.apprise_url]})
            order = await van.order("svc_compute_cpu")
            asked = (await van.refused("APPROVAL_REQUIRED", "place_order", **order))["details"]
            _, message = await anyio.to_thread.run_sync(inbox.posts.get, True, 120)
            assert message["message"].startswith("The agent van asks") and asked["approval_url"] in message["message"]

            console = httpx.ASGITransport(build_app(replicas[1], Sessions(home.clock), Address(8403, URL)))
            _, token = await fleet.store.write(lambda tx: passkeys.invite(tx, "Ana", "pay.example", is_owner=False))
            async with httpx.AsyncClient(transport=console, headers={"Origin": URL}) as phone:
                await with_passkey(phone, f"{URL}/enrol/{token}", (device := Authenticator(URL)).create)
                waited, _ = await together(
                    van.ok("wait_for_owner", id=asked["approval_id"]),
                    with_passkey(phone, asked["approval_url"], device.get, decision="approve"),
                )

            assert waited["state"] == "approved" and (await van.ok("place_order", **order))["paid"]["amount"] == "1.2"
            assert len(await decisions.deny_all(replicas[1], "van", by="test")) == 1
        assert inbox.posts.empty()

"""A result as a download."""

import pytest

from pairwarden_sandbox.services.studio import goods
from tests.support.calls import Buyer
from tests.support.connections import add_connections

SCRIPT = "<svg xmlns='http://www.w3.org/2000/svg'><script>alert(1)</script></svg>"


async def bought(rig, capability):
    add_connections(rig, "studio")
    async with rig.serve() as model:
        return (await Buyer(model, "studio").ok(capability))["call_id"]


async def test_the_owner_downloads_the_sellers_bytes_and_a_stranger_cannot(rig, stranger):
    path = f"/orders/{await bought(rig, 'GET /report')}"
    assert (await stranger.get(f"{path}/result")).status_code == 401

    await stranger.sign_in()
    assert f"{path}/result" in (await stranger.get(path)).text
    assert (await stranger.get(f"{path}/result")).content == goods.pdf(3_000_000)


@pytest.mark.parametrize("content_type", ["text/html", "image/svg+xml"])
async def test_a_sellers_page_is_saved_as_text_and_never_shown(rig, owner, content_type):
    rig.control.add_fault("GET", "/image", skip=1, when="after", body=SCRIPT, headers={"content-type": content_type})
    path = f"/orders/{await bought(rig, 'GET /image')}"

    download = await owner.get(f"{path}/result")

    headers = download.headers
    assert (download.text, headers["content-type"]) == (SCRIPT, "application/octet-stream")
    assert headers["content-disposition"].startswith("attachment") and headers["content-disposition"].endswith('.txt"')
    assert "<script>alert" not in (await owner.get(path)).text

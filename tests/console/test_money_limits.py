"""The limits page, as a browser without script uses it."""

import html
import re

from tests.support.owner import logged


async def form_on(owner, form_id):
    page = (await owner.get("/limits")).text
    form = re.search(rf'<form id="{form_id}".*?</form>', page, re.DOTALL)[0]
    fields = re.findall(r'name="(\w+)" value="([^"]*)"', form)
    return {name: html.unescape(value) for name, value in fields if name != "csrf"}


async def test_the_form_changes_what_the_agent_may_spend_and_keeps_comments(rig, model, owner):
    config = rig.home / "config.toml"
    config.write_text(f"# my note\n{config.read_text()}")
    await model.buy("svc_compute_cpu")

    reply = await owner.post("/limits", **await form_on(owner, "limits") | {"monthly": "2", "daily": "20"})

    assert "Saved." in reply.text and config.read_text().startswith("# my note\n")
    assert "Monthly 0.80 1.20 0.00 2.00" in await owner.read("/limits")
    await model.refused("AGENT_DAILY_LIMIT_EXCEEDED", "place_order", **await model.order("svc_compute_gpu"))
    async with rig.runtime() as runtime:
        [entry] = await logged(runtime, "limits.changed")
    assert entry.details["to"] == "daily = 20; monthly = 2"

    await owner.post("/limits", **await form_on(owner, "limits") | {"monthly": ""})
    await model.buy("svc_compute_gpu")


async def test_a_seller_is_added_changed_and_removed(rig, owner):
    seller = "<b>shop</b>"
    await owner.post("/limits", **await form_on(owner, "new-seller") | {"seller": seller, "daily": "3"})
    assert seller not in (await owner.get("/limits")).text
    await owner.post("/limits", **await form_on(owner, "seller-1") | {"monthly": "9"})
    assert f"Daily, {seller} 3.00" in (page := await owner.read("/limits")) and f"Monthly, {seller} 9.00" in page
    await owner.post("/limits", **await form_on(owner, "seller-1") | {"daily": "", "monthly": ""})
    assert "sellers" not in (rig.home / "config.toml").read_text()


async def test_a_bad_value_is_marked_and_what_was_typed_stays(rig, owner):
    before = (rig.home / "config.toml").read_text()
    reply = await owner.post("/limits", **await form_on(owner, "limits") | {"daily": "25", "until": "soon"})

    assert reply.status_code == 400 and "Spending ends: the value is not a date or time" in reply.text
    assert 'value="25"' in reply.text and re.search(r'value="soon"[^>]*aria-invalid', reply.text)
    assert (rig.home / "config.toml").read_text() == before


async def test_an_old_form_does_not_put_a_higher_limit_back(rig, owner):
    form = await form_on(owner, "limits")
    rig.configure(limits={"daily": "1"})
    reply = await owner.post("/limits", **form | {"monthly": "50"})

    assert reply.status_code == 409
    assert (await form_on(owner, "limits")).items() >= {"daily": "1", "monthly": ""}.items()

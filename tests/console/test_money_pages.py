"""The wallet and the statement, as a browser without script uses them."""

import csv
import html
import io
import re

import anyio
import pytest

from pairwarden.console.sessions import Session
from tests.support.owner import wallet_of

SAVINGS = "0x2c7536E3605D9C16a7a3D7b1898e529396a65c23"


@pytest.fixture(autouse=True)
def chain(rig):
    rig.add_chain()


async def review(owner, amount="12.5", to=SAVINGS):
    source = re.search(r'<option value="([^"]+)"', (await owner.get("/wallet")).text)[1]
    return await owner.post("/wallet/withdraw", source=source, amount=amount, to=to)


def fields_of(page):
    form = re.search(r'<form id="confirm".*?</form>', page.text, re.DOTALL)[0]
    return {name: html.unescape(value) for name, value in re.findall(r'name="(\w+)" value="([^"]*)"', form)}


async def test_the_wallet_shows_its_address_with_a_code_and_what_it_holds(rig, model, owner):
    rig.control.set_balance(wallet := await wallet_of(model), "7.5", gas="0")
    page = await owner.read("/wallet")
    assert "base-sepolia test net 7.50 USDC 0 ETH" in page and f"ETH on base-sepolia to {wallet}" in page
    assert 'class="qr"' in (await owner.get("/wallet")).text


async def test_a_withdrawal_is_reviewed_first_and_a_resent_form_sends_nothing_more(rig, owner):
    reviewed = await review(owner)
    assert "Withdraw 12.50 USDC?" in reviewed.text and rig.control.payments() == []

    for is_repeat in (False, True):
        page = (await owner.post("/wallet/withdraw", **fields_of(reviewed))).text
        assert "Sent 12.50 USDC" in page and ("no second one was sent" in page) == is_repeat
    assert rig.control.balance(SAVINGS) == "112.5"
    assert "87.50 USDC" in await owner.read("/wallet")


async def test_a_slow_withdrawal_has_a_page_that_follows_it(rig, owner):
    rig.control.set_mining(False)
    waiting = await owner.post("/wallet/withdraw", **fields_of(await review(owner)))
    assert "Sending 12.50 USDC" in waiting.text and "data-live" in waiting.text

    rig.control.set_mining(True)
    assert "Sent 12.50 USDC" in (await owner.post(waiting.url.path.removeprefix(owner.base))).text
    assert len(rig.control.payments()) == 1


@pytest.mark.parametrize("said", ["429 Too Many Requests", "insufficient funds for <b>gas</b>"])
async def test_a_withdrawal_that_the_node_refuses_shows_the_cause_and_how_to_end_it(rig, owner, said):
    refusal = {"error": {"code": -32000, "message": said}}
    rig.control.add_fault("POST", "/rpc", containing="eth_sendRawTransaction", times=None, body=refusal)
    waiting = await owner.post("/wallet/withdraw", **fields_of(await review(owner)))
    assert "data-live" in waiting.text
    await anyio.sleep(10)  # it is tried again for that long
    refused = await owner.get(page := waiting.url.path.removeprefix(owner.base))
    assert "12.50 USDC has not gone out yet" in refused.text and "Sending" not in refused.text
    assert html.escape(said) in refused.text and "pairwarden wallet cancel" in refused.text

    rig.control.clear_faults()
    assert "Sent 12.50 USDC" in (await owner.post(page)).text
    assert len(rig.control.payments()) == 1


async def test_a_wrong_address_is_explained_and_what_was_typed_stays(owner):
    reply = await review(owner, to=SAVINGS.replace("c75", "c76"))
    assert reply.status_code == 400 and "has a typo" in reply.text and 'value="12.5"' in reply.text


async def test_nobody_withdraws_through_the_proxy(rig, owner, monkeypatch):
    confirmed = fields_of(await review(owner))
    monkeypatch.setattr(Session, "at_this_computer", False)

    assert "Take money out" not in await owner.read("/wallet")
    assert (await owner.post("/wallet/withdraw", **confirmed)).status_code == 400
    assert rig.control.payments() == []


async def test_the_statement_and_its_file_cover_the_chosen_period(rig, model, owner):
    paid = (await model.buy("svc_storage"))["paid"]
    page = await owner.read("/statement?since=")
    assert "0.50 USD in 1 payment" in page and paid["transaction"] in page
    assert "Nothing was paid in this period" in await owner.read("/statement?since=2001-01-01&until=2001-01-31")

    download = await owner.get("/statement/csv?since=")
    [row] = csv.DictReader(io.StringIO(download.content.decode("utf-8-sig")))
    assert (row["amount"], row["transaction"]) == ("0.5", paid["transaction"])
    assert download.headers["content-disposition"].startswith("attachment")

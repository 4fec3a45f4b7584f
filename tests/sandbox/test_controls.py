from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from email.utils import parsedate_to_datetime

import anyio
import httpx
import pytest

from pairwarden_sandbox import ReplyLost, Sandbox
from pairwarden_sandbox.process import running_sandbox
from tests.sandbox.buyer import ACCOUNT, NOW, STRANGER, Buyer, offers_in


@pytest.mark.parametrize(("when", "orders"), [("before", 2), ("after", 3)])
async def test_a_reply_is_lost_before_or_after_its_effect(buyer, when, orders):
    buyer.control.add_fault("POST", "/orders$", when=when, lose=True, skip=1)
    await buyer.order("svc_geocode")
    with pytest.raises(ReplyLost):
        await buyer.order("svc_geocode")
    await buyer.order("svc_geocode")
    assert len(buyer.control.orders()) == orders
    assert (buyer.control.count("POST", "/orders$"), buyer.control.pending_faults()) == (3, 0)


async def test_an_authorization_is_booked_even_when_its_request_is_lost(buyer):
    order_id, intent = await buyer.intent()
    buyer.control.add_fault("POST", "payment-proof", lose=True)
    with pytest.raises(ReplyLost):
        await buyer.step(order_id, "payment-proof", payment=buyer.sign(offers_in(intent)[0]))
    assert len(buyer.control.authorizations()) == 1
    assert "paymentSignature" in buyer.control.requests("POST", "payment-proof")[0]["body"]


async def test_any_reply_can_stand_in(visitor):
    visitor.control.add_fault("*", "/health", status=429, body="<h1>Wait</h1>", headers={"Retry-After": "7"})
    visitor.control.add_fault("GET", "/health", code="BRAND_NEW", size=5000)
    visitor.control.add_fault("POST", "/rpc", containing="eth_gasPrice", body={"result": "0x1"}, times=None)
    first, second, third = [await visitor.http.get("/health") for _ in range(3)]
    assert (first.status_code, first.headers["retry-after"], first.text) == (429, "7", "<h1>Wait</h1>")
    assert (second.json()["error"]["code"], len(second.content)) == ("BRAND_NEW", 5000)
    assert third.json() == {"ok": True}
    assert (await visitor.rpc("eth_chainId"), await visitor.rpc("eth_gasPrice")) == ("0x14a34", "0x1")


async def test_a_stalled_request_waits_for_its_release(buyer):
    buyer.control.add_fault("POST", "/orders$", stall=True)
    async with anyio.create_task_group() as group:
        group.start_soon(buyer.order, "svc_geocode")
        while not buyer.control.stalled():
            await anyio.sleep(0.01)
        assert buyer.control.orders() == []
        buyer.control.release()
    assert len(buyer.control.orders()) == 1


async def test_a_delay_after_the_effect_holds_back_only_the_reply(buyer):
    buyer.control.add_fault("POST", "/orders$", when="after", delay=3600)
    with anyio.move_on_after(0.05) as patience:
        await buyer.order("svc_geocode")
    assert patience.cancelled_caught
    assert len(buyer.control.orders()) == 1


async def test_skew_moves_the_date_header_but_not_the_chain(visitor):
    visitor.control.advance_clock(100)
    visitor.control.skew_clock(-600)
    reply = await visitor.http.get("/no-such-page")
    assert parsedate_to_datetime(reply.headers["date"]).timestamp() == NOW - 500
    assert int((await visitor.rpc("eth_getBlockByNumber", "latest", False))["timestamp"], 16) == NOW + 100


async def test_a_large_body_is_refused_and_controls_are_off_by_default(visitor):
    assert (await visitor.http.post("/rpc", content=b" " * (2**20 + 1))).status_code == 413
    assert (await visitor.http.post("/_sandbox/now")).status_code == 404


async def test_a_seed_replays_and_state_survives_a_restart_without_secrets(tmp_path):
    async def purchase(folder):
        with closing(Sandbox(folder, clock=lambda: NOW, seed=7)) as sandbox:
            buyer = Buyer(sandbox)
            await buyer.pair()
            order_id, payment = await buyer.pay_x402(providerCredentials={"akash": {"key": "a-credential"}})
            return buyer.token, payment, await buyer.step(order_id, "execute", payment=payment)

    token, payment, executed = first = await purchase(tmp_path)
    assert await purchase(None) == first
    stored = b"".join(path.read_bytes() for path in tmp_path.iterdir())
    assert not [each for each in (token, payment["paymentSignature"], "a-credential") if each.encode() in stored]
    with closing(Sandbox(tmp_path, clock=lambda: NOW, seed=7)) as sandbox:
        buyer = Buyer(sandbox)
        buyer.token = token
        assert await buyer.step(executed["order"]["id"], "execute") == executed
        await buyer.pair()
        assert len(sandbox.control.pairings()) == 2


@pytest.mark.slow
def test_two_processes_start_together_and_lose_no_update(tmp_path):
    with ExitStack() as stack, ThreadPoolExecutor(4) as pool:
        both = list(pool.map(lambda _: stack.enter_context(running_sandbox(tmp_path / "new")), range(2)))
        list(pool.map(lambda one: one.control.transfer(ACCOUNT.address, STRANGER.address, "1"), both * 30))
        assert [one.control.balance(ACCOUNT.address) for one in both] == ["40", "40"]


def test_over_a_socket():
    with (
        running_sandbox() as sandbox,
        httpx.Client(base_url=sandbox.url, timeout=60, trust_env=False) as http,
    ):
        sandbox.control.add_fault("GET", "/health", lose=True, when="after")
        with pytest.raises((httpx.RemoteProtocolError, httpx.ReadError)):
            http.get("/health")
        assert len(http.get("/health").headers.get_list("date")) == 1
        assert http.post("/_sandbox/now", headers={"origin": "http://page.test"}).status_code == 403
        assert http.post("/_sandbox/_world").status_code == 404
        with pytest.raises(ValueError, match="token_lifetim"):
            sandbox.control.configure(token_lifetim=1)

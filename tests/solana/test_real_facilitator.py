"""The `x402` package's own seller and facilitator take our payments, and settle them on LiteSVM."""

from decimal import Decimal
from pathlib import Path

import httpx
import pytest

from pairwarden_sandbox.solana import PAYEE
from pairwarden_sandbox.solana.names import CLUSTERS
from tests.solana.support import all_ended, finish, gone_from, turn_on, wallet_of
from tests.support.peers import python_tool
from tests.support.real_servers import _running
from tests.support.waiting import together

MAINNET = CLUSTERS["mainnet"]


@pytest.fixture
def fee_payer(live):
    """The facilitator's address. Its seller is the connection `harbour`."""
    live.control.tune_solana(cluster="mainnet")
    chain = {"rpc_url": f"{live.url}/solana", "network": MAINNET.network, "usdt": MAINNET.mints["USDT"]}
    with _running(python_tool("python"), Path(__file__).with_name("x402_seller.py"), payee=PAYEE, **chain) as url:
        turn_on(live)
        seller = {"protocol": "x402", "url": url, "allow": ["GET /tides", "GET /tether", "GET /invoice"]}
        live.configure(connections={"harbour": seller})
        address = httpx.get(f"{url}/fee-payer", timeout=120, trust_env=False).json()
        live.control.set_solana_balance(address, "1", "SOL")
        yield address


async def test_it_verifies_and_settles_and_the_balances_equal_our_ledger(live, fee_payer):
    async with live.serve() as model:

        def buy(goods, key):
            arguments = {"connection": "harbour", "capability": f"GET /{goods}", "idempotency_key": key}
            return finish(model, "call_capability", arguments)

        live.control.set_solana_balance(wallet := await wallet_of(model), "0", "SOL")
        answers = [await buy("tides", "USDC"), await buy("tether", "USDT")]
        answers += await together(buy("invoice", "a memo of 256 bytes"), buy("invoice", "the same memo"))
        assert [answer.get("result") for answer in answers] == [
            {"goods": goods} for goods in ("tides", "tether", "invoice", "invoice")
        ], answers
        on_chain = {payment["hash"]: payment["amount"] for payment in live.control.payments()}
        assert {answer["paid"]["transaction"]: answer["paid"]["amount"] for answer in answers} == on_chain

        # This facilitator takes a transaction that landed and failed for a settled one, and its seller delivers.
        live.control.tune_solana(fail_next=1)
        assert (await buy("tides", "fails"))["result"] == {"goods": "tides"}
        live.control.advance_clock(10)
        await all_ended(model, pause=0.5)
        limits = await model.limits()

    assert (limits["spent"], limits["held"]) == ("0.15", "0")
    assert [gone_from(live, wallet, token) for token in ("USDC", "USDT")] == [Decimal("0.12"), Decimal("0.03")]
    assert [gone_from(live, PAYEE, token) for token in ("USDC", "USDT")] == [Decimal("-0.12"), Decimal("-0.03")]
    assert live.control.solana_balance(fee_payer, "SOL") == "0.999949995"  # five times two signatures, and a lamport

"""Follows the guides to the wallet, budgets, orders and accounts."""

import csv
import hashlib
import json
import re
import time

from eth_account import Account

from pairwarden.payments import sender
from pairwarden.runtime import Runtime
from pairwarden.settings.installation import Installation
from pairwarden_sandbox.services.studio import goods
from tests.support.connections import serving
from tests.support.desk import ADDRESS, PASSPHRASE
from tests.support.owner import awaiting_escrow, in_doubt, pay_escrow, wallet_of
from tests.support.reader import YES, budget, follows
from tests.support.withdrawals import begun

YEAR = 365 * 24 * 3600
WEATHER = {"connection": "shop", "capability": "GET /weather", "arguments": {"city": "Berlin"}}


async def withdrawal_in_the_pool(live):
    live.control.set_mining(False)
    async with Runtime(Installation(live.home, live.env)) as owner:
        withdrawal = await begun(owner, "3", ADDRESS)
        await sender.broadcast((await owner.agent()).context, withdrawal.payment, by_owner=True)
    return withdrawal.id


@follows("guides/fund-the-wallet.md")
async def test_the_wallet_is_funded_and_emptied(reader, live):
    await reader.run("init", swap={"base=https://base.node.example": f"base-sepolia={live.url}/rpc"})
    shown = await reader.run("wallet")
    wallet = re.search(r"0x\w{40}", shown)[0]
    assert "100.00 USDC" in shown

    live.control.set_balance(ADDRESS, "0")
    dropped = await withdrawal_in_the_pool(live)
    live.control.empty_pool()
    live.control.set_mining(True)
    assert dropped in await reader.run("wallet")
    assert "Cancelled" in await reader.run("wallet cancel", typed=YES, ID=dropped)

    replaced = await withdrawal_in_the_pool(live)
    live.control.send_from_wallet_app(wallet)
    live.control.set_mining(True)
    live.control.add_fault("POST", "/rpc", containing="true]", body={"error": {"message": "pruned"}}, times=None)
    assert f"wallet resolve {replaced}" in await reader.run("wallet cancel", typed=YES, ID=replaced, status=1)
    assert "Settle it as not sent?" in await reader.run("wallet resolve", typed="n\n" + YES, ID=replaced)
    live.control.clear_faults()

    await reader.run("wallet withdraw 25", typed=YES, ADDRESS=ADDRESS)
    assert live.control.balance(ADDRESS) == "25"
    await reader.run("wallet withdraw all", typed=YES, ADDRESS=ADDRESS)
    await reader.run("wallet finish")
    assert (live.control.balance(wallet), live.control.balance(ADDRESS), len(live.control.payments())) == (
        "0",
        "100",
        2,
    )

    await reader.run("keys export", typed=PASSPHRASE, ADDRESS=wallet)
    key = Account.decrypt((reader.folder / "wallet.json").read_text(), PASSPHRASE)
    assert Account.from_key(key).address == wallet


@follows("guides/set-budgets.md")
async def test_each_budget_binds_the_running_agent(reader, agent):
    await reader.run("limits set --per-transaction")
    await agent.refused("AGENT_SPEND_LIMIT_EXCEEDED", "place_order", **await agent.order("svc_compute_gpu"))
    await reader.run("limits set --approval-above")
    await agent.refused("APPROVAL_REQUIRED", "place_order", **await agent.order("svc_compute_cpu"))
    await reader.run("limits set --repeat-window")
    await agent.ok("call_capability", **WEATHER)
    assert (await agent.ok("call_capability", **WEATHER))["replayed"]

    await reader.run("limits set --seller")
    await reader.run("limits set --purchases-per-hour")
    await reader.run("limits set --until 2")
    limits = await agent.limits()
    assert (limits["monthly"], limits["purchases_per_hour"], limits["until"][:4]) == ("100", 30, "2030")
    assert "shop" in await reader.run("limits")
    await reader.run("limits set --until none")
    assert "until" not in await agent.limits()

    assert "svc_compute_gpu" in await reader.run("services")
    reader.add_settings("denied_service_ids")
    assert (await agent.quote("svc_compute_gpu"))["why_not"]["code"] == "AGENT_POLICY_DENIED"
    for command, daily in (("pairings set-policy --daily", 3), ("pairings set-policy --reset", 10)):
        await reader.run(command, typed=YES)
        assert reader.control.pairings()[0]["delegationPolicy"]["dailySpendLimit"] == daily
    order = await agent.order("svc_price_feed")
    for stop, code, go in (
        ("pairings pause", "AGENT_PAIRING_INACTIVE", "pairings resume"),
        ("freeze", "FROZEN", "unfreeze"),
    ):
        await reader.run(stop, typed=YES)
        await agent.refused(code, "place_order", **order)
        await reader.run(go, typed=YES)
    await agent.ok("place_order", **order)

    await reader.run("limits set --allow-payee", ADDRESS=ADDRESS)
    refusal = await agent.refused("AGENT_POLICY_DENIED", "call_capability", **WEATHER, idempotency_key="again")
    assert refusal["details"]["rule"] == "allowed_payees"


@follows("guides/get-a-bought-file.md")
async def test_a_bought_file_is_saved(reader, agent):
    reader.add_settings("max_bytes")
    reader.add_settings("deliver_to", swap={'"paid"': f'"{reader.folder / "paid"}"'})
    reader.add_settings("download_origins")
    bought = await agent.ok("call_capability", connection="studio", capability="GET /report")
    assert bought["call_id"] in await reader.run("orders")
    await reader.run("orders save", ID=bought["call_id"])
    assert (reader.folder / "report.pdf").read_bytes() == goods.pdf(bought["file"]["bytes"])
    assert [str(file) for file in (reader.folder / "paid").iterdir()] == [bought["file"]["path"]]


@follows("guides/send-a-file.md")
async def test_a_shared_file_is_sent(reader, agent):
    (folder := reader.folder / "to-sellers").mkdir()
    (folder / "scan.pdf").write_bytes(goods.pdf(5000))
    reader.add_settings("share", swap={"~": reader.folder})
    sent = await agent.ok("call_capability", **reader.arguments("$file"))
    assert sent["result"]["sha256"] == hashlib.sha256(goods.pdf(5000)).hexdigest()


@follows("guides/sort-out-a-stuck-order.md")
async def test_each_stuck_order_is_sorted_out(reader, agent, live):
    async def waiting(key):
        return (await awaiting_escrow(agent, idempotency_key=key))[1]

    first = (await waiting("from the wallet"))["purchase_id"]
    assert "you must pay" in await reader.run("orders --unfinished")
    assert f"orders pay {first}" in await reader.run("orders show", ID=first)
    assert "Delivered" in await reader.run("orders pay ID --from-wallet", typed=YES, ID=first)
    assert "in escrow" in await reader.run("orders")
    await reader.run("orders release", typed=YES, ID=first)
    assert live.control.payments()[-1]["kind"] == "release"

    for key, decline in (("one", "orders resolve ID --unpaid"), ("all", "orders decline")):
        unpaid = await waiting(key)
        assert await budget(agent) == ("2.5", "2.5")
        await reader.run(decline, typed=YES, **({"ID": unpaid["purchase_id"]} if key == "one" else {}))
        assert await budget(agent) == ("2.5", "0")

    live.control.configure(refunds_move_money=False, enforce_limits=False)
    for proof in ("--transaction HASH", "--received"):
        order = await waiting(proof)
        named = {"ID": order["purchase_id"]}
        await reader.run("orders pay ID REFERENCE", **named, REFERENCE=await pay_escrow(live, agent, order))
        await reader.run("orders refund ID", typed=YES, **named)
        assert await budget(agent) == ("5", "0")
        if "HASH" in proof:
            named["HASH"] = live.control.transfer(order["pay_to"], await wallet_of(agent), order["amount"])
        await reader.run(f"orders refund ID {proof}", typed=YES, **named)
        assert await budget(agent) == ("2.5", "0")

    live.configure(chains={"base-sepolia": {"rpc_url": f"{live.url}/no-node-here"}})
    unclear = (await in_doubt(live, agent))["details"]["purchase_id"]
    await reader.run("orders resolve ID", typed="paid\ny\n", ID=unclear)
    assert await budget(agent) == ("2.6", "0")

    assert "No purchase is dated in the future" in await reader.run("orders redate")
    async with serving(live, clock=lambda: time.time() + YEAR) as misdated:
        bought = await misdated.ok("call_capability", **WEATHER)
    assert bought["call_id"] in await reader.run("orders redate", typed=YES)
    assert "No purchase is dated in the future" in await reader.run("orders redate")


@follows("guides/do-the-accounts.md")
async def test_the_accounts_add_up(reader, agent):
    await agent.buy("svc_compute_cpu")
    await agent.buy("svc_price_feed")
    assert "1.21" in await reader.run("statement")
    await reader.run("statement --since", swap={"2027-01-01": "2020-01-01", "2027-01-31": "2100-01-01"})
    rows = list(csv.DictReader((reader.folder / "january.csv").read_text(encoding="utf-8").splitlines()))
    assert [row["transaction"] for row in rows] == [payment["hash"] for payment in reader.control.payments()]
    assert [column for column in rows[0] if f"`{column}`" not in reader.text] == []

    await reader.run("audit export")
    head = json.loads((reader.folder / "audit.jsonl").read_text().splitlines()[-1])["hash"]
    assert head in await reader.run("audit verify")
    await reader.run("audit verify --head", HASH=head)
    await reader.run("audit verify --head", HASH="f" * 64, status=1)

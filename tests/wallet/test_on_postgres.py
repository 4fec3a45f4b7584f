"""The wallet's own statements, on a fleet's database."""

from contextlib import closing
from decimal import Decimal

from pairwarden.owner.budgets import standing
from pairwarden.owner.limit_changes import change_limits
from pairwarden.owner.statement import statement
from pairwarden.wallet.withdrawals import sending
from pairwarden.wallet.withdrawals.plans import make_plan
from pairwarden.wallet.withdrawals.request import Request
from tests.support.fleet import PASSPHRASE
from tests.support.rig import Rig
from tests.support.second_agent import second_agent

SAVINGS = "0x2c7536E3605D9C16a7a3D7b1898e529396a65c23"


async def test_limits_a_statement_and_a_withdrawal_of_one_agent(tmp_path, postgres):
    home = Rig(tmp_path / "home")
    home.environ = {"PAIRWARDEN_DATABASE_URL": postgres.new_database(), "PAIRWARDEN_PASSPHRASE": PASSPHRASE}
    home.add_chain()
    with closing(home.sandbox):
        async with second_agent(home, "van", per_transaction="5", daily="9") as van, home.runtime() as runtime:
            await van.buy("svc_compute_cpu")
            await change_limits(runtime, {"monthly": "2"}, by="test", agent="van", seller_id="svc_compute_cpu")
            again = await van.order("svc_compute_cpu", idempotency_key="again")
            await van.refused("AGENT_DAILY_LIMIT_EXCEEDED", "place_order", **again)
            assert (await standing(runtime, "van")).budgets[-1].remaining == Decimal("0.8")

            context, request = (await runtime.agent("van")).context, Request.read("all", SAVINGS)
            stored = await sending.begin(context, await make_plan(context, request), "test")
            assert await sending.interrupted(context, request) == stored
            await sending.mark_reported(context, await sending.finish(context, stored))

            assert await sending.interrupted(context, request) is None
            assert home.control.balance(SAVINGS) == "198.8"
            assert (await statement(runtime, None, None, None)).by_agent["van"].net == Decimal("1.2")

"""Gas caps suit each chain."""

from contextlib import closing
from decimal import Decimal

import pytest

from tests.money.books import paid
from tests.support.anvil import DECIMALS, running_anvil
from tests.support.rig import Rig

GWEI = 10**9


def answer(rig, method, **reply):
    rig.control.add_fault("POST", "/rpc", containing=method, status=200, body=reply, times=None)


async def test_a_node_that_lacks_the_method_for_tips_is_no_obstacle(rig, model):
    rig.add_chain()
    answer(rig, "eth_maxPriorityFeePerGas", error={"code": -32601, "message": "Method not found"})
    await model.buy("svc_storage")

    assert paid(rig) == ["0.5"]


@pytest.mark.slow
@pytest.mark.parametrize(("cap", "refused"), [({}, False), ({"max_gas_fee": "0.01"}, True)])
async def test_a_transfer_on_peaq_at_100_gwei_is_within_the_default_cap(tmp_path, cap, refused):
    with running_anvil("--chain-id", "3338", "--base-fee", str(100 * GWEI)) as anvil:
        home = Rig(tmp_path / "home")
        token = {"chain": 3338, "address": anvil.token, "decimals": DECIMALS}
        home.configure(chains={"peaq": {"rpc_url": anvil.url, **cap}}, tokens={"USDC": token})
        rail = {"rpc_url": anvil.url, "chain_id": 3338, "token_address": anvil.token, "decimals": DECIMALS}
        home.control.configure(transfer_chain=rail)
        with closing(home.sandbox):
            async with home.serve() as model:
                await model.ok("pair")
                anvil.fund(wallet := (await model.ok("get_status"))["addresses"]["wallet"])
                anvil.rpc("anvil_setNextBlockBaseFeePerGas", hex(100 * GWEI))
                anvil.rpc("evm_mine")
                bought = await model.call("place_order", **await model.order("svc_storage"))

        assert bought.get("error", {}).get("code") == ("GAS_TOO_EXPENSIVE" if refused else None)
        assert anvil.balance(wallet) == Decimal("10" if refused else "9.5")

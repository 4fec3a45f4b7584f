"""The wallet, as the model may see it. No tool takes money out."""

from pairwarden.tools.tool import READ, Call, Result, Tool


class GetBalance(Tool):
    """What your wallet holds on each chain, and prepaid credits. Money on a test_net is not real. What you may
    spend is in get_status. Free.
    """

    name, title, hints = "get_balance", "Get balance", READ

    async def run(self, call: Call) -> Result:
        from pairwarden.wallet.balance import balance

        return await balance(call.agent.context, call.agent.connections)

"""Sends the proof of a transfer as peaq's command line does, for an order that is paid already.

Runs in the peers' environment: python peaq_cli_proof.py SANDBOX_URL ORDER_ID TRANSACTION. The command line would pay
through a public node, so only its last step runs here. The market refuses the made-up token, and records the request.
"""

import sys
from contextlib import suppress

from eth_account import Account
from peaq_os_cli.commands.scale.order_payment import complete_payment_settlement
from peaq_os_sdk import PeaqosClient
from peaq_os_sdk.orchestration.errors import OrchestrationApiError

url, order_id, transaction = sys.argv[1:]
client = PeaqosClient(rpc_url=f"{url}/rpc", private_key=Account.create().key.to_0x_hex(), orchestration_url=url)
payment = client.orchestration.get_market_payment(order_id).item
with suppress(OrchestrationApiError):
    complete_payment_settlement(
        client.orchestration,
        order_id,
        payment,
        transaction,
        pairing_token="made-up",
        client=client,
        proof_override=None,
    )

"""An EVM transfer made by hand, and a node that says just what a case needs."""

from pairwarden.payments.evm import node, transfer
from pairwarden_sandbox.chain import USDC

PAYEE = "0x2c7536E3605D9C16a7a3D7b1898e529396a65c23"
IN_BLOCK = {"blockNumber": "0x7", "blockHash": f"0x{7:064x}"}
SENT = transfer.SignedEvmTransfer(PAYEE, "0x01", "0xab", 84532, USDC, PAYEE, 1, 0)


def answer(rig, naming, result=None, status=200, body=None):
    """To every request that has this method or parameter. The first that fits answers."""
    body = {"result": result} if body is None else body
    rig.control.add_fault("POST", "/rpc", containing=f'"{naming}"', status=status, body=body, times=None)


def log(**changes):
    topics = [f"0x{node._TRANSFER_EVENT}", f"0x{node.word(PAYEE)}", f"0x{node.word(PAYEE)}"]
    return {"address": USDC, "topics": topics, "data": "0x1"} | changes

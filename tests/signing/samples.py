"""The published vectors, and well-formed messages to vary."""

import json
import subprocess

from pairwarden_signing import AgentPmtRequest, TokenTransfer, TransferAuthorization
from tests.support.peers import PEERS, ROOT, node


def load_vectors(name):
    return json.loads((ROOT / "tests" / "vectors" / f"{name}.json").read_text(encoding="utf-8"))


def ask_node(script, request):
    command = [node(), str(PEERS / script)]
    return json.loads(subprocess.check_output(command, input=json.dumps(request).encode(), timeout=120))


def authorization_of(case):
    domain, message = case["domain"], case["message"]
    return TransferAuthorization(
        chain_id=domain["chainId"],
        token=domain["verifyingContract"],
        domain_name=domain["name"],
        domain_version=domain["version"],
        payee=message["to"],
        value=int(message["value"]),
        valid_after=int(message["validAfter"]),
        valid_before=int(message["validBefore"]),
        nonce=bytes.fromhex(message["nonce"][2:]),
    )


EIP191 = load_vectors("eip191")
EIP3009 = load_vectors("eip3009")
TEXT_CASES = {case["name"]: case for case in EIP191["cases"]}
AUTHORIZATION = authorization_of(EIP3009["cases"][0])
TRANSFER = TokenTransfer(
    chain_id=8453,
    token=AUTHORIZATION.token,
    payee=AUTHORIZATION.payee,
    value=2_010_000,
    nonce=7,
    gas=65_000,
    max_fee_per_gas=3 * 10**9,
    max_priority_fee_per_gas=10**6,
)

_SESSION = {"session_nonce": "test-nonce-0001"}
_PRODUCT = "0123456789abcdef01234567"
_PAYLOAD = {"text": "hello", "count": 2}
AGENTPMT_REQUESTS = {
    "agentpmt_balance": AgentPmtRequest.for_action(**_SESSION, request_id="req-1", action="balance"),
    "agentpmt_invoke_action_form": AgentPmtRequest.for_action(
        **_SESSION, request_id="req-2", action="invoke", product=_PRODUCT, payload=_PAYLOAD
    ),
    "agentpmt_invoke_path_form": AgentPmtRequest.for_path(
        **_SESSION, request_id="req-3", path="/external/tools/demo-tool/actions/echo/invoke", payload=_PAYLOAD
    ),
    "agentpmt_job_reserve": AgentPmtRequest.for_action(
        **_SESSION, request_id="req-4", action="job_reserve", product=_PRODUCT, payload={}
    ),
}

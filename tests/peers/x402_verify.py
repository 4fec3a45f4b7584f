"""The `x402` package's own verifier, offline: one JSON question a line in, one verdict a line out."""

import base64
import json
import sys
import time

from x402 import parse_payment_payload, x402FacilitatorSync
from x402.mechanisms.evm.exact import register_exact_evm_facilitator
from x402.schemas import PaymentRequirements, PaymentRequirementsV1

NETWORKS = ["eip155:8453", "eip155:84532", "eip155:3338"]
real_time = time.time


class Chain:
    """Stands in for the chain: the token is a contract, and its dry run passes unless told to revert."""

    token = ""
    revert = None

    def get_addresses(self):
        return ["0x" + "11" * 20]

    def get_code(self, address):
        return b"\x01" if address.lower() == self.token else b""

    def read_contract(self, address, abi, function_name, *args):
        if self.revert:
            raise RuntimeError(f"execution reverted: {self.revert}")


def judge(facilitator, chain, question):
    offer, now = question["offer"], question["now"]
    chain.token, chain.revert = offer["asset"].lower(), question["revert"]
    # The package reads the system clock, and sandbox payments are signed against another.
    time.time = real_time if now is None else lambda: now
    payment = parse_payment_payload(json.loads(base64.b64decode(question["header"], validate=True)))
    terms = PaymentRequirementsV1 if "maxAmountRequired" in offer else PaymentRequirements
    verdict = facilitator.verify(payment, terms.model_validate(offer))
    return {"valid": verdict.is_valid, "reason": verdict.invalid_reason, "payer": verdict.payer}


def main():
    chain, facilitator = Chain(), x402FacilitatorSync()
    register_exact_evm_facilitator(facilitator, chain, NETWORKS)
    for line in sys.stdin:
        try:
            verdict = judge(facilitator, chain, json.loads(line))
        except Exception as error:  # noqa: BLE001 - whatever the package cannot read, it has refused
            verdict = {"valid": False, "reason": f"{type(error).__name__}: {error}", "payer": None}
        print(json.dumps(verdict), flush=True)


if __name__ == "__main__":
    main()

"""Asks the `x402` package whether a payment header pays an offer. Nothing leaves the machine."""

import json
import os
import subprocess
from contextlib import contextmanager
from typing import NamedTuple

from tests.support.peers import NO_TELEMETRY, PEERS, python_tool

NONCE_USED = "authorization is used"
TOO_POOR = "transfer amount exceeds balance"


class Verdict(NamedTuple):
    valid: bool
    reason: str | None
    payer: str | None


@contextmanager
def x402_oracle():
    """Yields `verify(header, offer, now=None, revert=None)`, for v1 and v2.

    The package takes seconds to import, so share one oracle in a module. `now` replaces its clock, and
    `revert` (NONCE_USED or TOO_POOR) makes the token's dry run fail as it would on chain.
    """
    with subprocess.Popen(
        [python_tool("python"), str(PEERS / "x402_verify.py")],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        encoding="utf-8",
        env=os.environ | NO_TELEMETRY,
    ) as process:

        def verify(header, offer, *, now=None, revert=None):
            question = {"header": header, "offer": offer, "now": now, "revert": revert}
            print(json.dumps(question), file=process.stdin, flush=True)
            answer = process.stdout.readline()
            assert answer, "the x402 verifier stopped; see its standard error"
            return Verdict(**json.loads(answer))

        yield verify

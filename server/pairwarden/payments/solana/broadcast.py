"""Sending a transaction whose fee we pay, until the chain has taken it or it has expired."""

import anyio

from pairwarden.context import AgentContext
from pairwarden.errors import NeverSent, ReplyLost, ServiceRefusal
from pairwarden.payments.solana.clusters import Cluster
from pairwarden.payments.solana.node import Node
from pairwarden.payments.solana.outcome import Outcome, look_up, outcome_of
from pairwarden.payments.solana.signed import Signed

LANDING_WAIT_SECONDS = 120
_RESEND_SECONDS = 2.0  # a node drops a transaction silently when the leader is busy


async def land(context: AgentContext, signed: Signed, *, even_if_frozen: bool = False) -> Outcome:
    """Safe to repeat. The answer is never "open"."""
    node = await Node.connect(context, Cluster(signed.chain))
    pause, deadline, node_said = 0.25, anyio.current_time() + LANDING_WAIT_SECONDS, None
    while True:
        if not (seen := await look_up(node, signed, signed.transaction_id, "confirmed")):
            if not even_if_frozen:
                await context.refuse_if_frozen()
            try:
                await node.broadcast(signed.raw)
            except (ServiceRefusal, NeverSent, ReplyLost) as error:  # a repeat is refused too: the chain decides
                node_said = error.details.get("service_message", error.message)
            seen = await look_up(node, signed, signed.transaction_id, "confirmed")
        if seen and seen.state == "paid":
            return seen
        if pause == _RESEND_SECONDS:
            outcome = await outcome_of(context, signed)
            if outcome.state not in ("open", "unknown"):
                return outcome
            if anyio.current_time() > deadline:
                return Outcome("unknown", why_unknown=outcome.why_unknown or node_said)
        await anyio.sleep(pause)
        pause = min(pause * 2, _RESEND_SECONDS)

"""A signed payment at rest. Whoever holds one may be able to cash it."""

import json
from dataclasses import asdict

from pairwarden.context import AgentContext
from pairwarden.payments.method import SignedPayment
from pairwarden.payments.methods import signed_type
from pairwarden.payments.payment import Payment


async def seal(context: AgentContext, subject: str, signed: SignedPayment) -> bytes:
    content = json.dumps({"type": signed.method, **asdict(signed)}).encode()
    return (await context.vault.open()).seal(_label(subject), content)


async def unseal(context: AgentContext, payment: Payment | None) -> SignedPayment | None:
    """None if nothing was signed for a chain, or it has been archived. Loading it also marks it for redaction."""
    if payment is None or payment.sealed is None or not payment.method.can_be_checked:
        return None
    fields = json.loads((await context.vault.open()).unseal(_label(payment.subject), payment.sealed))
    fields.pop("type", None)  # a Solana withdrawal of format 0002 has none
    return signed_type(payment.method)(**fields)


def _label(subject: str) -> str:
    return f"payment of {subject}"

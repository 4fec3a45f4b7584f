"""A signed payment at rest. Whoever holds one may be able to cash it."""

import json
from dataclasses import asdict

from pairwarden.context import AgentContext
from pairwarden.payments.rails import payment_type
from pairwarden.payments.way import Payment


async def seal(context: AgentContext, holder: str, payment: Payment) -> bytes:
    content = json.dumps({"type": payment.stored_as, **asdict(payment)}).encode()
    return (await context.vault.open()).seal(f"payment of {holder}", content)


async def unseal(context: AgentContext, holder: str, sealed: bytes) -> Payment:
    fields = json.loads((await context.vault.open()).unseal(f"payment of {holder}", sealed))
    return payment_type(fields.pop("type"))(**fields)

"""Asking the chain what became of a payment. Nothing here changes its record."""

import logging
from dataclasses import replace

import anyio

from pairwarden.context import AgentContext
from pairwarden.errors import PairwardenError
from pairwarden.payments import records, sealing
from pairwarden.payments.payment import Payment
from pairwarden.payments.status import Doubt, PaymentStatus, StatusCheck

PATIENCE_SECONDS = 100
_POLL_SECONDS = 3

logger = logging.getLogger(__name__)


async def check(context: AgentContext, payment: Payment) -> StatusCheck:
    try:
        if (signed := await sealing.unseal(context, payment)) is None:
            return StatusCheck(Doubt.NO_NODE)
        found = await signed.check(context, payment) if signed.has_node(context) else StatusCheck(Doubt.NO_NODE)
    except PairwardenError as error:
        logger.warning("the chain could not say what became of %s: %s", payment.id, error)
        return StatusCheck(Doubt.NO_ANSWER, why=error.message)
    if found.result is PaymentStatus.REPLACED:
        ours = await context.store.read(lambda tx: records.of_subject(tx, payment.id))
        if found.replaced_by in (cancellation.transaction for cancellation in ours):
            found = replace(found, result=PaymentStatus.CANCELLED)
    own = signed.describe(replace(payment, transaction=None)).transaction
    return replace(found, payer=signed.payer, transaction=found.transaction or own)


async def check_patiently(context: AgentContext, payment: Payment) -> StatusCheck:
    """As `check`, after waiting for a short-lived payment to be used or to expire."""
    left = (payment.expires_at or 0) - context.clock() if payment.method.is_short_lived else 0
    deadline = anyio.current_time() + min(PATIENCE_SECONDS, left)
    while True:
        found = await check(context, payment)
        if found.result not in (Doubt.UNUSED, Doubt.UNSENT) or anyio.current_time() >= deadline:
            return found
        await anyio.sleep(_POLL_SECONDS)

"""The owner's own transfer out of the Solana wallet. Neither a freeze nor the agent's caps apply."""

from dataclasses import dataclass
from decimal import Decimal

from pairwarden.budget.money import SOLANA_DECIMALS
from pairwarden.context import AgentContext
from pairwarden.errors import PairwardenError
from pairwarden.payments import way
from pairwarden.payments.solana.broadcast import land
from pairwarden.payments.solana.clusters import sol
from pairwarden.payments.solana.node import Node
from pairwarden.payments.solana.signed import Signed
from pairwarden.payments.solana.signing import Layout, draft
from pairwarden.payments.solana.vetting import Sending, check_accounts, rent_for_payee, require_sol
from pairwarden_signing.solana import SolanaSigner


@dataclass(frozen=True)
class Plan:
    wallet: SolanaSigner
    sending: Sending
    layout: Layout
    fee_sol: Decimal
    rent_sol: Decimal  # for the recipient's token account, if it has none yet


async def prepare(
    context: AgentContext, symbol: str, amount: Decimal, to: str, wallet: SolanaSigner | None = None
) -> Plan:
    """`wallet` is for a retired key."""
    node, wallet = await Node.connect(context), wallet or await context.keys.solana()
    if symbol.upper() not in node.cluster.mints:
        raise _invalid(f"On {node.cluster.name} the wallet holds only {' and '.join(node.cluster.mints)}.")
    if (base_units := amount.scaleb(SOLANA_DECIMALS)) != int(base_units):
        raise _invalid(f"{symbol.upper()} has {SOLANA_DECIMALS} decimals, and the amount has more.")
    try:
        sending = Sending(node.cluster, symbol.upper(), to, int(base_units))
        standing = await check_accounts(node, wallet.address, sending)
    except PairwardenError as error:
        if error.code != "UNSUPPORTED_PAYMENT":
            raise
        raise _invalid(error.message.replace("payee", "recipient")) from None
    layout, rent = Layout(opens_payee_account=not standing.payee_has_account), await rent_for_payee(node, standing)
    await require_sol(node, wallet.address, standing, layout.own_fee + rent)
    return Plan(wallet, sending, layout, sol(layout.own_fee), sol(rent))


async def sign(context: AgentContext, plan: Plan) -> Signed:
    """The caller audits it, and stores it before `deliver`."""
    node = await Node.connect(context, plan.sending.cluster)
    ready = await draft(context, node, plan.wallet, plan.sending, plan.layout)
    return await way.signed("withdrawal", ready.sign, slow=plan.wallet.is_slow)


async def deliver(context: AgentContext, signed: Signed) -> bool:
    """Safe to repeat. False: it failed or expired, so no tokens moved and none ever will."""
    outcome = await land(context, signed, even_if_frozen=True)
    if outcome.state == "unknown":
        message = f"The Solana node cannot say yet whether transaction {signed.transaction_id} went through."
        raise PairwardenError("OUTCOME_UNKNOWN", message, charged="unknown", details={"reason": outcome.why_unknown})
    return outcome.state == "paid"


def _invalid(problem: str) -> PairwardenError:
    return PairwardenError("INVALID_ARGUMENTS", problem, next_step="Correct that, and run the command again.")

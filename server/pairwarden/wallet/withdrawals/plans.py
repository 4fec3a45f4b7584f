"""From a request to the one transfer that it means. Nothing is signed here."""

from dataclasses import dataclass
from decimal import ROUND_UP, Context, Decimal

from pairwarden.context import AgentContext
from pairwarden.errors import PairwardenError
from pairwarden.payments.method import TransferMethod
from pairwarden.payments.solana import obstacle
from pairwarden.settings.chains import chain_id, is_solana
from pairwarden.text import amount_text, new_id, quoted
from pairwarden.wallet.holdings import SOLANA, Holding, evm_chain_ids, holdings, is_evm
from pairwarden.wallet.withdrawals import pricing, records
from pairwarden.wallet.withdrawals.request import Request, refusal


@dataclass(frozen=True)
class Plan:
    id: str
    earlier_ids: frozenset[str]  # any other withdrawal was begun while this one was planned
    request: Request
    source: Holding
    currency: str
    amount: Decimal
    transfer: TransferMethod
    fee: Decimal  # at most, in the chain's own coin

    @property
    def fee_text(self) -> str:
        return amount_text(Context(prec=2, rounding=ROUND_UP).create_decimal(self.fee))


async def make_plan(context: AgentContext, request: Request, withdrawal_id: str | None = None) -> Plan:
    earlier_ids = await context.store.read(lambda tx: records.ids(tx, context.name))
    only = _chain_named(context, request)
    signer = await pricing.signer_for(context, request)
    if signer.address == request.payee:
        raise refusal("That is the wallet's own address.", "Give the address that the money should go to.")
    source = _choose_chain(await holdings(context, [signer.address], only), request)
    currency = _choose_token(source, request)
    held = source.tokens[currency]
    if not 0 < (amount := request.amount or held) <= held:
        raise PairwardenError(
            "INSUFFICIENT_FUNDS",
            f"The wallet has {amount_text(held)} {currency} on {source.chain}. Nothing was sent.",
            next_step='Withdraw less, or "all". `pairwarden wallet` shows every balance.',
        )
    transfer, fee = await pricing.priced_transfer(context, signer, source, currency, amount, request.payee)
    return Plan(withdrawal_id or new_id("wdr"), earlier_ids, request, source, currency, amount, transfer, fee)


def _chain_named(context: AgentContext, request: Request) -> str | None:
    """The settings' name for the chain, if the request leaves only one."""
    asked, known = request.chain, evm_chain_ids(context.settings)
    if asked and is_solana(asked) == is_evm(request.payee):
        raise refusal(f"That is not an address on {quoted(asked, 40)}.", "Check the address and the chain.")
    if not is_evm(request.payee):
        if problem := obstacle(context.settings):
            raise problem
        return SOLANA
    if asked is None and known:
        return None
    for name, number in known.items():
        if str(asked).lower() == name.lower() or chain_id(asked) == number:
            return name
    with_node = f" Nodes are set for {', '.join(known)}." if known else ""
    raise PairwardenError(
        "NOT_CONFIGURED",
        f"Withdrawing needs a node, and none is set{f' for {quoted(asked, 40)}' if asked else ''}.{with_node}",
        next_step="Add one with `pairwarden init --node CHAIN=URL`.",
    )


def _choose_chain(found: list[Holding], request: Request) -> Holding:
    if len(found) == 1:
        if problem := found[0].problem:
            raise problem
        if is_solana(request.chain) and str(request.chain).lower() not in (SOLANA, found[0].chain):
            raise refusal(f"The Solana node serves {found[0].chain}.", "Check the chain.")
        return found[0]
    if unread := [held.chain for held in found if held.problem]:
        message = f"The balance on {' and '.join(unread)} cannot be read, so it is not clear which chain you mean."
        raise refusal(message, "Name the chain with --chain.")
    if not (funded := [held for held in found if held.dollars]):
        message = f"The wallet holds nothing on {', '.join(held.chain for held in found)}. Nothing was sent."
        raise PairwardenError("INSUFFICIENT_FUNDS", message, next_step="`pairwarden wallet` shows every balance.")
    if len(funded) > 1:
        amounts = ", ".join(f"{amount_text(held.dollars)} USD on {held.chain}" for held in funded)
        raise refusal(f"The wallet holds money on several chains: {amounts}.", "Name one with --chain.")
    return funded[0]


def _choose_token(source: Holding, request: Request) -> str:
    names = list(source.tokens)
    if not names:
        message = f"No dollar token is known on {source.chain}."
        raise PairwardenError("NOT_CONFIGURED", message, next_step="List one under [tokens] in config.toml.")
    if request.token is not None:
        if named := next((name for name in names if name.lower() == request.token.lower()), None):
            return named
        raise refusal(f"On {source.chain}, only {' and '.join(names)} can be withdrawn.", "Name one with --token.")
    funded = [name for name in names if source.tokens[name]] or names[:1]
    if len(funded) > 1:
        raise refusal(f"On {source.chain} the wallet holds {' and '.join(funded)}.", "Name one with --token.")
    return funded[0]

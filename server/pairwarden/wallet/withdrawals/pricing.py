"""A withdrawal's key and its transfer, with whatever would stop it in words for the owner."""

from dataclasses import replace
from decimal import Decimal
from typing import Any

from pairwarden.context import AgentContext
from pairwarden.errors import PairwardenError
from pairwarden.payments import methods
from pairwarden.payments.method import TransferMethod
from pairwarden.payments.terms import Quoted
from pairwarden.text import amount_text
from pairwarden.wallet.holdings import PAYING_KEYS, Holding, evm_chain_ids, is_evm, tokens_on
from pairwarden.wallet.withdrawals.request import Request, refusal

Signer = Any  # of the kind that fits the payee's address


async def signer_for(context: AgentContext, request: Request) -> Signer:
    """The key in use, or the retired one that the request names."""
    on_evm = is_evm(request.payee)
    if request.payer is not None:
        if is_evm(request.payer) != on_evm:
            raise refusal("The two addresses are on different kinds of chain.", "Check both addresses.")
        for key in await context.keys.records():
            if key.public_id == request.payer and key.purpose in PAYING_KEYS and key.sealed:
                return await context.keys.unseal(key)
    in_use = await (context.keys.evm("wallet") if on_evm else context.keys.solana())
    if request.payer not in (None, in_use.address):
        raise refusal(f"No key is stored for {request.payer}.", "`pairwarden keys` lists the keys.")
    return in_use


async def priced_transfer(
    context: AgentContext, signer: Signer, source: Holding, currency: str, amount: Decimal, payee: str
) -> tuple[TransferMethod, Decimal]:
    """And the most that its fee can be, in the chain's own coin."""
    try:
        method = methods.read_transfer(
            context, "wallet", _destination(context, source, currency, payee), amount, signer
        )
        method.terms = replace(method.terms, chain=source.chain, currency=currency)
        return method, await method.most_fee()
    except PairwardenError as error:
        raise _for_the_owner(error, source, currency) from None


def _destination(context: AgentContext, source: Holding, currency: str, payee: str) -> Quoted:
    if not is_evm(payee):
        return Quoted(chain=source.chain, symbol=currency, payee=payee)
    number = evm_chain_ids(context.settings)[source.chain]
    tokens = tokens_on(context.settings, number)
    if any(token.address.lower() == payee.lower() for token in tokens.values()):
        raise refusal("That is a token's own contract, so money sent there is lost.", "Give a wallet's address.")
    return Quoted(chain=str(number), token_address=tokens[currency].address, payee=payee)


def _for_the_owner(error: PairwardenError, source: Holding, currency: str) -> PairwardenError:
    figures = error.details
    if error.code == "INSUFFICIENT_FUNDS" and figures.get("token") != currency and "needed" in figures:
        coins = amount_text(source.coins_for(Decimal(figures["needed"])))
        return PairwardenError(
            error.code,
            f"The wallet has {source.gas_text} on {source.chain}, too little for the network fee (gas). "
            "Nothing was sent.",
            next_step=f"Send {coins} {source.coin} on {source.chain} to {source.address}, then withdraw again.",
            details=figures,
        )
    if error.code == "GAS_TOO_EXPENSIVE":
        error.next_step = f"Try again later, or raise max_gas_fee under [chains.{source.chain}] in config.toml."
    if error.code == "UNSUPPORTED_PAYMENT":
        problem = error.message.removesuffix(" Nothing was signed.").replace("payee", "recipient")
        return refusal(problem, "Correct it and try again.")
    return error

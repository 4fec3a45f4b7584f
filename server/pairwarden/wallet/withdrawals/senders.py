"""A withdrawal's transfer on each kind of chain: price it, sign it, and deliver what was stored."""

import json
from abc import ABC, abstractmethod
from collections.abc import AsyncIterator, Callable
from contextlib import AbstractAsyncContextManager, asynccontextmanager, suppress
from dataclasses import asdict, dataclass, field
from decimal import ROUND_UP, Context, Decimal
from typing import TYPE_CHECKING, Any

from pairwarden.context import AgentContext
from pairwarden.errors import PairwardenError, ServiceRefusal
from pairwarden.payments import sealing
from pairwarden.payments.evm.transfer import EvmTransfer, SignedTransfer, require_chain
from pairwarden.payments.terms import Quoted
from pairwarden.payments.way import Fate
from pairwarden.store.transaction import Transaction
from pairwarden.text import amount_text
from pairwarden.wallet.holdings import GAS_MARGIN, PAYING_KEYS, Holding, evm_chain_ids, is_evm, round_up, tokens_on
from pairwarden.wallet.withdrawals.records import Withdrawal
from pairwarden.wallet.withdrawals.request import Request, refusal

if TYPE_CHECKING:
    from pairwarden.payments.solana.withdrawal import Plan as SolanaPlan

Signer = Any  # of the kind that fits the payee's address


@dataclass(frozen=True)
class Signed:
    transaction: str
    sealed: bytes = field(repr=False)
    reserve: Callable[[Transaction], None] = lambda _: None


@dataclass(frozen=True)
class Prepared(ABC):
    context: AgentContext
    fee: Decimal  # at most, in the chain's own coin

    @property
    def fee_text(self) -> str:
        return amount_text(Context(prec=2, rounding=ROUND_UP).create_decimal(self.fee))

    @abstractmethod
    def signed(self, holder: str) -> AbstractAsyncContextManager[Signed]:
        """Signs in memory. Store the result, with its `reserve`, before leaving."""


@dataclass(frozen=True)
class _OnEvm(Prepared):
    way: EvmTransfer

    @asynccontextmanager
    async def signed(self, holder: str) -> AsyncIterator[Signed]:
        async with self.way.turn():
            transfer = await self.way.sign(holder)
            chain = await require_chain(self.context, transfer.chain_id)
            is_next = await chain.number("eth_getTransactionCount", transfer.payer, "pending") >= transfer.nonce

            def reserve(tx: Transaction) -> None:
                if not is_next:
                    raise refusal(
                        "A purchase's transfer is signed and not on the chain yet, and would hold this one up.",
                        "Let it finish, or end it. `pairwarden orders --unfinished` shows it.",
                    )
                transfer.reserve(tx, holder)

            yield Signed(transfer.hash, await sealing.seal(self.context, holder, transfer), reserve)


@dataclass(frozen=True)
class _OnSolana(Prepared):
    plan: "SolanaPlan"

    @asynccontextmanager
    async def signed(self, holder: str) -> AsyncIterator[Signed]:
        from pairwarden.payments.solana import withdrawal

        made, vault = await withdrawal.sign(self.context, self.plan), await self.context.vault.open()
        yield Signed(made.transaction_id or "", vault.seal(f"payment of {holder}", json.dumps(asdict(made)).encode()))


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


async def prepare(
    context: AgentContext, signer: Signer, source: Holding, currency: str, amount: Decimal, payee: str
) -> Prepared:
    """Raises whatever would stop the transfer now, in words for the owner."""
    try:
        if is_evm(payee):
            return await _prepare_on_evm(context, signer, source, currency, amount, payee)
        from pairwarden.payments.solana import withdrawal

        plan = await withdrawal.prepare(context, currency, amount, payee, signer)
        return _OnSolana(context, plan.fee_sol + plan.rent_sol, plan)
    except PairwardenError as error:
        raise _for_the_owner(error, source, currency) from None


async def deliver(context: AgentContext, withdrawal: Withdrawal, sealed: bytes) -> bool:
    """Safe to repeat. False: no money moved, and none ever will. Raises while that is not known."""
    if not is_evm(withdrawal.payer):
        from pairwarden.payments.solana import signed
        from pairwarden.payments.solana import withdrawal as on_solana

        stored = json.loads((await context.vault.open()).unseal(f"payment of {withdrawal.id}", sealed))
        return await on_solana.deliver(context, signed.Signed(**stored))
    transfer = await sealing.unseal(context, withdrawal.id, sealed)
    assert isinstance(transfer, SignedTransfer)
    if await _was_replaced(context, transfer):
        return False
    return (await transfer.land(context, may_send=True, even_if_frozen=True)).fate is Fate.USED


async def _prepare_on_evm(
    context: AgentContext, signer: Signer, source: Holding, currency: str, amount: Decimal, payee: str
) -> Prepared:
    number = evm_chain_ids(context.settings)[source.chain]
    tokens = tokens_on(context.settings, number)
    if any(token.address.lower() == payee.lower() for token in tokens.values()):
        raise refusal("That is a token's own contract, so money sent there is lost.", "Give a wallet's address.")
    to = Quoted(chain=str(number), token_address=tokens[currency].address, payee=payee)
    way = EvmTransfer(context, "wallet", to, amount, signer)
    return _OnEvm(context, await way.most_fee(), way)


async def _was_replaced(context: AgentContext, transfer: SignedTransfer) -> bool:
    """Another program with the same key has used its nonce for good, so it can never be mined."""
    chain = await require_chain(context, transfer.chain_id)
    with suppress(ServiceRefusal):  # not every node knows which block is final
        if await chain.number("eth_getTransactionCount", transfer.payer, "finalized") > transfer.nonce:
            return await chain.receipt(transfer.hash) is None
    return False


def _for_the_owner(error: PairwardenError, source: Holding, currency: str) -> PairwardenError:
    figures = error.details
    if error.code == "INSUFFICIENT_FUNDS" and figures.get("token") != currency and "needed" in figures:
        coins = amount_text(round_up(GAS_MARGIN * Decimal(figures["needed"])))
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
        return refusal(error.message, "Correct it and try again.")
    return error

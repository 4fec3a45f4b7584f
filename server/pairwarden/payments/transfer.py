"""An ERC-20 transfer: priced under the owner's gas cap, signed once, and broadcast until it is mined."""

import itertools
from contextlib import AbstractAsyncContextManager
from dataclasses import dataclass, field
from decimal import Decimal

import anyio
from sqlalchemy import delete, insert, select

from pairwarden import redaction
from pairwarden.context import AgentContext
from pairwarden.errors import PairwardenError, ServiceRefusal
from pairwarden.payments.chain import Chain
from pairwarden.payments.terms import Terms
from pairwarden.settings.chains import chain_name
from pairwarden.store.leases import Lease, LeaseLost
from pairwarden.store.schema import nonces
from pairwarden.store.transaction import Transaction
from pairwarden.text import amount_text
from pairwarden_signing import TokenTransfer

MINING_WAIT_SECONDS = 120


@dataclass(frozen=True)
class SignedTransfer:
    raw: str = field(repr=False)
    hash: str
    chain_id: int
    token: str
    payer: str
    payee: str
    base_units: int
    nonce: int

    def __post_init__(self) -> None:
        redaction.remember(self.raw)


@dataclass(frozen=True)
class Fees:
    gas: int
    max_fee_per_gas: int
    max_priority_fee_per_gas: int | None


async def require_chain(context: AgentContext, chain_id: int) -> Chain:
    if chain := await Chain.connect(context, chain_id):
        return chain
    name = chain_name(chain_id)
    raise PairwardenError(
        "NOT_CONFIGURED",
        f"This seller is paid by a token transfer on {name}, and no RPC URL is set for that chain.",
        next_step=f"Choose a quote paid by x402, or ask the owner to set rpc_url under [chains.{name}].",
    )


async def price_transfer(chain: Chain, payer: str, terms: Terms) -> Fees:
    """Refuses when the wallet lacks the tokens or the gas, or when the fee could pass the cap."""
    await chain.require_balance(terms.token, payer, terms.amount)
    gas = await chain.transfer_gas(terms.token.address, payer, terms.payee, terms.base_units) * 5 // 4
    if base_fee := (await chain.latest_block()).get("baseFeePerGas"):
        tip = await chain.number("eth_maxPriorityFeePerGas")
        fees = Fees(gas, 2 * chain.quantity(base_fee) + tip, tip)
    else:
        fees = Fees(gas, await chain.number("eth_gasPrice"), None)
    cost, cap = _coins(fees.gas * fees.max_fee_per_gas), chain.settings.max_gas_fee
    if cost > cap:
        raise PairwardenError(
            "GAS_TOO_EXPENSIVE",
            f"Gas on {chain.name} could cost {amount_text(cost)}, and the owner's cap is {amount_text(cap)}.",
            details={"chain": chain.name, "limit": amount_text(cap), "requested": amount_text(cost)},
        )
    if (balance := _coins(await chain.number("eth_getBalance", payer, "latest"))) < cost:
        raise chain.too_little(payer, "native coin for gas", cost, balance)
    return fees


def next_in_line(context: AgentContext, chain_id: int) -> AbstractAsyncContextManager[Lease]:
    """Hold it from signing a transfer until it is stored, so that no other process picks the same nonce."""
    return context.leases.hold(f"transfers:{chain_id}")


async def sign_transfer(context: AgentContext, terms: Terms, purchase_id: str) -> SignedTransfer:
    """The caller stores the result, with `take_nonce`, before it is broadcast."""
    token, wallet = terms.token, await context.keys.evm("wallet")
    chain = await require_chain(context, token.chain_id)
    fees = await price_transfer(chain, wallet.address, terms)
    next_on_chain = await chain.number("eth_getTransactionCount", wallet.address, "pending")
    nonce = await context.store.read(lambda tx: _first_free_nonce(tx, chain.id, wallet.address, next_on_chain))
    message = TokenTransfer(chain.id, token.address, terms.payee, terms.base_units, nonce, **vars(fees))
    signed = await context.sign(
        "token transfer",
        purchase_id,
        lambda: wallet.sign_token_transfer(message),
        slow=wallet.is_slow,
        **terms.as_dict(),
    )
    return SignedTransfer(
        signed.raw, signed.hash, chain.id, token.address, wallet.address, terms.payee, terms.base_units, nonce
    )


async def mine(context: AgentContext, transfer: SignedTransfer) -> bool:
    """Broadcasts the stored bytes unless they are mined already. False: mined, and no tokens moved."""
    chain = await require_chain(context, transfer.chain_id)
    receipt, node_said = await chain.receipt(transfer.hash), None
    if receipt is None:
        await context.refuse_if_frozen()
        try:
            await chain.call("eth_sendRawTransaction", transfer.raw)
        except ServiceRefusal as refusal:
            node_said = refusal.details.get("service_message")  # also said of a repeat: the receipt decides
    pause, deadline = 0.05, anyio.current_time() + MINING_WAIT_SECONDS
    while receipt is None and (receipt := await chain.receipt(transfer.hash)) is None:
        if anyio.current_time() > deadline:
            raise PairwardenError(
                "OUTCOME_UNKNOWN",
                f"The transfer on {chain.name} has not been mined yet.",
                details={"transaction_hash": transfer.hash, "service_message": node_said},
            )
        await anyio.sleep(pause)
        pause = min(pause * 2, 3)
    # Some tokens return false instead of reverting, so only the token's own event shows that money moved.
    return transfer.base_units == 0 or chain.received_in(receipt, transfer.token, transfer.payee) > 0


def take_nonce(tx: Transaction, transfer: SignedTransfer, purchase_id: str) -> None:
    """In the transaction that stores the transfer. A nonce taken any earlier could leave a gap that blocks the rest."""
    if _first_free_nonce(tx, transfer.chain_id, transfer.payer, transfer.nonce) != transfer.nonce:
        raise LeaseLost
    tx.run(
        insert(nonces), account=f"{transfer.chain_id}:{transfer.payer}", nonce=transfer.nonce, purchase_id=purchase_id
    )


def free_nonce(tx: Transaction, purchase_id: str) -> None:
    """For a transfer that we will not broadcast again. If no node has it, the next one takes its nonce and voids it."""
    tx.run(delete(nonces).where(nonces.c.purchase_id == purchase_id))


def _first_free_nonce(tx: Transaction, chain_id: int, payer: str, lowest: int) -> int:
    """The node does not know of transfers that are stored and not yet broadcast; the store does."""
    stored = select(nonces.c.nonce).where(nonces.c.account == f"{chain_id}:{payer}", nonces.c.nonce >= lowest)
    taken = set(tx.run(stored).scalars())
    return next(nonce for nonce in itertools.count(lowest) if nonce not in taken)


def _coins(wei: int) -> Decimal:
    return Decimal(f"{wei}e-18")

"""An ERC-20 transfer: priced under the owner's gas cap, signed once, and broadcast until it is mined."""

import logging
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from dataclasses import dataclass, field
from decimal import Decimal

import anyio

from pairwarden import redaction
from pairwarden.budget.money import DollarToken, find_token
from pairwarden.context import AgentContext
from pairwarden.errors import PairwardenError, ServiceRefusal
from pairwarden.payments import nonces
from pairwarden.payments.evm.node import Chain, together
from pairwarden.payments.terms import Quoted, Terms
from pairwarden.payments.way import Fate, Finding, Transfer, TransferWay, not_sent_unasked, signed, too_little
from pairwarden.settings.chains import CHAIN_IDS, chain_name, gas_coin
from pairwarden.store.transaction import Transaction
from pairwarden.text import amount_text
from pairwarden_signing import EvmSigner, TokenTransfer, checksum_address

MINING_WAIT_SECONDS = 120

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class SignedTransfer(Transfer):
    stored_as = "transfer"
    what = "token transfer"

    raw: str = field(repr=False)
    hash: str
    chain_id: int
    token: str
    payee: str
    base_units: int
    nonce: int

    def __post_init__(self) -> None:
        redaction.remember(self.raw)

    def reserve(self, tx: Transaction, holder: str) -> None:
        nonces.take_nonce(tx, _account(self.chain_id, self.payer), self.nonce, holder)

    def proof(self) -> dict[str, object]:
        return {"payerAddress": self.payer, "rawAmount": str(self.base_units), "transactionHash": self.hash}

    async def fate(self, context: AgentContext, hint: str | None = None) -> Finding:
        try:
            if (chain := await Chain.connect(context, self.chain_id)) is None:
                return Finding(Fate.UNTRACEABLE, self.hash)
            # Asked before the receipt, so that a transfer which is mined between the two does not look unsent.
            is_pooled = await chain.number("eth_getTransactionCount", self.payer, "pending") > self.nonce
            return await self._mined(chain) or Finding(Fate.OPEN if is_pooled else Fate.UNSENT, self.hash)
        except PairwardenError as error:
            logger.warning("the chain could not say what became of a transfer: %s", error)
            return Finding(Fate.UNKNOWN, self.hash)

    async def land(self, context: AgentContext, *, may_send: bool, even_if_frozen: bool = False) -> Finding:
        chain = await require_chain(context, self.chain_id)
        found, node_said = await self._mined(chain), None
        if found is None and may_send:
            if not even_if_frozen:  # only the owner's own withdrawal is
                await context.refuse_if_frozen()
            try:
                await chain.call("eth_sendRawTransaction", self.raw)
            except ServiceRefusal as refusal:
                node_said = refusal.details.get("service_message")  # also said of a repeat: the receipt decides
        elif found is None and (await self.fate(context)).fate is Fate.UNSENT:
            raise not_sent_unasked(self.hash)
        pause, deadline = 0.05, anyio.current_time() + MINING_WAIT_SECONDS
        while found is None and (found := await self._mined(chain)) is None:
            if anyio.current_time() > deadline:
                raise PairwardenError(
                    "OUTCOME_UNKNOWN",
                    f"The transfer on {chain.name} has not been mined yet.",
                    details={"transaction_hash": self.hash, "service_message": node_said},
                )
            await anyio.sleep(pause)
            pause = min(pause * 2, 3)
        return found

    async def _mined(self, chain: Chain) -> Finding | None:
        if (receipt := await chain.receipt(self.hash)) is None:
            return None
        # Some tokens return false instead of reverting, so only the token's own event shows that money moved.
        moved = self.base_units == 0 or chain.received_in(receipt, self.token, self.payee) > 0
        return Finding(Fate.USED if moved else Fate.FAILED, self.hash)


@dataclass(frozen=True)
class Fees:
    gas: int
    max_fee_per_gas: int
    max_priority_fee_per_gas: int | None


class EvmTransfer(TransferWay):
    token: DollarToken

    def __init__(
        self, context: AgentContext, rail: str, to: Quoted, amount: Decimal, wallet: EvmSigner | None = None
    ) -> None:
        """The base units come from our own table of tokens, never from the seller."""
        self.token = find_token(context.settings, to.chain, to.token_address, to.symbol)
        self._units, self._wallet = self.token.base_units(amount), wallet
        try:
            self._payee = checksum_address(to.payee or "")
        except ValueError:
            message = "The seller named no valid address to pay."
            raise PairwardenError("UNSUPPORTED_PAYMENT", message, next_step="Choose another seller.") from None
        super().__init__(context, Terms.in_token(rail, self.token, self._payee, self._units))

    @classmethod
    async def check_route(cls, context: AgentContext, quoted: Quoted) -> None:
        if quoted.amount and quoted.payee:
            await cls(context, "wallet", quoted, quoted.amount).check()
        else:
            token = find_token(context.settings, quoted.chain, quoted.token_address, quoted.symbol)
            await require_chain(context, token.chain_id)

    @property
    def has_node(self) -> bool:
        return self.context.settings.chain(self.token.chain_id) is not None

    async def check(self) -> None:
        await self.most_fee()

    async def most_fee(self) -> Decimal:
        """In the chain's own coin. Raises whatever `check` does."""
        fees = await self._fees(await require_chain(self.context, self.token.chain_id), (await self._signer()).address)
        return _coins(fees.gas * fees.max_fee_per_gas)

    @asynccontextmanager
    async def turn(self) -> AsyncIterator[None]:
        """So that no other process picks the same nonce. Agents with different wallets do not wait for each other."""
        async with self.context.leases.hold(f"transfers:{self.token.chain_id}:{(await self._signer()).address}"):
            yield

    async def sign(self, holder: str) -> SignedTransfer:
        token, wallet = self.token, await self._signer()
        chain = await require_chain(self.context, token.chain_id)
        fees, next_on_chain = await together(
            self._fees(chain, wallet.address), chain.number("eth_getTransactionCount", wallet.address, "pending")
        )
        account = _account(chain.id, wallet.address)
        nonce = await self.context.store.read(lambda tx: nonces.first_free_nonce(tx, account, next_on_chain))
        message = TokenTransfer(chain.id, token.address, self._payee, self._units, nonce, **vars(fees))
        made = await signed(SignedTransfer.what, lambda: wallet.sign_token_transfer(message), slow=wallet.is_slow)
        return SignedTransfer(
            wallet.address, made.raw, made.hash, chain.id, token.address, self._payee, self._units, nonce
        )

    async def _signer(self) -> EvmSigner:
        return self._wallet or await self.context.keys.evm("wallet")

    async def _fees(self, chain: Chain, payer: str) -> Fees:
        """Refuses when the wallet lacks the tokens or the gas, or when the fee could pass the cap."""
        _, gas, block, tip, wei = await together(
            chain.require_balance(self.token, payer, self.terms.amount),
            chain.transfer_gas(self.token.address, payer, self._payee, self._units),
            chain.latest_block(),
            _suggested_tip(chain),
            chain.number("eth_getBalance", payer, "latest"),
        )
        gas = gas * 5 // 4
        if block.get("baseFeePerGas"):
            base_fee = chain.quantity(block["baseFeePerGas"])
            tip = max(await chain.number("eth_gasPrice") - base_fee, 0) if tip is None else tip
            fees = Fees(gas, 2 * base_fee + tip, tip)
        else:
            fees = Fees(gas, await chain.number("eth_gasPrice"), None)
        cost, cap, coin = _coins(fees.gas * fees.max_fee_per_gas), chain.gas_cap, gas_coin(chain.id)
        if cost > cap:
            raise PairwardenError(
                "GAS_TOO_EXPENSIVE",
                f"Gas on {chain.name} could cost {amount_text(cost)} {coin}, and the cap is {amount_text(cap)}.",
                details={"chain": chain.name, "limit": amount_text(cap), "requested": amount_text(cost)},
            )
        if (balance := _coins(wei)) < cost:
            error = too_little(chain.name, payer, f"{coin} for gas", cost, balance)
            error.details |= {"token": "native coin for gas", "coin": coin}
            raise error
        return fees


async def require_chain(context: AgentContext, chain_id: int) -> Chain:
    if chain := await Chain.connect(context, chain_id):
        return chain
    raise no_node(chain_id)


def no_node(chain_id: int) -> PairwardenError:
    name = chain_name(chain_id)
    where = f"[chains.{name}]" if name in CHAIN_IDS else f"a new [chains.NAME], with chain_id = {chain_id}"
    return PairwardenError(
        "NOT_CONFIGURED",
        f"This seller is paid by a token transfer on {name}, and no RPC URL is set for that chain.",
        next_step=f"Choose a quote paid by x402, or ask the owner to set rpc_url under {where}.",
    )


async def _suggested_tip(chain: Chain) -> int | None:
    try:
        return await chain.number("eth_maxPriorityFeePerGas")
    except ServiceRefusal:  # not every node has that method
        return None


def _account(chain_id: int, payer: str) -> str:
    return f"{chain_id}:{payer}"


def _coins(wei: int) -> Decimal:
    return Decimal(f"{wei}e-18")

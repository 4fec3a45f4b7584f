"""An ERC-20 transfer: priced under the owner's gas cap, signed once, and traced by its nonce."""

from dataclasses import dataclass, field, replace
from decimal import Decimal
from typing import Any, Self

from pairwarden import redaction
from pairwarden.budget.money import DollarToken, find_token
from pairwarden.context import AgentContext
from pairwarden.errors import PairwardenError
from pairwarden.payments.evm import tracing
from pairwarden.payments.evm.fees import Bid, GasMarket
from pairwarden.payments.evm.node import Chain, require_chain, together
from pairwarden.payments.method import SignedTransfer, TransferMethod, TransferProof, signed
from pairwarden.payments.payment import MethodName, Payment
from pairwarden.payments.status import Doubt, PaymentStatus, StatusCheck
from pairwarden.payments.terms import Quoted, Terms
from pairwarden_signing import Cancellation, EvmSigner, TokenTransfer, checksum_address

_DELEGATION = "0xef0100"  # EIP-7702: a wallet that borrows code, and whose key still moves its tokens


@dataclass(frozen=True)
class SignedEvmTransfer(SignedTransfer):
    method = MethodName.EVM_TRANSFER

    raw: str = field(repr=False)
    hash: str
    chain_id: int
    token: str
    payee: str
    base_units: int
    nonce: int

    def __post_init__(self) -> None:
        redaction.remember(self.raw)

    def describe(self, payment: Payment) -> Payment:
        account = _account(self.chain_id, self.payer)
        return replace(super().describe(payment), account=account, nonce=self.nonce, transaction=self.hash)

    def present(self, payment: Payment) -> TransferProof:
        return TransferProof(payment.transaction or self.hash, self.payer, self.base_units)

    def has_node(self, context: AgentContext) -> bool:
        return context.settings.chain(self.chain_id) is not None

    async def broadcast(self, context: AgentContext) -> None:
        await (await require_chain(context, self.chain_id)).broadcast(self.raw)

    async def check(self, context: AgentContext, payment: Payment) -> StatusCheck:
        chain = await require_chain(context, self.chain_id)
        if (receipt := await chain.receipt(self.hash)) is not None:
            return await self._judge(chain, payment, self.hash, receipt)
        # A null receipt proves nothing. The count is asked at a block's number, so a node that is behind refuses.
        if (head := (await chain.block()).number) < (payment.block or 0):
            return StatusCheck(Doubt.NO_ANSWER, why=f"The {chain.name} node is behind.")
        count, pooled = await together(chain.nonce_at(self.payer, head), chain.transaction(self.hash))
        if count <= self.nonce:
            return StatusCheck(Doubt.UNUSED if pooled else Doubt.UNSENT)
        suspects = [self.hash, *filter(None, [payment.replaced_by])]
        if (taker := await tracing.taker_of_nonce(chain, self.payer, self.nonce, head, suspects)) is None:
            is_final = await chain.nonce_at(self.payer, (await chain.finalized()).number) > self.nonce
            why = f"Its nonce is used, and the {chain.name} node does not show by which transaction."
            return StatusCheck(Doubt.NO_PROOF if is_final else Doubt.NO_ANSWER, why=why)
        if (receipt := await chain.receipt(taker)) is None:
            return StatusCheck(Doubt.NO_ANSWER, why=f"The {chain.name} node has no receipt for {taker}.")
        return await self._judge(chain, payment, taker, receipt)

    async def sign_cancellation(self, context: AgentContext) -> Self | None:
        chain, waiting = await require_chain(context, self.chain_id), Bid.of_signed(self.raw)
        nothing = {"from": self.payer, "to": self.payer, "value": "0x0"}
        market, gas = await together(GasMarket.read(chain, self.payer), chain.number("eth_estimateGas", nothing))
        if not self.base_units and waiting.max_fee >= market.bid.max_fee:
            return None
        bid, wallet = market.bid.outbidding(waiting), await context.keys.wallet_of(self.payer)
        market.affordable_fee(gas, bid)
        message = Cancellation(chain.id, self.payer, self.nonce, gas, bid.max_fee, bid.tip)
        made = await signed("cancellation", lambda: wallet.sign_cancellation(message), slow=wallet.is_slow)
        return replace(self, raw=made.raw, hash=made.hash, payee=self.payer, base_units=0)

    async def _judge(self, chain: Chain, payment: Payment, taker: str, receipt: dict[str, Any]) -> StatusCheck:
        """`taker` has this transfer's nonce. A wallet app's "speed up" makes the same transfer under another hash."""
        block, other = chain.quantity(receipt.get("blockNumber")), None if taker == self.hash else taker
        # Some tokens return false instead of reverting, so only the token's own event shows that money moved.
        moved = chain.received_in(receipt, self.token, self.payee, (self.payer,))
        is_paid = (moved > 0 or not self.base_units) if other is None else moved == self.base_units > 0
        if is_paid:
            is_final = payment.status is PaymentStatus.SETTLED and block <= (await chain.finalized()).number
            return StatusCheck(PaymentStatus.SETTLED, taker, block, is_final, other)
        if block > (await chain.finalized()).number or (await chain.block(block)).hash != receipt.get("blockHash"):
            return StatusCheck(Doubt.NOT_FINAL, replaced_by=other)
        return StatusCheck(PaymentStatus.REPLACED if other else PaymentStatus.FAILED, block=block, replaced_by=other)


class EvmTransfer(TransferMethod):
    name = MethodName.EVM_TRANSFER
    token: DollarToken

    def __init__(
        self, context: AgentContext, rail: str, to: Quoted, amount: Decimal, owners_wallet: EvmSigner | None = None
    ) -> None:
        """The base units come from our own table of tokens, never from the seller."""
        self.token = find_token(context.settings, to.chain, to.token_address, to.symbol)
        self._units, self._wallet = self.token.base_units(amount), owners_wallet
        try:
            self._payee = checksum_address(to.payee or "")
        except ValueError:
            message = "The seller named no valid address to pay."
            raise PairwardenError("UNSUPPORTED_PAYMENT", message, next_step="Choose another seller.") from None
        super().__init__(context, Terms.in_token(rail, self.token, self._payee, self._units))

    @classmethod
    async def check_route(cls, context: AgentContext, quoted: Quoted) -> None:
        if quoted.amount and quoted.payee:
            await cls(context, "wallet", quoted, quoted.amount).preflight()
        else:
            token = find_token(context.settings, quoted.chain, quoted.token_address, quoted.symbol)
            await require_chain(context, token.chain_id)

    @property
    def has_node(self) -> bool:
        return self.context.settings.chain(self.token.chain_id) is not None

    async def preflight(self) -> None:
        await self._priced()

    async def most_fee(self) -> Decimal:
        return (await self._priced())[2]

    async def pays_a_contract(self) -> bool:
        code = str(await (await self._chain()).call("eth_getCode", self._payee, "latest"))
        return code != "0x" and not code.startswith(_DELEGATION)

    async def account(self) -> str:
        return _account(self.token.chain_id, (await self._signer()).address)

    async def next_nonce(self) -> int:
        return await (await self._chain()).nonce_at((await self._signer()).address, "pending")

    async def sign(self, nonce: int | None) -> SignedEvmTransfer:
        assert nonce is not None
        token, wallet, (gas, bid, _) = self.token, await self._signer(), await self._priced()
        message = TokenTransfer(
            token.chain_id, token.address, self._payee, self._units, nonce, gas, bid.max_fee, bid.tip
        )
        made = await signed(SignedEvmTransfer.what, lambda: wallet.sign_token_transfer(message), slow=wallet.is_slow)
        return SignedEvmTransfer(
            wallet.address, made.raw, made.hash, token.chain_id, token.address, self._payee, self._units, nonce
        )

    async def _chain(self) -> Chain:
        return await require_chain(self.context, self.token.chain_id)

    async def _signer(self) -> EvmSigner:
        """One key from first to last, should the owner rotate the wallet meanwhile."""
        self._wallet = self._wallet or await self.context.keys.evm("wallet")
        return self._wallet

    async def _priced(self) -> tuple[int, Bid, Decimal]:
        """The gas, the bid and the most that they cost. Refuses when the wallet lacks the tokens or the gas."""
        chain, payer = await self._chain(), (await self._signer()).address
        _, gas, market = await together(
            chain.require_balance(self.token, payer, self.terms.amount),
            chain.transfer_gas(self.token.address, payer, self._payee, self._units),
            GasMarket.read(chain, payer),
        )
        gas = gas * 5 // 4
        return gas, market.bid, market.affordable_fee(gas, market.bid)


def _account(chain_id: int, payer: str) -> str:
    return f"{chain_id}:{payer}"

"""A token transfer on Solana, under the owner's caps on the fee and on rent for the payee's account."""

from dataclasses import asdict, dataclass, replace
from decimal import Decimal

from pairwarden.budget.money import find_solana_token
from pairwarden.context import AgentContext
from pairwarden.errors import PairwardenError
from pairwarden.payments.method import SignedTransfer, TransferMethod, TransferProof, signed
from pairwarden.payments.payment import MethodName, Payment
from pairwarden.payments.solana import rent, tracing
from pairwarden.payments.solana.availability import obstacle
from pairwarden.payments.solana.clusters import Cluster, sol
from pairwarden.payments.solana.node import Node
from pairwarden.payments.solana.signed import LONGEST_LIFE_SECONDS, Signed
from pairwarden.payments.solana.signing import Layout, draft
from pairwarden.payments.solana.vetting import SYSTEM_PROGRAM, Sending, check_accounts, rent_for_payee, require_sol
from pairwarden.payments.status import StatusCheck
from pairwarden.payments.terms import Quoted, Terms
from pairwarden.store.transaction import Transaction
from pairwarden.text import amount_text
from pairwarden_signing.solana import SolanaSigner


@dataclass(frozen=True)
class SignedSolanaTransfer(Signed, SignedTransfer):
    method = MethodName.SOLANA_TRANSFER

    # A withdrawal of format 0002 was sealed without these.
    signed_at: float = 0
    rent_lamports: int = 0  # that count against the cap
    daily_rent_cap: str = "0"

    def describe(self, payment: Payment) -> Payment:
        expires_at = self.signed_at + LONGEST_LIFE_SECONDS
        return replace(super().describe(payment), expires_at=expires_at, transaction=self.transaction_id)

    def reserve(self, tx: Transaction, subject: str) -> None:
        if self.rent_lamports:
            rent.take(tx, self.payer, self.rent_lamports, Decimal(self.daily_rent_cap), subject)

    def present(self, payment: Payment) -> TransferProof:
        return TransferProof(self.transaction_id or "", self.payer)

    def has_node(self, context: AgentContext) -> bool:
        return obstacle(context.settings) is None

    async def broadcast(self, context: AgentContext) -> None:
        await (await Node.connect(context, Cluster(self.chain))).broadcast(self.raw)

    async def check(self, context: AgentContext, payment: Payment) -> StatusCheck:
        return await tracing.check(context, self)


class SolanaTransfer(TransferMethod):
    name = MethodName.SOLANA_TRANSFER

    def __init__(
        self, context: AgentContext, rail: str, to: Quoted, amount: Decimal, owners_wallet: SolanaSigner | None = None
    ) -> None:
        """The caps are for the agent, and do not bind the owner's own withdrawal."""
        self.token = token = find_solana_token(to.chain, to.token_address, to.symbol)
        self._sending = sending = Sending(Cluster(token.chain), token.symbol, to.payee or "", token.base_units(amount))
        self._owners_wallet = owners_wallet
        super().__init__(context, Terms.in_token(rail, token, sending.payee, sending.base_units))

    @classmethod
    async def check_route(cls, context: AgentContext, quoted: Quoted) -> None:
        if quoted.amount and quoted.payee:
            await cls(context, "wallet", quoted, quoted.amount).preflight()
        else:
            token = find_solana_token(quoted.chain, quoted.token_address, quoted.symbol)
            await Node.connect(context, Cluster(token.chain))

    async def preflight(self) -> None:
        node, payer = await self._node(), (await self._signer()).address
        if (lamports := (await self._costs(node, payer))[1]) and self._owners_wallet is None:
            await self.context.store.read(lambda tx: rent.check(tx, payer, lamports, node.settings.max_daily_rent))

    async def most_fee(self) -> Decimal:
        layout, rent_lamports = await self._costs(await self._node(), (await self._signer()).address)
        return sol(layout.own_fee + rent_lamports)

    async def pays_a_contract(self) -> bool:
        [account] = await (await self._node()).accounts(self._sending.payee)
        return account is not None and account.owner != SYSTEM_PROGRAM

    async def sign(self, nonce: int | None) -> SignedSolanaTransfer:
        """The rent is checked against its cap when the transfer is stored."""
        node, wallet = await self._node(), await self._signer()
        layout, rent_lamports = await self._costs(node, wallet.address)
        ready = await draft(self.context, node, wallet, self._sending, layout)
        made = await signed(SignedSolanaTransfer.what, ready.sign, slow=wallet.is_slow)
        return SignedSolanaTransfer(
            signed_at=self.context.clock(),
            rent_lamports=0 if self._owners_wallet else rent_lamports,
            daily_rent_cap=str(node.settings.max_daily_rent),
            **asdict(made),
        )

    async def _signer(self) -> SolanaSigner:
        return self._owners_wallet or await self.context.keys.solana()

    async def _node(self) -> Node:
        return await Node.connect(self.context, self._sending.cluster)

    async def _costs(self, node: Node, payer: str) -> tuple[Layout, int]:
        """The layout, and the rent in lamports. Refuses when the wallet lacks tokens or SOL, or the fee is too high."""
        standing = await check_accounts(node, payer, self._sending)
        layout = Layout(opens_payee_account=not standing.payee_has_account)
        if (fee := sol(layout.own_fee)) > (cap := node.settings.max_gas_fee) and self._owners_wallet is None:
            raise PairwardenError(
                "GAS_TOO_EXPENSIVE",
                f"The fee on {node.cluster.name} is {amount_text(fee)} SOL, and the cap is {amount_text(cap)}.",
                next_step="Choose another seller, or ask the owner to raise max_gas_fee under [chains.solana].",
                retry="after_owner",
                details={"chain": node.cluster.name, "limit": amount_text(cap), "requested": amount_text(fee)},
            )
        rent_lamports = await rent_for_payee(node, standing)
        await require_sol(node, payer, standing, layout.own_fee + rent_lamports)
        return layout, rent_lamports

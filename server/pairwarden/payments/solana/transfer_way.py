"""A token transfer on Solana, under the owner's caps on the fee and on rent for the payee's account."""

from dataclasses import asdict
from decimal import Decimal

from pairwarden.budget.money import find_solana_token
from pairwarden.context import AgentContext
from pairwarden.errors import PairwardenError
from pairwarden.payments.solana import rent
from pairwarden.payments.solana.clusters import Cluster, sol
from pairwarden.payments.solana.node import Node
from pairwarden.payments.solana.payments import SignedSolanaTransfer
from pairwarden.payments.solana.signing import Layout, draft
from pairwarden.payments.solana.vetting import Sending, check_accounts, rent_for_payee, require_sol
from pairwarden.payments.terms import Quoted, Terms
from pairwarden.payments.way import TransferWay, signed
from pairwarden.text import amount_text


class SolanaTransferWay(TransferWay):
    def __init__(self, context: AgentContext, rail: str, to: Quoted, amount: Decimal) -> None:
        self.token = token = find_solana_token(to.chain, to.token_address, to.symbol)
        self._sending = sending = Sending(Cluster(token.chain), token.symbol, to.payee or "", token.base_units(amount))
        super().__init__(context, Terms.in_token(rail, token, sending.payee, sending.base_units))

    @classmethod
    async def check_route(cls, context: AgentContext, quoted: Quoted) -> None:
        if quoted.amount and quoted.payee:
            await cls(context, "wallet", quoted, quoted.amount).check()
        else:
            token = find_solana_token(quoted.chain, quoted.token_address, quoted.symbol)
            await Node.connect(context, Cluster(token.chain))

    async def check(self) -> None:
        node, payer = await self._node(), (await self.context.keys.solana()).address
        if lamports := (await self._costs(node, payer))[1]:
            await self.context.store.read(lambda tx: rent.check(tx, payer, lamports, node.settings.max_daily_rent))

    async def sign(self, holder: str) -> SignedSolanaTransfer:
        """The rent is checked against its cap when the transfer is stored."""
        node, wallet = await self._node(), await self.context.keys.solana()
        layout, rent_lamports = await self._costs(node, wallet.address)
        ready = await draft(self.context, node, wallet, self._sending, layout)
        made = await signed(SignedSolanaTransfer.what, ready.sign, slow=wallet.is_slow)
        return SignedSolanaTransfer(
            signed_at=self.context.clock(),
            rent_lamports=rent_lamports,
            daily_rent_cap=str(node.settings.max_daily_rent),
            **asdict(made),
        )

    async def _node(self) -> Node:
        return await Node.connect(self.context, self._sending.cluster)

    async def _costs(self, node: Node, payer: str) -> tuple[Layout, int]:
        """The layout, and the rent in lamports. Refuses when the wallet lacks tokens or SOL, or the fee is too high."""
        standing = await check_accounts(node, payer, self._sending)
        layout = Layout(opens_payee_account=not standing.payee_has_account)
        if (fee := sol(layout.own_fee)) > (cap := node.settings.max_gas_fee):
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

"""x402 on Solana: the `exact` scheme. We sign a transfer, and the seller's facilitator adds the fee and sends it."""

import logging
from dataclasses import asdict, dataclass, replace
from decimal import Decimal

from pairwarden.budget.money import find_solana_token
from pairwarden.context import AgentContext
from pairwarden.errors import PairwardenError
from pairwarden.payments.method import signed
from pairwarden.payments.payment import MethodName, Payment
from pairwarden.payments.solana import tracing
from pairwarden.payments.solana.availability import obstacle
from pairwarden.payments.solana.clusters import Cluster, dollars
from pairwarden.payments.solana.node import Node, known_cluster
from pairwarden.payments.solana.signed import LONGEST_LIFE_SECONDS, Signed
from pairwarden.payments.solana.signing import Layout, draft
from pairwarden.payments.solana.vetting import Sending, Standing, check_accounts, require_tokens, unpayable
from pairwarden.payments.status import StatusCheck
from pairwarden.payments.terms import Quoted, Terms
from pairwarden.payments.x402 import Authorization, Offer, X402Method, unsupported
from pairwarden_signing.solana import MAX_MEMO_BYTES, is_address

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class SolanaAuthorization(Signed, Authorization):
    method = MethodName.SOLANA_X402

    signed_at: float

    def __post_init__(self) -> None:
        Signed.__post_init__(self)
        Authorization.__post_init__(self)

    def describe(self, payment: Payment) -> Payment:
        return replace(super().describe(payment), expires_at=self.signed_at + LONGEST_LIFE_SECONDS)

    def has_node(self, context: AgentContext) -> bool:
        return obstacle(context.settings) is None

    async def check(self, context: AgentContext, payment: Payment) -> StatusCheck:
        return await tracing.check(context, self, payment.transaction)


class SolanaX402(X402Method):
    name = MethodName.SOLANA_X402

    def __init__(self, context: AgentContext, offer: Offer, quoted: Quoted) -> None:
        asset, payee, units = str(offer.entry.get("asset")), str(offer.entry.get("payTo")), offer.base_units()
        try:
            token = find_solana_token(offer.network, asset)
        except PairwardenError:
            quoted.check_route(offer.network, asset, None, payee)  # a switched asset is the more telling refusal
            raise
        self._offer, self._layout = offer, _layout_of(offer)
        self._sending = Sending(Cluster(token.chain), token.symbol, payee, units)
        self._standing: Standing | None = None
        super().__init__(context, Terms.in_token("x402", token, payee, units))
        quoted.check_route(offer.network, asset, token.symbol, payee)
        quoted.check_amount(self.terms.amount)

    @staticmethod
    async def check_route(context: AgentContext, quoted: Quoted) -> None:
        token = find_solana_token(quoted.chain, quoted.token_address, quoted.symbol)
        node = await Node.connect(context, Cluster(token.chain))
        await require_tokens(node, (await context.keys.solana()).address, token.symbol, quoted.amount or Decimal(0))

    @property
    def has_node(self) -> bool:
        return known_cluster(self.context) == self._sending.cluster

    async def funds(self) -> Decimal:
        """Nothing, if the payment could not be made now: without its node, Solana cannot be paid at all."""
        try:
            return dollars((await self._checked()).base_units)
        except PairwardenError as error:
            logger.info("an offer on Solana cannot be paid: %s", error)
            return Decimal(0)

    async def preflight(self) -> None:
        await self._checked()

    async def sign(self, nonce: int | None = None) -> SolanaAuthorization:
        await self._checked()
        context = self.context
        node, wallet = await Node.connect(context, self._sending.cluster), await context.keys.solana()
        ready = await draft(context, node, wallet, self._sending, self._layout)
        made = await signed(SolanaAuthorization.what, ready.sign, slow=wallet.is_slow)
        header = self._offer.header({"transaction": made.raw})
        return SolanaAuthorization(
            header=header, version=self._offer.version, signed_at=context.clock(), **asdict(made)
        )

    async def _checked(self) -> Standing:
        if self._standing is None:
            node = await Node.connect(self.context, self._sending.cluster)
            payer = (await self.context.keys.solana()).address
            if self._layout.fee_payer == payer:
                raise unsupported("name our own wallet as the fee payer")
            standing = await check_accounts(node, payer, self._sending)
            if not standing.payee_has_account:
                raise unpayable(f"The seller has no {self._sending.symbol} account, and x402 cannot open one.")
            self._standing = standing
        return self._standing


def _layout_of(offer: Offer) -> Layout:
    fee_payer, memo = offer.extra.get("feePayer"), offer.extra.get("memo")
    if not is_address(fee_payer):
        raise unsupported("name no valid fee payer")
    if memo not in (None, "") and not _fits(memo):
        raise unsupported(f"have a memo that is not text of at most {MAX_MEMO_BYTES} bytes")
    return Layout(fee_payer, memo or None)


def _fits(memo: object) -> bool:
    try:
        return isinstance(memo, str) and len(memo.encode()) <= MAX_MEMO_BYTES
    except UnicodeEncodeError:
        return False

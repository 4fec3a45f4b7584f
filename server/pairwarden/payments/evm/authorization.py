"""x402 on EVM chains: the `exact` scheme with EIP-3009, and nothing else."""

import logging
import secrets
from contextlib import suppress
from dataclasses import dataclass, field, replace
from decimal import Decimal

from pairwarden import redaction
from pairwarden.budget.money import find_token
from pairwarden.context import AgentContext
from pairwarden.errors import PairwardenError
from pairwarden.payments.evm import balances, tracing
from pairwarden.payments.evm.node import Chain, require_chain
from pairwarden.payments.method import signed
from pairwarden.payments.payment import EXPIRY_MARGIN_SECONDS, MethodName, Payment
from pairwarden.payments.status import Doubt, PaymentStatus, StatusCheck
from pairwarden.payments.terms import Quoted, Terms
from pairwarden.payments.x402 import Authorization, Offer, X402Method, unsupported
from pairwarden_signing import TransferAuthorization, checksum_address

MAX_VALID_SECONDS = 600  # a sent payment can be cashed until it expires, whatever the seller answered
MIN_VALID_SECONDS = 30
MAX_CLOCK_LEAD = 900  # how much a seller's word alone can lengthen that
USUAL_CLOCK_LAG = 5  # a `Date` header is cut to the second, and takes time to arrive

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class EvmAuthorization(Authorization):
    method = MethodName.EVM_X402

    signature: str = field(repr=False)
    chain_id: int
    token: str
    nonce: str
    valid_before: int
    clock_lead: float = 0  # of the clock that dated it, over ours

    def __post_init__(self) -> None:
        super().__post_init__()
        redaction.remember(self.signature)

    def describe(self, payment: Payment) -> Payment:
        """It expires by whichever of the two clocks gets there last."""
        return replace(super().describe(payment), expires_at=self.valid_before - min(self.clock_lead, 0))

    def has_node(self, context: AgentContext) -> bool:
        return context.settings.chain(self.chain_id) is not None

    async def check(self, context: AgentContext, payment: Payment) -> StatusCheck:
        chain, over = await require_chain(context, self.chain_id), self.valid_before + EXPIRY_MARGIN_SECONDS
        # The state is asked at the block's number, so that a lagging node cannot mix an old state with a new time.
        head = await chain.block()
        if await chain.authorization_used(self.token, self.payer, self.nonce, head.number):
            life = (self.valid_before - MAX_VALID_SECONDS - MAX_CLOCK_LEAD, over)
            named = payment.transaction
            found = named or await tracing.use_of_authorization(chain, self.token, self.payer, self.nonce, head, life)
            return StatusCheck(PaymentStatus.SETTLED, found, is_final=head.timestamp > over)
        if head.timestamp <= over:
            return StatusCheck(Doubt.UNUSED)
        final = await chain.finalized()
        # Unused at the head means unused at the final block, unless they come from nodes that disagree.
        if final.number > head.number and await chain.authorization_used(
            self.token, self.payer, self.nonce, final.number
        ):
            return StatusCheck(PaymentStatus.SETTLED)
        return StatusCheck(PaymentStatus.EXPIRED if final.timestamp > over else Doubt.NOT_FINAL)


class EvmX402(X402Method):
    name = MethodName.EVM_X402

    def __init__(self, context: AgentContext, offer: Offer, quoted: Quoted) -> None:
        self._offer, self._units = offer, offer.base_units()
        asset = str(offer.entry.get("asset"))
        _require_plain_eip3009(offer, asset)
        try:
            self._payee = checksum_address(str(offer.entry.get("payTo")))
        except ValueError:
            raise unsupported("name no valid payee") from None
        try:
            self._token = find_token(context.settings, offer.network, asset)
        except PairwardenError:
            quoted.check_route(offer.network, asset, None, self._payee)  # a switched asset is the more telling refusal
            raise
        super().__init__(context, Terms.in_token("x402", self._token, self._payee, self._units))
        quoted.check_route(offer.network, asset, self._token.symbol, self._payee)
        quoted.check_amount(self.terms.amount)

    @staticmethod
    async def check_route(context: AgentContext, quoted: Quoted) -> None:
        token = find_token(context.settings, quoted.chain, quoted.token_address, quoted.symbol)
        await balances.require_likely(context, token, quoted.amount or Decimal(0))

    @property
    def has_node(self) -> bool:
        return self.context.settings.chain(self._token.chain_id) is not None

    @property
    def is_doubtful(self) -> bool:
        return self._token.domain not in (None, (self._offer.extra["name"], self._offer.extra["version"]))

    async def funds(self) -> Decimal | None:
        try:
            return await balances.current(self.context, self._token)
        except PairwardenError as error:
            logger.warning("the wallet's balance was not read: %s", error)
        return None

    async def preflight(self) -> None:
        await balances.require(self.context, self._token, self.terms.amount)

    async def sign(self, nonce: int | None = None) -> EvmAuthorization:
        wallet, offer, asked = await self.context.keys.evm("wallet"), self._offer, self._offer.timeout_seconds
        window = MAX_VALID_SECONDS if asked is None else min(max(asked, MIN_VALID_SECONDS), MAX_VALID_SECONDS)
        lead = await self._clock_lead()
        message = TransferAuthorization(
            chain_id=self._token.chain_id,
            token=self._token.address,
            domain_name=offer.extra["name"],
            domain_version=offer.extra["version"],
            payee=self._payee,
            value=self._units,
            valid_after=0,
            valid_before=int(self.context.clock() + lead + window),
            nonce=secrets.token_bytes(32),
        )
        what = EvmAuthorization.what
        signature = await signed(what, lambda: wallet.sign_transfer_authorization(message), slow=wallet.is_slow)
        balances.deduct(self.context, self._token, self.terms.amount)
        fields = message.typed_data(wallet.address)["message"]
        return EvmAuthorization(
            header=offer.header({"signature": signature, "authorization": fields}),
            signature=signature,
            version=offer.version,
            chain_id=self._token.chain_id,
            token=self._token.address,
            payer=wallet.address,
            nonce=fields["nonce"],
            valid_before=message.valid_before,
            clock_lead=lead,
        )

    async def _clock_lead(self) -> float:
        """Its life follows the seller's clock. Where that is unknown or far from ours, the chain is asked."""
        sellers, chains = self._offer.clock_lead, None
        if sellers is not None and -USUAL_CLOCK_LAG <= sellers <= MAX_CLOCK_LEAD:
            return max(sellers, 0)
        with suppress(PairwardenError):
            if chain := await Chain.connect(self.context, self._token.chain_id):
                chains = (await chain.block()).timestamp - self.context.clock()
        if sellers is None:
            return chains if chains is not None and abs(chains) > EXPIRY_MARGIN_SECONDS else 0
        if sellers > 0:
            return min(sellers, max(chains or 0, 0) + MAX_CLOCK_LEAD)
        return sellers if chains is None else min(max(sellers, chains), 0)


def _require_plain_eip3009(offer: Offer, asset: str) -> None:
    extra = offer.extra
    if extra.get("assetTransferMethod", "eip3009") != "eip3009":
        raise unsupported("ask for a transfer method other than EIP-3009")
    if str(extra.get("verifyingContract", asset)).lower() != asset.lower():
        raise unsupported("are paid from a deposit in another contract, such as Circle Gateway")
    if not all(isinstance(extra.get(key), str) and extra[key].isprintable() for key in ("name", "version")):
        raise unsupported("do not name the token's signing domain")

"""x402 on EVM chains: the `exact` scheme with EIP-3009, and nothing else."""

import logging
import secrets
from dataclasses import dataclass, field
from decimal import Decimal

from pairwarden import redaction
from pairwarden.budget.money import find_token
from pairwarden.context import AgentContext
from pairwarden.errors import PairwardenError
from pairwarden.payments.evm import balances
from pairwarden.payments.evm.node import Chain
from pairwarden.payments.terms import Quoted, Terms
from pairwarden.payments.way import Fate, Finding, Way, signed
from pairwarden.payments.x402 import Authorization, Offer, unsupported
from pairwarden_signing import TransferAuthorization, checksum_address

MAX_VALID_SECONDS = 600  # a sent payment can be cashed until it expires, whatever the seller answered
MIN_VALID_SECONDS = 30
MAX_CLOCK_LEAD = 900
# Blocks this far past an authorization's end will not be reorganised into one that uses it.
LAPSE_MARGIN_SECONDS = 60

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class EvmAuthorization(Authorization):
    stored_as = "x402"

    signature: str = field(repr=False)
    chain_id: int
    token: str
    nonce: str
    valid_before: int

    def __post_init__(self) -> None:
        super().__post_init__()
        redaction.remember(self.signature)

    @property
    def expires_at(self) -> float:
        return self.valid_before

    async def fate(self, context: AgentContext, hint: str | None = None) -> Finding:
        try:
            if (chain := await Chain.connect(context, self.chain_id)) is None:
                return Finding(Fate.UNTRACEABLE)
            # Both questions go to one block, so that a lagging node cannot mix an old state with a new time.
            block = await chain.latest_block()
            number, mined_at = hex(chain.quantity(block.get("number"))), chain.quantity(block.get("timestamp"))
            if await chain.authorization_used(self.token, self.payer, self.nonce, number):
                return Finding(Fate.USED)
        except PairwardenError as error:
            logger.warning("the chain could not say whether a payment was used: %s", error)
            return Finding(Fate.UNKNOWN)
        return Finding(Fate.LAPSED if mined_at > self.valid_before + LAPSE_MARGIN_SECONDS else Fate.OPEN)


class EvmX402(Way[EvmAuthorization]):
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

    async def check(self) -> None:
        await balances.require(self.context, self._token, self.terms.amount)

    async def sign(self, holder: str) -> EvmAuthorization:
        wallet, offer, asked = await self.context.keys.evm("wallet"), self._offer, self._offer.timeout_seconds
        window = MAX_VALID_SECONDS if asked is None else min(max(asked, MIN_VALID_SECONDS), MAX_VALID_SECONDS)
        lead = min(max(offer.clock_lead, 0), MAX_CLOCK_LEAD)  # or a fast clock sees it as expired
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
        )


def _require_plain_eip3009(offer: Offer, asset: str) -> None:
    extra = offer.extra
    if extra.get("assetTransferMethod", "eip3009") != "eip3009":
        raise unsupported("ask for a transfer method other than EIP-3009")
    if str(extra.get("verifyingContract", asset)).lower() != asset.lower():
        raise unsupported("are paid from a deposit in another contract, such as Circle Gateway")
    if not all(isinstance(extra.get(key), str) and extra[key].isprintable() for key in ("name", "version")):
        raise unsupported("do not name the token's signing domain")

"""What a transaction bids for its gas, under the owner's cap."""

from dataclasses import dataclass
from decimal import Decimal

from pairwarden.errors import PairwardenError, ServiceRefusal
from pairwarden.payments.errors import too_little
from pairwarden.payments.evm.node import Chain, together
from pairwarden.settings.chains import gas_coin
from pairwarden.text import amount_text


@dataclass(frozen=True)
class Bid:
    """In wei for each unit of gas. With no tip it is a legacy transaction."""

    max_fee: int
    tip: int | None

    @classmethod
    def of_signed(cls, raw: str) -> "Bid":
        import rlp  # slow to import, and most owners never cancel a transfer

        content = bytes.fromhex(raw[2:])
        if content[0] != 2:
            return cls(int.from_bytes(rlp.decode(content)[1]), None)
        _, _, tip, max_fee, *_ = rlp.decode(content[1:])
        return cls(int.from_bytes(max_fee), int.from_bytes(tip))

    def outbidding(self, other: "Bid") -> "Bid":
        """Nodes replace a transaction for a tenth or an eighth more, on both figures."""
        max_fee = max(self.max_fee, other.max_fee * 5 // 4 + 1)
        if self.tip is None:
            return Bid(max_fee, None)
        return Bid(max_fee, max(self.tip, (other.max_fee if other.tip is None else other.tip) * 5 // 4 + 1))


@dataclass(frozen=True)
class GasMarket:
    """What a node says of gas, and of the wallet's coins."""

    chain: Chain
    payer: str
    bid: Bid
    l1_fee: int
    balance: int

    @classmethod
    async def read(cls, chain: Chain, payer: str) -> "GasMarket":
        base_fee, tip, l1_fee, wei = await together(
            chain.base_fee(), _suggested_tip(chain), chain.l1_fee(), chain.number("eth_getBalance", payer, "latest")
        )
        if base_fee is None:
            return cls(chain, payer, Bid(await chain.number("eth_gasPrice"), None), l1_fee, wei)
        tip = max(await chain.number("eth_gasPrice") - base_fee, 0) if tip is None else tip
        return cls(chain, payer, Bid(2 * base_fee + tip, tip), l1_fee, wei)

    def affordable_fee(self, gas: int, bid: Bid) -> Decimal:
        """The most that it can cost, in the chain's coin. Refuses past the cap, or past what the wallet has."""
        chain = self.chain
        cost, cap, coin = _coins(gas * bid.max_fee + self.l1_fee), chain.gas_cap, gas_coin(chain.id)
        if cost > cap:
            raise PairwardenError(
                "GAS_TOO_EXPENSIVE",
                f"Gas on {chain.name} could cost {amount_text(cost)} {coin}, and the cap is {amount_text(cap)}.",
                details={"chain": chain.name, "limit": amount_text(cap), "requested": amount_text(cost)},
            )
        if (balance := _coins(self.balance)) < cost:
            error = too_little(chain.name, self.payer, f"{coin} for gas", cost, balance)
            error.details |= {"token": "native coin for gas", "coin": coin}
            raise error
        return cost


async def _suggested_tip(chain: Chain) -> int | None:
    try:
        return await chain.number("eth_maxPriorityFeePerGas")
    except ServiceRefusal:  # not every node has that method
        return None


def _coins(wei: int) -> Decimal:
    return Decimal(f"{wei}e-18")

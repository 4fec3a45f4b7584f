"""What an address holds on each chain that has a node. A chain that cannot be read never hides the others."""

from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass, field, replace
from decimal import ROUND_DOWN, ROUND_UP, Context, Decimal
from functools import partial
from typing import Any

import anyio

from pairwarden.budget.money import DollarToken, dollar_tokens
from pairwarden.context import AgentContext
from pairwarden.errors import PairwardenError
from pairwarden.payments.evm.node import Chain
from pairwarden.payments.solana import obstacle
from pairwarden.settings.chains import chain_id, gas_coin, is_test_net
from pairwarden.settings.model import Settings
from pairwarden.text import amount_text, optional_amount_text, without_none

SOLANA = "solana"
PAYING_KEYS = ("wallet", "solana")  # by purpose
READ_SECONDS = 10.0
TRANSFER_GAS = 160_000  # a token transfer, with room for the price of gas to double
GAS_MARGIN = 3  # so that advice on how much to send still holds when the coins arrive
KEPT_IN_ACCOUNT = {"PEAQ": 1}  # peaq's existential deposit, by its runtime of October 2024
SOLANA_TRANSFER_COST = Decimal("0.0021")  # the fee, and the rent if the receiver has no token account yet


@dataclass(frozen=True)
class Holding:
    chain: str  # as the owner's settings name it
    address: str
    coin: str  # what pays for gas
    test_net: bool
    tokens: dict[str, Decimal] = field(default_factory=dict)
    gas: Decimal | None = None
    transfer_cost: Decimal = Decimal(0)  # about what one token transfer needs of the coin
    problem: PairwardenError | None = None

    @property
    def dollars(self) -> Decimal:
        return sum(self.tokens.values(), Decimal(0))

    @property
    def label(self) -> str:
        return f"{self.chain} (test net)" if self.test_net else self.chain

    @property
    def gas_text(self) -> str:
        return f"{amount_text(Context(prec=4, rounding=ROUND_DOWN).create_decimal(self.gas or 0))} {self.coin}"

    @property
    def is_empty(self) -> bool:
        return self.problem is None and not self.dollars and not self.gas

    @property
    def gas_to_send(self) -> Decimal | None:
        """A round amount, when there are tokens and too little gas to move them."""
        if not self.dollars or self.gas is None or self.gas >= self.transfer_cost:
            return None
        return self.coins_for(self.transfer_cost)

    def coins_for(self, fee: Decimal) -> Decimal:
        """A round amount to send, which pays that fee."""
        return round_up(
            GAS_MARGIN * fee + max(KEPT_IN_ACCOUNT.get(self.coin, 0) - (self.gas or Decimal(0)), Decimal(0))
        )

    def as_dict(self) -> dict[str, Any]:
        about = {"chain": self.chain, "test_net": self.test_net, "address": self.address}
        if self.problem:
            return about | {"error": {"code": self.problem.code, "message": self.problem.message}}
        gas = {
            "coin": self.coin,
            "balance": optional_amount_text(self.gas),
            "send": optional_amount_text(self.gas_to_send),
        }
        balances = {symbol: amount_text(amount) for symbol, amount in self.tokens.items()}
        return about | {"balances": balances, "gas": without_none(gas)}


def round_up(coins: Decimal) -> Decimal:
    """To one digit, for a person to type."""
    return Context(prec=1, rounding=ROUND_UP).create_decimal(coins)


def is_evm(address: str) -> bool:
    return address.startswith("0x")


def evm_chain_ids(settings: Settings) -> dict[str, int]:
    """By name. Where two names mean one chain, the first is the one in use."""
    numbers = {name: chain.chain_id or chain_id(name) or 0 for name, chain in settings.evm_chains.items()}
    return {name: number for name, number in numbers.items() if settings.chain(number) is settings.evm_chains[name]}


def tokens_on(settings: Settings, number: int) -> dict[str, DollarToken]:
    """By symbol. A second contract under one symbol goes by its address."""
    found: dict[str, DollarToken] = {}
    for token in dollar_tokens(settings):
        if token.chain_id == number and all(token.address.lower() != known.address.lower() for known in found.values()):
            found[token.address if token.symbol in found else token.symbol] = token
    return found


async def holdings(context: AgentContext, addresses: Sequence[str], only: str | None = None) -> list[Holding]:
    """All are asked at once. `only` names one chain."""
    settings = context.settings
    asks: list[tuple[Holding, Callable[[Holding], Awaitable[Holding]]]] = []
    for address in addresses:
        if is_evm(address):
            for name, number in evm_chain_ids(settings).items():
                unread = Holding(name, address, gas_coin(number), is_test_net(number))
                asks.append((unread, partial(_on_evm, context, number)))
        elif settings.solana is not None:
            asks.append((Holding(SOLANA, address, "SOL", test_net=False), partial(_on_solana, context)))
    asks = [(unread, read) for unread, read in asks if only in (None, unread.chain)]
    found = [unread for unread, _ in asks]

    async def fill(place: int) -> None:
        unread, read = asks[place]
        silent = PairwardenError("UPSTREAM_UNAVAILABLE", f"The {unread.chain} node did not answer in time.")
        found[place] = replace(unread, problem=silent)
        with anyio.move_on_after(READ_SECONDS):
            try:
                found[place] = await read(unread)
            except PairwardenError as error:
                found[place] = replace(unread, problem=error)

    async with anyio.create_task_group() as tasks:
        for place in range(len(asks)):
            tasks.start_soon(fill, place)
    return found


async def _on_evm(context: AgentContext, number: int, unread: Holding) -> Holding:
    chain = await Chain.connect(context, number)
    assert chain is not None
    tokens = {
        name: await chain.balance(token, unread.address) for name, token in tokens_on(context.settings, number).items()
    }
    wei = await chain.number("eth_getBalance", unread.address, "latest")
    price = await chain.number("eth_gasPrice") if any(tokens.values()) else 0
    return replace(
        unread, tokens=tokens, gas=Decimal(f"{wei}e-18"), transfer_cost=Decimal(f"{price * TRANSFER_GAS}e-18")
    )


async def _on_solana(context: AgentContext, unread: Holding) -> Holding:
    if problem := obstacle(context.settings):
        raise problem
    from pairwarden.payments.solana.node import Node

    node = await Node.connect(context)
    held, name = await node.holdings(unread.address), node.cluster.name
    figures: dict[str, Any] = {"tokens": dict(held.tokens), "gas": held.sol, "transfer_cost": SOLANA_TRANSFER_COST}
    return replace(unread, chain=name, test_net=is_test_net(name), **figures)

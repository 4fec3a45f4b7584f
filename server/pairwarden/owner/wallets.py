"""An agent's wallet, as its owner sees it."""

from dataclasses import dataclass
from decimal import Decimal
from typing import Any

from pairwarden.context import AgentContext
from pairwarden.errors import PairwardenError
from pairwarden.owner import history, transfers
from pairwarden.owner.setup.nodes import chains_without_node
from pairwarden.payments.payment import Payment
from pairwarden.payments.solana import obstacle
from pairwarden.runtime import Runtime
from pairwarden.settings.installation import DEFAULT_AGENT
from pairwarden.store.keys import KeyRecord
from pairwarden.text import amount_text
from pairwarden.wallet.balance import addresses_in_use, prepaid_credits
from pairwarden.wallet.holdings import PAYING_KEYS, SOLANA, Holding, holdings
from pairwarden.wallet.withdrawals import records
from pairwarden.wallet.withdrawals.records import Withdrawal

RECENT_WITHDRAWALS = 10
MAX_AGENTS_CHECKED = 20
WITHDRAWAL_STATES = {"pending": "not confirmed yet", "done": "sent", "failed": "failed"}


@dataclass(frozen=True)
class Wallet:
    agent: str
    addresses: list[str]
    holdings: list[Holding]
    retired: list[Holding]  # only those that hold something, or could not be read
    credits: list[dict[str, Any]]
    withdrawals: list[Withdrawal]  # the newest first
    waiting: list[Payment]  # transfers of any kind that are not known to be mined
    without_node: list[str]
    key_problem: PairwardenError | None  # the addresses then come from the records alone

    @property
    def gas_advice(self) -> list[str]:
        return [
            f"To withdraw or to pay by token transfer on {held.chain}, send {amount_text(coins)} {held.coin} "
            f"on {held.chain} to {held.address}. Paying by x402 needs no gas."
            for held in (*self.holdings, *self.retired)
            if (coins := held.gas_to_send)
        ]

    def as_dict(self) -> dict[str, Any]:
        return {
            "agent": self.agent,
            "addresses": self.addresses,
            "wallets": [held.as_dict() for held in self.holdings],
            "retired": [held.as_dict() for held in self.retired],
            "prepaid_credits": self.credits,
            "withdrawals": [withdrawal.as_dict() for withdrawal in self.withdrawals],
            "waiting_transfers": [{"id": each.subject, **history.payment_summary(each)} for each in self.waiting],
            "chains_without_node": self.without_node,
            "key_problem": self.key_problem and self.key_problem.as_dict("no"),
        }


async def wallet(runtime: Runtime, name: str) -> Wallet:
    agent = await runtime.agent(name)
    context, settings, key_problem, credits = agent.context, agent.context.settings, None, []
    known = await _paying_keys(context)
    if name == DEFAULT_AGENT and not known and len(await runtime.agent_names()) > 1:
        next_step = "Choose an agent. `pairwarden agents` lists them, and --agent NAME names one."
        raise PairwardenError("INVALID_ARGUMENTS", "In a fleet, each agent has its own wallet.", next_step=next_step)
    try:
        in_use = await addresses_in_use(context)
        credits = await prepaid_credits(context, agent.connections)
    except PairwardenError as error:
        if not known:
            raise
        key_problem, in_use = error, list({key.purpose: key.public_id for key in reversed(known)}.values())
    if settings.solana is not None and obstacle(settings) and key_problem is None:
        in_use += [key.public_id for key in known if key.purpose == SOLANA][:1]  # its row says what is missing
    everything = await holdings(context, list(dict.fromkeys([*in_use, *(key.public_id for key in known)])))
    unreadable = {held.chain for held in everything if held.problem and held.address in in_use}
    return Wallet(
        agent=name,
        addresses=in_use,
        holdings=[held for held in everything if held.address in in_use],
        retired=[
            held
            for held in everything
            if held.address not in in_use and not held.is_empty and not (held.problem and held.chain in unreadable)
        ],
        credits=credits,
        withdrawals=await runtime.store.read(lambda tx: records.newest(tx, name, RECENT_WITHDRAWALS)),
        waiting=await transfers.waiting(runtime, name),
        without_node=[] if runtime.installation.sandbox else chains_without_node(settings),
        key_problem=key_problem,
    )


async def money_left(runtime: Runtime) -> tuple[Decimal, bool]:
    """The dollars under every stored wallet address, and whether that is all. It makes and opens no key."""
    names = await runtime.agent_names()
    total, complete = Decimal(0), len(names) <= MAX_AGENTS_CHECKED
    for name in names[:MAX_AGENTS_CHECKED]:
        context = (await runtime.agent(name)).context
        if addresses := list({key.public_id for key in await _paying_keys(context)}):
            found = await holdings(context, addresses)
            total += sum(held.dollars for held in found)
            complete &= bool(found) and not any(held.problem for held in found)
    return total, complete


async def _paying_keys(context: AgentContext) -> list[KeyRecord]:
    """The newest first, for each purpose."""
    return [key for key in await context.keys.records() if key.purpose in PAYING_KEYS]

"""Tells the owner when a budget or the wallet runs low. It follows the ledger, so no purchase waits for it."""

import logging
from collections.abc import Awaitable, Callable
from decimal import Decimal

import anyio

from pairwarden import notifications
from pairwarden.budget import ledger
from pairwarden.budget.allowance import Allowance
from pairwarden.budget.limits import owner_limits, seller_limit
from pairwarden.budget.refusals import Budget
from pairwarden.context import AgentContext
from pairwarden.errors import PairwardenError
from pairwarden.notifications import Notice, as_plain_text
from pairwarden.settings.chains import canonical_chain, chain_id, is_solana
from pairwarden.settings.installation import DEFAULT_AGENT, Installation
from pairwarden.store.transaction import Clock, Store, Transaction
from pairwarden.text import amount_text
from pairwarden.wallet.balance import addresses_in_use
from pairwarden.wallet.entries import Entry, entries
from pairwarden.wallet.holdings import SOLANA, Holding, evm_chain_ids, holdings

LOOK_SECONDS = 5.0
FIRST_LOOK_BACK_SECONDS = 300.0  # for what a server paid just before it stopped
COMMIT_SECONDS = 5.0  # a payment is dated a little before others can see it
NODE_PAUSE_SECONDS = 60.0
LOW_SHARE = Decimal("0.2")

logger = logging.getLogger(__name__)


class LowFunds:
    def __init__(
        self,
        installation: Installation,
        store: Store,
        clock: Clock,
        context_of: Callable[[str], Awaitable[AgentContext]],
    ) -> None:
        self._installation = installation
        self._store = store
        self._clock = clock
        self._context_of = context_of
        self._seen: set[str] = set()
        self._unread: set[tuple[str, str]] = set()  # the agents and chains that have paid since their last reading
        self._read_at: dict[tuple[str, str], float] = {}

    async def run(self) -> None:
        since = self._clock() - FIRST_LOOK_BACK_SECONDS
        while True:
            await anyio.sleep(LOOK_SECONDS)
            now = self._clock()
            try:
                channels = self._installation.settings.notifications
                if channels.desktop or channels.urls:
                    await self._look(since)
                since = now - COMMIT_SECONDS
            except PairwardenError as error:
                logger.debug("could not look for low budgets: %s", error)

    async def _look(self, since: float) -> None:
        recent = await self._store.read(lambda tx: entries(tx, ledger.OVERALL, since, None))
        paid: dict[str, list[Entry]] = {}
        for entry in recent:
            if entry.kind == "payment" and entry.purchase_id not in self._seen:
                paid.setdefault(entry.agent, []).append(entry)
        for agent, payments in paid.items():
            context = await self._context_of(agent)
            await _post(context, await _low_budgets(context, {entry.seller for entry in payments}))
            self._unread |= {(agent, canonical_chain(entry.chain)) for entry in payments if entry.chain}
        self._seen = {entry.purchase_id for entry in recent}
        for wallet in sorted(self._unread):
            if anyio.current_time() >= self._read_at.get(wallet, float("-inf")) + NODE_PAUSE_SECONDS:
                self._unread.remove(wallet)
                self._read_at[wallet], context = anyio.current_time(), await self._context_of(wallet[0])
                await _post(context, await _low_wallet(context, wallet[1]))


async def _post(context: AgentContext, notices: list[Notice]) -> None:
    def post(tx: Transaction) -> None:
        for notice in notices:
            notifications.post(tx, context.settings, notice)

    if notices:
        await context.store.write(post, durable=False, agent="job:low-funds")


async def _low_budgets(context: AgentContext, seller_ids: set[str]) -> list[Notice]:
    settings, agent = context.settings, context.name
    sellers = [seller_limit(agent, settings, seller_id) for seller_id in seller_ids & settings.limits.sellers.keys()]
    groups = [owner_limits(agent, settings), *([limit] for limit in sellers)]
    budgets = await context.store.read(
        lambda tx: [each for limits in groups for each in Allowance.exact(tx, limits).budgets()]
    )
    return [_about_budget(budget) for budget in budgets if budget.most - budget.spent <= budget.most * LOW_SHARE]


def _about_budget(budget: Budget) -> Notice:
    """Once when it runs low and once when it is used up: daily ones in a day, monthly ones in a week."""
    limit, left = budget.limit, max(budget.most - budget.spent, Decimal(0))
    if limit.scope == ledger.OVERALL:
        which = " for all agents"
    else:
        which = _of(limit.agent) + (f" for {as_plain_text(limit.seller_id)}" if limit.seller_id else "")
    return Notice(
        topic=f"budget:{limit.scope}:{budget.period}:{amount_text(budget.most)}:{'low' if left else 'gone'}",
        title=f"The {budget.period} budget {'is running low' if left else 'is used up'}",
        body=f"{amount_text(left)} of the {budget.period} {amount_text(budget.most)} USD{which} is left.",
        seconds=min(budget.seconds, 7 * ledger.DAY),
    )


async def _low_wallet(context: AgentContext, chain: str) -> list[Notice]:
    """Low means that it could not pay for the most expensive purchase that the limits allow."""
    settings = context.settings
    names = {number: name for name, number in evm_chain_ids(settings).items()}
    if (name := SOLANA if is_solana(chain) else names.get(chain_id(chain) or 0)) is None:
        return []
    enough = min(settings.limits.per_transaction, settings.limits.daily)
    found = await holdings(context, await addresses_in_use(context), name)
    return [_about_wallet(context.name, held) for held in found if held.problem is None and held.dollars < enough]


def _about_wallet(agent: str, held: Holding) -> Notice:
    return Notice(
        topic=f"wallet:{agent}:{held.chain}",
        title="The wallet is running low",
        body=f"The wallet{_of(agent)} has {amount_text(held.dollars)} USD left on {held.label}. "
        "To add money, get its address from the console or from pairwarden wallet.",
    )


def _of(agent: str) -> str:
    return "" if agent == DEFAULT_AGENT else f" of {as_plain_text(agent)}"

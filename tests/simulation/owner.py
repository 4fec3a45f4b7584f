"""A person who steps in at any moment, through the code that the commands run, and follows our advice to the letter.

The owner is honest: "paid" and "unpaid" are what the wallet's history shows at that moment. The rest is ours to catch.
"""

import random
from contextlib import suppress
from decimal import Decimal

import anyio

from pairwarden.errors import PairwardenError
from pairwarden.owner import decisions, history, manual_resolution, pairings, refunds, transfers, wrong_dates
from pairwarden.wallet.withdrawals import records, sending
from pairwarden.wallet.withdrawals.plans import make_plan
from pairwarden.wallet.withdrawals.request import Request
from pairwarden_signing import EvmKey
from tests.simulation.last_word import LastWord
from tests.simulation.server import Terminal
from tests.simulation.wallet import ESCROW, SAVINGS, SOLANA_SAVINGS

SHARE_OF_SCHEDULES = 0.35
MOST_COMMANDS = 14
OWN_WALLET = "0x" + "ab" * 20

# Each command, and how often it is chosen beside the others.
COMMANDS = {
    "resolve": 5,
    "decline": 1,
    "approve": 1,
    "pay_by_hand": 2,
    "pay_from_wallet": 3,
    "withdraw": 4,
    "finish": 1,
    "cancel": 3,
    "resolve_withdrawal": 2,
    "use_wallet_app": 2,
    "refund": 1,
    "pause": 2,
    "restrict": 2,
    "reset": 0.5,
    "revoke": 0.5,
    "freeze": 1,
    "rotate_wallet": 1,
    "redate": 0,
    "cancel_again": 0,
}
_UNSEEN_BY_THE_WALLET = ("free", "device", "AgentPMT credits")


def has_owner(seed):
    return random.Random(f"owner {seed}").random() < SHARE_OF_SCHEDULES


class Owner:
    def __init__(self, world, seed):
        self._world, self._control = world, world.control
        self._random = random.Random(f"the owner's commands {seed}")
        self._amount = Decimal("7.01")  # of the withdrawal that is wanted now
        self._payee = SOLANA_SAVINGS if world.schedule.on_solana else SAVINGS
        self.paid_by_hand, self.ended, self.late = [], set(), Decimal(0)
        self.has_redated = False
        self.word = LastWord(world)

    async def step_in(self):
        """Runs beside the shoppers. A second terminal is often open."""
        async with anyio.create_task_group() as terminals:
            for number in range(MOST_COMMANDS):
                if number:
                    await anyio.sleep(self._random.choice((0.3, 2, 15)) * self._random.random())
                if self._world.weather.calm:
                    break
                [command] = self._random.choices(list(COMMANDS), list(COMMANDS.values()))
                terminals.start_soon(self.run, command)

    async def tidy_up(self):
        """Does what the status asks for, once all is calm."""
        for command in (
            "redate",
            "unfreeze",
            "reset",
            "resume",
            "cancel_again",
            "finish",
            self._random.choice(("pay_by_hand", "resolve", "cancel")),
        ):
            await self.run(command)

    async def withdrawals(self):
        return await self._world.store.read(
            lambda tx: [each for agent in self._world.stage.agents for each in records.newest(tx, agent, 99)]
        )

    async def run(self, command):
        ending = "killed"
        async with Terminal(self._world).opened() as runtime:
            try:
                ending = "done" if await getattr(self, f"_{command}")(runtime) else "nothing to do"
            except PairwardenError as refusal:
                ending = refusal.code
        self._world.note("owner", command, ending)
        if ending != "nothing to do":
            self._world.covered["the owner's commands"][f"{command}: {ending}"] += 1

    async def _any(self, runtime, fits):
        found = [each for each in (await history.purchases(runtime)).purchases if fits(each)]
        found.sort(key=lambda each: (each.created_at, each.intent.seller_id))
        return self._random.choice(found) if found else None

    async def _context(self, runtime):
        return (await runtime.agent(self._world.stage.agents[0])).context

    async def _resolve(self, runtime):
        world = self._world
        purchase = await self._any(
            runtime, lambda each: each.state in ("running", "unknown") or each.money == "presumed"
        )
        if purchase is None or (wish := world.wish_of(purchase.intent)).rail in _UNSEEN_BY_THE_WALLET:
            return False
        is_overtaken = purchase.failure and "backup was restored" in purchase.failure.message
        paid = bool(world.auditor.paid_for(wish)) and not is_overtaken  # which the simulation never pays
        if paid and (wish.copies > 1 or not purchase.committed):
            return False  # the history does not say which of them it was
        self.ended.add(purchase.id)
        return await manual_resolution.resolve(runtime, purchase.id, paid=paid)

    async def _decline(self, runtime):
        waiting = await manual_resolution.awaiting_payment(runtime, None)
        return [await manual_resolution.decline(runtime, purchase) for purchase in waiting]

    async def _approve(self, runtime):
        waiting = await decisions.waiting(runtime)
        if any(each.request["kind"] == "policy" for each in waiting):
            self.word.lift("stop", "denied")
        return [await decisions.decide(runtime, each.id, approve=True, by="owner") for each in waiting]

    async def _pay_by_hand(self, runtime):
        def asks(purchase):
            error = purchase.problem()
            return error and f"orders pay {purchase.id}" in error.next_step and purchase.money != "spent"

        purchase = await self._any(runtime, asks)
        if purchase is None or purchase.id in (each["for"] for each in self.paid_by_hand):
            return False
        reference = f"0x{self._random.getrandbits(256):064x}"
        entry = {"for": purchase.id, "seller": purchase.intent.seller_id, "amount": str(purchase.amount)}
        self.late += purchase.amount if purchase.finished else 0
        try:
            await manual_resolution.pay(runtime, purchase.id, reference)
        finally:  # a reference that is refused stands for a payment that was never made
            if self._world.auditor.has_logged("payment.reference", reference):
                self.paid_by_hand.append(entry)
        return True

    async def _pay_from_wallet(self, runtime):
        purchase = await self._any(runtime, lambda each: each.state == "waiting" and each.agreed.pay_to == ESCROW)
        return purchase and await manual_resolution.pay_from_wallet(runtime, purchase.id, "owner")

    async def _withdraw(self, runtime):
        """The same command again, until it has said "sent"."""
        context, request = await self._context(runtime), Request.read(str(self._amount), self._payee)
        withdrawal = await sending.interrupted(context, request)
        if withdrawal is None:
            plan = await make_plan(context, request)
            if request.amount != self._amount:  # the other terminal has said so meanwhile
                return False
            withdrawal = await sending.begin(context, plan, "owner")
        return await self._see_through(context, withdrawal)

    async def _finish(self, runtime):
        context = await self._context(runtime)
        await transfers.check_mined(runtime, None)
        for withdrawal in (unfinished := await runtime.store.read(lambda tx: records.unfinished(tx, None)))[::-1]:
            with suppress(PairwardenError):
                await self._see_through(context, withdrawal)
        return unfinished

    async def _see_through(self, context, withdrawal):
        withdrawal = await sending.finish(context, withdrawal)
        if withdrawal.state == "done" and withdrawal.amount == self._amount:
            self._amount += Decimal("0.01")
        await sending.mark_reported(context, withdrawal)
        return True

    async def _cancel(self, runtime):
        waiting = await transfers.waiting(runtime, None)
        return waiting and await transfers.cancel(runtime, self._random.choice(waiting).subject, "owner")

    async def _cancel_again(self, runtime):
        """A cancellation that was cut short waits for the same command, as the purchase's problem says."""
        begun = [each for each in await transfers.waiting(runtime, None) if each.replaced_by]
        return [await transfers.cancel(runtime, each.subject, "owner") for each in begun]

    async def _resolve_withdrawal(self, runtime):
        waiting = [each for each in await transfers.waiting(runtime, None) if each.purpose == "withdrawal"]
        if not waiting:
            return False
        if (paid := waiting[0].amount in self._world.wallet.withdrawn()) and waiting[0].amount == self._amount:
            self._amount += Decimal("0.01")
        return await transfers.resolve_withdrawal(runtime, waiting[0].subject, paid=paid)

    async def _redate(self, runtime):
        """Sets a clock right that is more than an hour fast."""
        if self._world.schedule.clock_error <= 3600:
            return False
        self._world.stage.clock.offset -= self._world.schedule.clock_error
        self.has_redated = True
        await wrong_dates.redate(runtime, "owner")
        return True

    async def _use_wallet_app(self, runtime):
        """Cancels or speeds up the transfer that waits first, with the same key in another program."""
        known = self._control.transactions()
        for sent in known:
            mined = sum("block" in other and other["from"] == sent["from"] for other in known)
            if sent["nonce"] == mined and sent["payee"]:
                same = (sent["payee"], str(Decimal(sent["units"]).scaleb(-6)))
                return self._control.send_from_wallet_app(sent["from"], *self._random.choice(((), same)))
        return False

    async def _refund(self, runtime):
        """Only asks. Whatever the market says, no money comes back."""
        purchase = await self._any(runtime, lambda each: each.state == "failed" and each.money == "spent")
        return purchase and await refunds.ask_market(runtime, purchase.id)

    async def _pairing(self, runtime):
        return await pairings.choose(runtime, None, self._world.stage.agents[0])

    async def _pause(self, runtime):
        pairing = await self._pairing(runtime)
        self.word.say("stop")
        with suppress(PairwardenError):  # it holds, though the market has not answered
            await pairings.set_paused(runtime, pairing, True)
        await anyio.sleep(10 * self._random.random())
        return await self._resume(runtime)

    async def _resume(self, runtime):
        pairing = await self._pairing(runtime)
        if is_paused := pairing.record.status == "paused":
            self.word.lift("stop")
            await pairings.set_paused(runtime, pairing, False)
        return is_paused

    async def _restrict(self, runtime):
        pairing, denied = await self._pairing(runtime), self._random.choice(self._world.schedule.wishes).name
        if self._random.random() < 0.5 or " " in denied:
            kind, value, changes = "most", Decimal("0.2"), {"per_transaction_limit": Decimal("0.2")}
        else:
            kind, value = "denied", denied
            changes = {"denied_service_ids": (denied, *pairing.policy.denied_service_ids)}
        self.word.say(kind, value)
        await pairings.set_policy(runtime, pairing, changes)
        return True

    async def _reset(self, runtime):
        pairing = await self._pairing(runtime)
        self.word.lift("denied", "most")
        await pairings.follow_settings(runtime, pairing)
        return True

    async def _revoke(self, runtime):
        """Confirms the open orders that it is offered."""
        pairing = await self._pairing(runtime)
        self.word.say("stop")
        try:
            await pairings.revoke(runtime, pairing)
        except PairwardenError as refused:
            still_open = await pairings.open_orders(runtime, pairing, refused)
            if not (offered := [each.id for each in still_open if each.can_be_confirmed]):
                raise
            self.word.say("stop")
            await pairings.confirm_and_revoke(runtime, pairing, offered)
        return True

    async def _freeze(self, runtime):
        await decisions.freeze(runtime, "owner")
        await anyio.sleep(10 * self._random.random())
        return await self._unfreeze(runtime)

    async def _unfreeze(self, runtime):
        return await decisions.unfreeze(runtime, "owner")

    async def _rotate_wallet(self, runtime):
        key = EvmKey.generate()
        self._world.add_wallet(key.address)
        await (await self._context(runtime)).keys.add("wallet", key, "generated")
        return True

"""When the one sender sends, waits, gives up and cancels, with a chain that shows just what a case needs."""

from dataclasses import replace
from types import SimpleNamespace

import anyio
import pytest

from pairwarden.errors import NeverSent, PairwardenError, ServiceRefusal, StoreUnavailable
from pairwarden.payments import cancellation, errors, records, sender, tracking
from pairwarden.payments.evm.transfer import SignedEvmTransfer
from pairwarden.payments.payment import MethodName, Purpose
from pairwarden.payments.status import Doubt, PaymentStatus, StatusCheck
from pairwarden.store.leases import LeaseLost
from pairwarden.store.transaction import Transaction
from tests.money.rules.evm import SENT
from tests.money.rules.support import DAY, NOW, at, payment, refusal

REFUSED = ServiceRefusal("UPSTREAM_UNAVAILABLE", "It refused.", details={"service_message": "no gas"})
SETTLED = PaymentStatus.SETTLED


@pytest.fixture
def chain(monkeypatch):
    """It shows `shown`, whose last entry stays, and answers a broadcast with `error`."""
    chain = SimpleNamespace(shown=[Doubt.UNSENT], why=None, error=None, broadcasts=[], checks=[])

    async def check(context, payment):
        chain.checks.append(anyio.current_time())
        return StatusCheck(chain.shown.pop(0) if chain.shown[1:] else chain.shown[0], why=chain.why)

    async def broadcast(signed, context):
        chain.broadcasts.append(signed.hash)
        if chain.error:
            raise chain.error

    async def sign_cancellation(signed, context):
        return replace(signed, hash=signed.hash + "cc", base_units=0)

    monkeypatch.setattr(tracking, "check", check)
    monkeypatch.setattr(SignedEvmTransfer, "broadcast", broadcast)
    monkeypatch.setattr(SignedEvmTransfer, "sign_cancellation", sign_cancellation)
    return chain


async def stored(context, status="submitted", **changes):
    made = await sender.sealed_into(context, payment(status, MethodName.EVM_TRANSFER, send_until=NOW + DAY), SENT)
    return await at(context, NOW, lambda tx: records.add(tx, replace(made, **changes)))


def reread(context, payment_id="pay_1"):
    return at(context, NOW, lambda tx: records.get(tx, payment_id))


async def timed(awaitable):
    began = anyio.current_time()
    return await awaitable, anyio.current_time() - began


@pytest.mark.parametrize(("nonce", "is_free"), [(0, True), (1, False), (None, True)])
async def test_a_nonce_that_was_taken_since_the_signing_is_not_stored_again(context, nonce, is_free):
    other = await stored(context, nonce=1)
    draft = sender.Draft(replace(other, id="pay_2", subject="buy_2", nonce=nonce), None)
    try:
        assert await at(context, NOW, draft.store) == await reread(context, "pay_2") and is_free
    except LeaseLost:
        assert not is_free


async def test_only_a_payment_with_a_nonce_locks_its_wallet(context, monkeypatch):
    transfer, locks = await stored(context), []
    monkeypatch.setattr(Transaction, "lock", lambda tx, name: locks.append(name))
    await at(context, NOW, lambda tx: records.lock_account(tx, payment("submitted")))
    await at(context, NOW, lambda tx: records.get_locked(tx, transfer))
    assert [name for name in locks if name.startswith("nonces:")] == [f"nonces:84532:{SENT.payer}"]


@pytest.mark.parametrize(
    ("method", "expires_at", "pause"),
    [(MethodName.EVM_TRANSFER, NOW + 100, 5), (MethodName.EVM_X402, None, 5), (MethodName.EVM_X402, NOW + 100, 161)],
)
async def test_a_payment_is_first_checked_soon_or_once_it_can_no_longer_be_cashed(context, method, expires_at, pause):
    made = await sender.sealed_into(context, payment("submitted", method, expires_at=expires_at), SENT)
    assert made.check_at == NOW + pause


@pytest.mark.parametrize(
    ("error", "counted", "why"),
    [(None, 1, None), (REFUSED, 1, "It refused. It said: no gas"), (NeverSent("RATE_LIMITED", "Busy."), 0, "Busy.")],
)
async def test_bytes_count_as_gone_unless_they_are_known_not_to_have_left(context, chain, error, counted, why):
    chain.error = error
    assert await sender.broadcast(context, await stored(context)) == why
    assert (await reread(context)).broadcasts == counted


async def test_bytes_that_never_left_are_uncounted_even_if_the_transfer_may_no_longer_be_sent(context, monkeypatch):
    transfer = await stored(context)

    async def broadcast(*_):
        await at(context, NOW, lambda tx: records.save(tx, transfer, replace(transfer, send_until=None)))
        raise NeverSent("UPSTREAM_UNAVAILABLE")

    monkeypatch.setattr(SignedEvmTransfer, "broadcast", broadcast)
    await sender.broadcast(context, transfer)
    assert (await reread(context)).broadcasts == 0


@pytest.mark.parametrize(
    ("changes", "by_owner", "why_not"),
    [
        ({"send_until": NOW}, False, None),
        ({"send_until": NOW - 1}, False, "too long ago"),
        ({"send_until": None}, False, "too long ago"),
        ({"send_until": None}, True, None),
        ({"send_until": None, "block": 7}, False, None),
        ({"status": "cancelled"}, True, "cancelling"),
    ],
)
async def test_a_transfer_is_sent_unasked_only_in_its_time_or_after_a_reorganisation(
    context, changes, by_owner, why_not
):
    transfer = await stored(context, **changes)
    try:
        await at(context, NOW, lambda tx: sender._require_sendable(tx, transfer, by_owner))
    except PairwardenError as error:
        assert why_not and why_not in error.message
    else:
        assert why_not is None


async def test_nothing_is_sent_in_the_owners_name_unless_that_is_said(context, chain):
    transfer = await stored(context, send_until=None)
    for send in (sender.broadcast, sender.broadcast_and_confirm):
        assert "too long ago" in (await refusal(send(context, transfer))).message
    assert (await sender.check_and_resend(context, transfer)).result is Doubt.UNSENT and not chain.broadcasts


@pytest.mark.parametrize(("earlier", "sent"), [(0, 1), (1, 0)])
async def test_the_node_is_asked_first_only_about_bytes_that_may_have_left(context, chain, earlier, sent):
    chain.shown = [SETTLED]
    found, seconds = await timed(sender.broadcast_and_confirm(context, await stored(context, broadcasts=earlier)))
    assert (found.result, len(chain.broadcasts), len(chain.checks), round(seconds)) == (SETTLED, sent, 1, 0)


@pytest.mark.parametrize(
    ("shown", "error", "why", "seconds"),
    [(Doubt.UNUSED, REFUSED, None, 121.75), (Doubt.UNSENT, REFUSED, "It refused. It said: no gas", 11.75)],
)
async def test_a_block_is_awaited_for_two_minutes_and_a_refusing_node_for_ten_seconds(
    context, chain, shown, error, why, seconds
):
    chain.shown, chain.error = [shown], error
    await anyio.sleep(60)  # the wait counts from the call, and not from the clock's start
    found, waited = await timed(sender.broadcast_and_confirm(context, await stored(context)))
    assert (found.result, found.why, waited) == (shown, why, pytest.approx(seconds, abs=0.2))


@pytest.mark.parametrize(
    ("changes", "shown", "error", "why"),
    [
        ({}, Doubt.UNUSED, REFUSED, False),
        ({}, Doubt.UNSENT, None, False),
        ({"block": 7}, Doubt.NO_ANSWER, REFUSED, False),
        ({}, Doubt.NO_ANSWER, REFUSED, "It refused. It said: no gas"),
        ({"block": 7}, Doubt.UNSENT, REFUSED, "It refused. It said: no gas"),
        ({"send_until": None, "problem": "No gas."}, Doubt.UNSENT, None, "No gas."),
    ],
)
async def test_nothing_is_signed_behind_a_transfer_that_no_node_takes(context, chain, changes, shown, error, why):
    chain.shown, chain.error = [shown], error
    earlier = await stored(context, **changes)
    method = SimpleNamespace(next_nonce=lambda: at(context, NOW, lambda _: 0))
    if why is False:
        assert await sender._next_nonce(context, method, earlier.account) == 1
    else:
        blocked, seconds = await timed(refusal(sender._next_nonce(context, method, earlier.account)))
        assert (blocked.code, blocked.details["service_message"]) == ("WALLET_BLOCKED", why)
        assert (round(seconds), len(chain.checks)) == (4, 5)


async def test_a_full_disk_is_not_reported_as_a_blocked_wallet(context, chain, monkeypatch):
    earlier = await stored(context)

    async def broadcast(*_):
        raise StoreUnavailable("The disk is full.")

    monkeypatch.setattr(sender, "broadcast", broadcast)
    assert isinstance(await refusal(sender._require_sent(context, earlier)), StoreUnavailable)


async def test_behind_a_cancelled_transfer_only_its_latest_cancellation_is_sent(context, chain):
    earlier = await stored(context)
    await cancellation.begin(context, earlier, "test")
    latest = await cancellation.begin(context, earlier, "test")
    await at(context, NOW, lambda tx: records.save(tx, latest, replace(latest, problem="No gas.")))
    assert (await refusal(sender._require_sent(context, earlier))).details["service_message"] == "No gas."

    await at(context, NOW, lambda tx: records.save(tx, latest, replace(latest, block=7)))
    await sender._require_sent(context, earlier)
    assert chain.broadcasts == ["0xabcccc"]


@pytest.mark.parametrize(("purpose", "can_finish"), [(Purpose.WITHDRAWAL, True), (Purpose.PURCHASE, False)])
def test_the_owner_is_offered_to_finish_only_a_withdrawal(purpose, can_finish):
    next_step = errors.wallet_blocked(payment("submitted", purpose=purpose), None).next_step
    assert ("wallet finish" in next_step) == can_finish and "wallet cancel buy_1" in next_step


@pytest.mark.parametrize(
    ("changes", "status"),
    [
        ({}, "cancelled"),
        ({"status": "presumed"}, "expired"),
        ({"broadcasts": 1}, "submitted"),
        ({"status": "settled"}, "settled"),
        ({"method": MethodName.EVM_X402}, "submitted"),
    ],
)
async def test_only_a_transfer_whose_bytes_never_left_ends_without_proof(context, changes, status):
    before = await stored(context, **changes)
    after = await at(context, NOW, lambda tx: cancellation.end_if_never_sent(tx, before))
    assert after.status == status and (after.nonce is None) == after.status.moved_nothing


@pytest.mark.parametrize("check_at", [NOW + DAY, None])
async def test_each_cancellation_moves_nothing_and_has_the_transfer_checked_at_once(context, chain, check_at):
    transfer = await stored(context, check_at=check_at, checks=9)
    made = [await cancellation.begin(context, transfer, "test") for _ in range(3)]
    after = await reread(context)

    assert [(each.number, each.amount, each.nonce) for each in made] == [(1, 0, 0), (2, 0, 0), (3, 0, 0)]
    assert (after.replaced_by, after.checks) == ("0xabcccccc", 0)
    assert after.check_at == (check_at and pytest.approx(context.clock(), abs=1))


async def test_a_cancellation_that_still_bids_enough_is_not_signed_again(context, chain, monkeypatch):
    transfer = await stored(context)
    made = [await cancellation.begin(context, transfer, "test") for _ in range(3)]
    monkeypatch.setattr(SignedEvmTransfer, "sign_cancellation", lambda *_: anyio.sleep(0))
    assert await cancellation.begin(context, transfer, "test") == made[-1]
    assert (await reread(context)).send_until is None


@pytest.mark.parametrize(
    ("method", "left", "shown", "seconds"),
    [
        (MethodName.SOLANA_X402, 6, Doubt.UNUSED, 6),
        (MethodName.SOLANA_X402, 999, Doubt.UNUSED, 102),
        (MethodName.SOLANA_X402, None, Doubt.UNUSED, 0),
        (MethodName.SOLANA_X402, 6, Doubt.NO_ANSWER, 0),
        (MethodName.EVM_X402, 6, Doubt.UNUSED, 0),
    ],
)
async def test_only_a_short_lived_payment_is_waited_out(context, chain, method, left, shown, seconds):
    chain.shown, waiting = [shown], payment("submitted", method, expires_at=left and NOW + left)
    found, waited = await timed(tracking.check_patiently(replace(context, clock=lambda: NOW), waiting))
    assert (found.result, waited) == (shown, pytest.approx(seconds, abs=0.1))

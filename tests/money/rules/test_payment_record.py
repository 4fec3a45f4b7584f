"""What the chain's word and the owner's do to a payment, and when it is checked next."""

import pytest

from pairwarden.errors import PairwardenError
from pairwarden.payments import manual_resolution
from pairwarden.payments.payment import MethodName
from pairwarden.payments.status import Doubt, ImpossibleTransition, PaymentStatus, StatusCheck, Witness
from tests.money.rules.support import DAY, NOW, payment

SETTLED, EXPIRED, FAILED = PaymentStatus.SETTLED, PaymentStatus.EXPIRED, PaymentStatus.FAILED


def signature(status, **changes):
    return payment(status, expires_at=NOW, check_at=NOW, **changes)


def transfer(status, **changes):
    return payment(status, MethodName.EVM_TRANSFER, nonce=0, check_at=NOW, **changes)


# The payment, what the chain shows, the seconds since it expired, its new status, and the pause until its next check.
CHECKS = [
    (signature("submitted"), Doubt.UNUSED, -300, "submitted", 5),
    (signature("submitted", checks=3), Doubt.UNUSED, -300, "submitted", 40),
    (signature("submitted", checks=9), Doubt.UNUSED, 0, "submitted", 61),
    (signature("submitted", checks=9), Doubt.NO_NODE, 60, "submitted", 1),
    (signature("submitted"), Doubt.NO_NODE, 61, "presumed", None),
    (signature("submitted", checks=30), Doubt.NOT_FINAL, 61, "submitted", 3600),
    (signature("submitted", checks=30), Doubt.NO_ANSWER, DAY, "submitted", 1),
    (signature("submitted", checks=30), Doubt.NO_ANSWER, DAY + 1, "presumed", 5),
    (signature("presumed", checks=29), Doubt.NO_PROOF, 2 * DAY, "presumed", 3600),
    (signature("presumed", checks=30), Doubt.NO_PROOF, 2 * DAY, "presumed", None),
    (signature("presumed"), EXPIRED, DAY, "expired", None),
    (signature("presumed"), SETTLED, DAY, "settled", None),
    (signature("settled"), Doubt.UNUSED, 100, "settled", 5),
    (signature("settled"), Doubt.NO_NODE, 100, "settled", None),
    (signature("settled"), EXPIRED, 100, "expired", None),
    (signature("refunded"), EXPIRED, 100, "refunded", None),
    (transfer("submitted", checks=30), Doubt.NO_NODE, 99 * DAY, "submitted", 3600),
    (transfer("submitted"), FAILED, 0, "failed", None),
    (transfer("settled", checks=4), Doubt.UNSENT, 0, "submitted", 5),
    (transfer("settled"), Doubt.NOT_FINAL, 0, "submitted", 5),
    (transfer("settled"), Doubt.NO_ANSWER, 0, "settled", 5),
]


@pytest.mark.parametrize(("before", "shown", "later", "status", "pause"), CHECKS)
def test_what_a_check_does(before, shown, later, status, pause):
    after = before.after_check(StatusCheck(shown), NOW + later)
    assert (after.status, after.check_at) == (status, pause and NOW + later + pause)
    assert after.checks <= 30 and (after.status is before.status or after.witness in (Witness.CHAIN, Witness.CLOCK))


@pytest.mark.parametrize(("status", "pause"), [("submitted", 5), ("settled", 40)])
def test_a_settled_transfer_is_checked_at_growing_pauses_until_it_is_final(status, pause):
    after = transfer(status, checks=3).after_check(StatusCheck(SETTLED, "0xab", 7, is_final=False), NOW)
    assert (after.check_at, after.block, after.transaction, after.amount_taken) == (NOW + pause, 7, "0xab", 1)


def test_a_check_fills_in_what_was_sealed_and_keeps_why_the_node_refused_the_bytes():
    found = StatusCheck(Doubt.UNSENT, "0xab", payer="0xcd", replaced_by="0xef")
    after = transfer("submitted", problem="No gas.").after_check(found, NOW)
    assert (after.transaction, after.payer, after.replaced_by, after.problem) == ("0xab", "0xcd", "0xef", "No gas.")
    after = after.after_check(StatusCheck(Doubt.UNUSED, "0x00", payer="0x00"), NOW)
    assert (after.transaction, after.payer, after.replaced_by, after.problem) == ("0xab", "0xcd", "0xef", None)


def test_a_refund_keeps_both_transactions_and_what_has_ended_stays_so():
    refunded = signature("settled", transaction="0xpaid").moved(PaymentStatus.REFUNDED, Witness.OWNER, "0xback")
    assert (refunded.transaction, refunded.refund_transaction, refunded.check_at) == ("0xpaid", "0xback", None)
    with pytest.raises(ImpossibleTransition, match="refunded cannot become settled"):
        refunded.moved(SETTLED, Witness.OWNER)


ON_SOLANA = payment("submitted", MethodName.SOLANA_TRANSFER, expires_at=NOW)

# The payment, what the chain shows, the seconds since it expired, and what "unpaid" and "paid" then lead to.
WORDS = [
    (signature("submitted"), Doubt.NO_NODE, -1, "still cash", "settled"),
    (signature("submitted"), Doubt.NO_NODE, 0, "expired", "settled"),
    (signature("presumed"), Doubt.NO_NODE, DAY, "expired", "settled"),
    (signature("submitted"), Doubt.UNUSED, 0, "final blocks show", "settled"),
    (signature("submitted"), Doubt.NOT_FINAL, 99, "not final", "settled"),
    (signature("submitted"), Doubt.NO_ANSWER, 99, "cannot be asked", "settled"),
    (signature("submitted"), Doubt.NO_PROOF, 99, "expired", "settled"),
    (signature("submitted"), SETTLED, 0, "was paid", "settled"),
    (signature("submitted"), EXPIRED, 99, "expired", "was not paid"),
    (transfer("submitted"), Doubt.UNUSED, 0, "waits to be mined", "has not gone through"),
    (transfer("submitted"), Doubt.UNSENT, 0, "another may", "has not gone through"),
    (transfer("submitted"), Doubt.NO_ANSWER, 0, "may be waiting", "settled"),
    (transfer("submitted"), Doubt.NO_NODE, 0, "Set rpc_url", "settled"),
    (transfer("submitted"), Doubt.NO_PROOF, 0, "replaced", "settled"),
    (ON_SOLANA, Doubt.UNSENT, 0, "another may", "has not gone through"),
    (ON_SOLANA, Doubt.NO_NODE, 0, "expired", "settled"),
    (payment("submitted", MethodName.CREDITS), Doubt.NO_NODE, 0, "failed", "settled"),
]


@pytest.mark.parametrize(("before", "shown", "later", "if_unpaid", "if_paid"), WORDS)
def test_the_owners_word_counts_only_where_no_proof_can_be_had(before, shown, later, if_unpaid, if_paid):
    for word, expected in ((manual_resolution.as_unpaid, if_unpaid), (manual_resolution.as_paid, if_paid)):
        try:
            after = word(before, StatusCheck(shown), NOW + later)
        except PairwardenError as error:
            assert " " in expected and expected in error.message + error.next_step
        else:
            assert (after.status, after.witness) == (expected, "owner" if isinstance(shown, Doubt) else "chain")
            is_still_checked = after.status is SETTLED and shown in (Doubt.UNUSED, Doubt.NOT_FINAL, Doubt.NO_ANSWER)
            assert (after.check_at is not None) == is_still_checked


def test_each_check_lengthens_the_next_pause_by_one_step():
    assert signature("submitted", checks=3).after_check(StatusCheck(Doubt.UNUSED), NOW).checks == 4


@pytest.mark.parametrize(("shown", "transaction"), [(SETTLED, "0xnamed"), (EXPIRED, None)])
def test_the_transaction_that_a_seller_named_is_kept_only_for_a_payment_that_settled(shown, transaction):
    assert signature("submitted", transaction="0xnamed").after_check(StatusCheck(shown), NOW).transaction == transaction


@pytest.mark.parametrize(("status", "check_at"), [(PaymentStatus.PRESUMED, NOW), (EXPIRED, None)])
def test_a_payment_is_checked_until_it_has_moved_nothing(status, check_at):
    assert signature("submitted").moved(status, Witness.CLOCK).check_at == check_at


@pytest.mark.parametrize(
    ("before", "check", "later", "told"),
    [
        (signature("submitted"), StatusCheck(Doubt.NO_ANSWER, why="It is down."), 99, "just now. It is down. Try"),
        (signature("submitted"), StatusCheck(Doubt.UNUSED), -1, "until 2033-05-18T03:33:20Z. Resolve"),
        (transfer("submitted"), StatusCheck(Doubt.UNUSED), 0, "twice. To end it, run"),
    ],
)
def test_a_refused_word_tells_the_owner_why_and_what_to_do(before, check, later, told):
    with pytest.raises(PairwardenError) as refused:
        manual_resolution.as_unpaid(before, check, NOW + later)
    assert told in f"{refused.value.message} {refused.value.next_step}"

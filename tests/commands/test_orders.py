"""Purchases, and the approvals that they wait for."""

import time

from tests.commands.history import DAY, HELD, SPENT, call, open_home
from tests.commands.inventory import runs


def last_payment(owner):
    payment = owner.control.payments()[-1]
    return payment["kind"], payment["amount"]


@runs("orders list")
def test_orders_of_every_kind_are_listed(owner, known):
    listed = owner.run("orders", "--limit", "50")
    assert all(each in listed for each in (known.old_order, known.paid_on_solana, known.picture, known.uncashed_call))
    assert all(state in listed for state in ("delivered", "in escrow", "you must pay", "unclear"))


@runs("orders show")
def test_a_call_is_shown_with_its_timeline(owner, known):
    shown = owner.run("orders", "show", known.unanswered_call)
    assert "Paid 4.00 USD, confirmed by the chain" in shown and f"orders resolve {known.unanswered_call}" in shown


@runs("orders resolve")
def test_an_undelivered_order_is_settled_at_the_prompt(owner, known):
    screen = owner.at_terminal("orders", "resolve", known.undelivered_order, typed="paid\n")
    assert "Which is it?" in screen and "Settled: 0.10 USDC paid" in screen
    assert known.undelivered_order not in owner.in_process.command("orders", "--unfinished")
    assert owner.budget() == (SPENT, HELD)


@runs("orders pay")
def test_escrow_is_paid_from_the_wallet(owner, known):
    owner.in_process.command("wallet", "finish")
    assert "Delivered: 2.50 USDC paid" in owner.run("orders", "pay", known.awaits_escrow, "--from-wallet", "--yes")
    assert last_payment(owner) == ("transfer", "2.5") and owner.control.payments()[-1]["payee"] == known.escrow_address
    assert owner.budget() == ("9.64", "3.05")


@runs("orders decline")
def test_unpaid_orders_are_declined(owner, known):
    printed = owner.run("orders", "decline", "--yes")
    assert known.awaits_escrow in printed and known.awaits_card in printed and "5.50 USD is free again" in printed
    assert owner.budget() == (SPENT, "0.05")


@runs("orders save")
def test_a_result_file_is_saved(owner, known):
    assert f"Saved {len(known.picture_bytes):,} bytes" in owner.run("orders", "save", known.picture)
    [saved] = owner.folder.glob("*.png")
    assert saved.read_bytes() == known.picture_bytes


@runs("orders redate")
def test_a_purchase_from_next_year_is_dated_today(owner):
    next_year = open_home(owner.folder, time.time() + 365 * DAY)
    ahead = next_year.as_agent(lambda model: model.ok("call_capability", **call("studio", "GET /rate")), resumes=False)
    next_year.close()

    printed = owner.run("orders", "redate", "--yes")

    assert ahead["call_id"] in printed and "Corrected." in printed
    assert "No purchase is dated in the future" in owner.in_process.command("orders", "redate")


@runs("orders release")
def test_escrow_is_released(owner, known):
    assert "Released." in owner.run("orders", "release", known.in_escrow, "--yes")
    assert last_payment(owner) == ("release", "2.5")


@runs("orders refund")
def test_escrow_is_refunded(owner, known):
    assert "The chain confirms it" in owner.run("orders", "refund", known.in_escrow, "--yes")
    assert last_payment(owner) == ("refund", "2.5") and owner.budget() == ("4.64", HELD)


@runs("approvals")
def test_what_waits_is_listed(owner, known):
    listed = owner.run("approvals")
    assert f"approve {known.approval}" in listed and "Depot doors and sensors" in listed


@runs("approve")
def test_an_approval_at_the_prompt_opens_the_door(owner, known):
    screen = owner.at_terminal("approve", known.approval, typed="y\n")
    assert "door-front" in screen and "Approved." in screen
    owner.as_agent(lambda model: model.ok("place_order", **known.door_order))
    assert [action["deviceId"] for action in owner.control.actions()] == ["door-front"]


@runs("deny")
def test_a_denial_keeps_it_shut(owner, known):
    assert "Denied." in owner.run("deny", known.approval, "--yes")
    owner.as_agent(lambda model: model.refused("APPROVAL_DENIED", "place_order", **known.door_order))

"""The wallet, the limits, the statement and the freeze."""

import csv
from decimal import Decimal

from tests.commands.history import HELD, SPENT
from tests.commands.inventory import runs
from tests.support.withdrawals import SAVINGS


def withdrawn(owner):
    return [each["amount"] for each in owner.control.payments() if each["payee"] == SAVINGS]


def state_of(owner, withdrawal):
    listed = owner.in_process.json("wallet")["withdrawals"]
    return next(each["state"] for each in listed if each["withdrawal_id"] == withdrawal)


@runs("status")
def test_status_names_all_that_needs_the_owner(owner, known):
    shown = owner.run("status")
    assert f"{SPENT} USD" in shown and f"{HELD} USD" in shown
    assert all(each in shown for each in (known.approval, known.unsent_withdrawal, known.awaits_card))


@runs("wallet list")
def test_the_wallet_shows_both_chains(owner, known):
    shown = owner.run("wallet")
    assert known.wallet in shown and f"{owner.control.balance(known.wallet)} USDC" in shown
    assert "99.98 USDC" in shown and known.unsent_withdrawal in shown


@runs("wallet withdraw")
def test_a_withdrawal_is_confirmed_at_the_prompt(owner):
    owner.in_process.command("wallet", "finish")
    screen = owner.at_terminal("wallet", "withdraw", "2", "--to", SAVINGS, typed="y\n")
    assert "Send it?" in screen and "Sent 2.00 USDC on base-sepolia" in screen
    assert withdrawn(owner) == ["1", "3", "2"]


@runs("wallet finish")
def test_an_unsent_withdrawal_is_finished(owner):
    assert "Sent 3.00 USDC" in owner.run("wallet", "finish")
    assert withdrawn(owner) == ["1", "3"]


@runs("wallet cancel")
def test_an_unsent_withdrawal_is_cancelled(owner, known):
    assert "Cancelled." in owner.run("wallet", "cancel", known.unsent_withdrawal, "--yes")
    assert (withdrawn(owner), state_of(owner, known.unsent_withdrawal)) == (["1"], "failed")


@runs("wallet resolve")
def test_a_withdrawal_that_the_node_cannot_show_is_settled(owner, known):
    owner.control.send_from_wallet_app(known.wallet)
    owner.control.advance_clock(600)
    owner.control.prune_chain()
    assert "Settled." in owner.run("wallet", "resolve", known.unsent_withdrawal, "--unpaid", "--yes")
    assert (withdrawn(owner), state_of(owner, known.unsent_withdrawal)) == (["1"], "failed")


@runs("limits list")
def test_limits_show_what_is_left(owner):
    assert f"Daily {30 - Decimal(SPENT) - Decimal(HELD)} 30.00 {SPENT} {HELD}" in " ".join(owner.run("limits").split())


@runs("limits set")
def test_a_lower_limit_holds(owner):
    assert "30.00 USD -> 12.00 USD" in owner.run("limits", "set", "--daily", "12")
    assert owner.agent_buys() == "AGENT_DAILY_LIMIT_EXCEEDED"


@runs("statement")
def test_the_statement_has_every_payment(owner, known):
    rows = list(csv.DictReader(owner.run("statement", "--csv").splitlines()))
    assert sum(Decimal(row["amount"]) for row in rows) == Decimal(SPENT) + Decimal("0.01")
    assert {known.old_order, known.paid_by_transfer, known.paid_on_solana} <= {row["purchase_id"] for row in rows}


@runs("freeze", "unfreeze")
def test_a_freeze_stops_buying_until_it_is_lifted(owner):
    assert "Frozen." in owner.run("freeze")
    assert owner.agent_buys() == "FROZEN"
    assert "The freeze is lifted" in owner.run("unfreeze")
    assert owner.agent_buys() == "ok"

"""What a limit allows at its very edge, and how it refuses."""

from decimal import Decimal
from functools import partial

import pytest

from pairwarden.budget import ledger, money, overall, refusals, rules
from pairwarden.budget.allowance import Allowance
from pairwarden.budget.limits import Limit, owner_limits
from pairwarden.budget.policy import NOTHING, UNRESTRICTED, Policy, policy_of
from pairwarden.budget.refusals import Budget, Price
from pairwarden.errors import PairwardenError
from pairwarden.purchases import admission
from pairwarden.settings.model import Settings
from pairwarden.store import overall_bound
from tests.money.rules.support import DAY, NOW, at, intent, refusal

OWN = ledger.agent_scope("default")
TWO_DOLLARS = Price(Decimal(2), "USDC", Decimal(1))


def limit(enforced_by="owner", **options):
    return Limit(UNRESTRICTED, OWN, enforced_by, **options)


@pytest.mark.parametrize(
    ("broken", "whose", "advice"),
    [
        (limit(), "the owner's limit for one purchase is", "`pairwarden limits set --per"),
        (limit(seller_id="shop"), "the owner's limit for one purchase from this", "limits set --seller shop --per"),
        (limit(seller_id="a; b"), "the owner's", "limits set --seller ID --per"),
        (limit(agent="van"), "the operator's", "`pairwarden agents set van --per"),
        (limit(agent="van", seller_id="shop"), "the operator's", "limits set --agent van --seller shop --per"),
        (limit("pairing"), "the pairing's", "update_pairing"),
    ],
)
def test_a_refusal_names_whose_limit_it_is_and_the_command_that_changes_it(broken, whose, advice):
    error = refusals.too_expensive(broken, Decimal(1), TWO_DOLLARS, None)
    assert whose in error.message and advice in error.next_step


@pytest.mark.parametrize(("most", "retry", "advice"), [(2, "later", "or wait for"), (1, "after_change", "or ask")])
def test_waiting_is_advised_only_for_a_price_that_the_budget_can_ever_hold(most, retry, advice):
    budget = Budget(limit(seller_id="shop"), "daily", Decimal(most), Decimal(0), Decimal(1))
    error = refusals.budget_short(budget, TWO_DOLLARS, None)
    assert error.retry == retry and advice in error.next_step and "for this seller" in error.message


def test_a_list_says_which_way_it_rules_something_out():
    assert "is on the" in refusals.service_ruled_out(limit(), "denied_skill_keys", "a", "b").message
    assert "is not on the" in refusals.service_ruled_out(limit(), "allowed_skill_keys", "a", "b").message
    named, unnamed = (refusals.payee_ruled_out(limit(), address) for address in ("0xab", None))
    assert "address is not on" in named.message and named.next_step.endswith("to add details.payee.")
    assert "names no address" in unnamed.message and unnamed.next_step == "Choose another seller."


async def test_spending_ends_at_its_very_moment(context):
    ending = Limit(policy_of(None, Decimal(5)), OWN, "owner", purchases_per_hour=3, until=NOW)

    def summary(tx):
        return Allowance(tx, [ending]).summary(ending)

    before, after = await at(context, NOW - 1, summary), await at(context, NOW, summary)
    error = await refusal(at(context, NOW, lambda tx: rules.check_price(Allowance(tx, [ending]), Decimal(1), "USD")))
    assert (before["remaining"], after["remaining"], error.details["remaining"]) == ("5", "0", "0")
    assert (before["purchases_per_hour"], before["daily"]) == (3, "5")


@pytest.mark.parametrize(("per_hour", "retry", "seconds"), [(1, "later", 3000), (0, "after_owner", None)])
async def test_a_full_hour_says_when_it_has_room(context, per_hour, retry, seconds):
    await at(context, NOW - 600, lambda tx: ledger.hold(tx, "buy_0", [OWN], Decimal(1)))
    hourly = [limit(purchases_per_hour=per_hour)]
    error = await refusal(at(context, NOW, lambda tx: rules.check_price(Allowance(tx, hourly), Decimal(1), "USD")))
    assert (error.retry, error.details.get("retry_after_seconds"), error.details["remaining"]) == (retry, seconds, "0")
    assert await at(context, NOW, lambda tx: ledger.next_purchase_at(tx, OWN, 2)) == NOW


def test_a_payee_is_allowed_only_if_it_is_listed():
    limits = [limit(allowed_payees=("0xAB",))]
    rules.check_payee(limits, "0xab")
    for address in ("0xcd", None):
        with pytest.raises(PairwardenError) as refused:
            rules.check_payee(limits, address)
        assert refused.value.code == "AGENT_POLICY_DENIED"


async def test_a_fleet_agents_seller_budget_is_its_own(context):
    settings = Settings(limits={"sellers": {"shop": {"daily": "3"}}})
    own = Limit(UNRESTRICTED, ledger.agent_scope("van"), "owner", agent="van")
    await at(context, NOW, lambda tx: ledger.hold(tx, "buy_0", [ledger.seller_scope("van", "shop")], Decimal(1)))
    assert await at(context, NOW, lambda tx: Allowance(tx, [own, limit()]).for_seller(settings, "shop").most) == 2


async def test_the_bound_on_what_all_agents_use_starts_exact_and_grows_with_each_hold(context):
    limits = [Limit(policy_of(None, Decimal(10)), ledger.OVERALL, "operator")]

    async def bound_after(purchase_id, amount):
        def hold(tx):
            ledger.hold(tx, purchase_id, [OWN], Decimal(amount), is_checked=True)
            overall.keep_within(tx, limits, Decimal(amount))

        await at(context, NOW, hold)
        return await at(context, NOW, lambda tx: (units := overall_bound.fresh(tx)) and money.from_ledger_units(units))

    await at(context, NOW - DAY + 1, lambda tx: (ledger.hold(tx, "old", [OWN], Decimal(2)), ledger.spend(tx, "old")))
    assert [await bound_after("a", 0), await bound_after("b", 1)] == [None, 3]
    await at(context, NOW, lambda tx: ledger.release(tx, "b"))
    assert [await bound_after("c", 7), await bound_after("d", 1)] == [10, 10]  # past the limit, it is summed afresh


@pytest.mark.parametrize(
    ("ours", "theirs", "both"),
    [("ab", "bc", "b"), ("a", "", "a"), ("", "b", "b"), ("a", "b", [NOTHING])],
)
def test_two_allow_lists_leave_what_both_allow(ours, theirs, both):
    other = Policy(allowed_skill_keys=list(theirs), daily_spend_limit=1)
    policy = Policy(allowed_skill_keys=list(ours)).within(other)
    assert policy.allowed_skill_keys == tuple(both)
    assert policy.rule_against(both[0], "any") is None and policy.rule_against("z", "any") == "allowed_skill_keys"


def test_another_currency_allows_nothing_and_leaving_one_loosens():
    assert Policy(daily_spend_limit=5).within(Policy(daily_spend_limit=9, currency="EUR")).daily_spend_limit == 0
    assert Policy().loosens(Policy(currency="USD")) == ["currency"]


def test_a_token_is_found_by_its_symbol_on_its_own_chain_alone():
    settings = Settings(tokens={"HOUSE": {"chain": "base", "address": "0x" + "11" * 20, "decimals": 6}})
    assert money.find_token(settings, "peaq", None, "usdt").address.startswith("0xf4d9")
    assert money.find_solana_token("solana", None, "usdt").address.startswith("Es9v")
    assert money.require_dollars(settings, "house", "base", None) == "HOUSE"
    assert money.require_dollars(settings, "USDC", "solana", money.SOLANA_TOKENS[1].address) == "USDT"
    for find in (lambda: money.find_token(settings, "base", None, "X"), lambda: money.find_solana_token("solana", "X")):
        with pytest.raises(PairwardenError) as caught:
            find()
        assert caught.value.details["token"] == "X"
    with pytest.raises(PairwardenError, match="cannot value"):
        money.require_dollars(settings, "EUR", None, None)


def of_owner(**limits):
    return owner_limits("default", Settings(limits={"per_transaction": "5", "daily": "10"} | limits), "shop")


def spend(context, amount, now=NOW, scopes=(OWN,)):
    name = f"buy_{amount}_{now}"
    return at(context, now, lambda tx: (ledger.hold(tx, name, scopes, Decimal(amount)), ledger.spend(tx, name)))


@pytest.mark.parametrize(
    ("limits", "spent", "price", "rule", "remaining"),
    [
        ({"monthly": "4"}, 0, 5, "monthly_spend_limit", "4"),
        ({"monthly": "4"}, 3, 2, "monthly_spend_limit", "1"),
        ({"daily": "4", "monthly": "3"}, 0, 4, "monthly_spend_limit", "3"),
        ({"daily": "5", "purchases_per_hour": 0}, 0, 5, "purchases_per_hour", "0"),
        ({"sellers": {"shop": {"monthly": "1"}}}, 0, 2, "monthly_spend_limit", "1"),
        ({"sellers": {"shop": {"per_transaction": "1", "daily": "20"}}}, 0, 2, "per_transaction_limit", "10"),
        ({"until": "2030-01-01T00:00:00Z"}, 0, 1, "until", "0"),
        ({"until": "2040-01-01T00:00:00Z"}, 0, 6, "per_transaction_limit", "10"),
    ],
)
async def test_the_limit_that_a_price_breaks_is_the_one_named(context, limits, spent, price, rule, remaining):
    await spend(context, spent, NOW - 29 * DAY)
    error = await refusal(
        at(context, NOW, lambda tx: rules.check_price(Allowance(tx, of_owner(**limits)), Decimal(price), "USD"))
    )
    assert (error.details["rule"], error.details["remaining"]) == (rule, remaining)


async def test_the_advice_on_a_price_is_by_the_agents_own_limits_and_never_shows_what_others_spent(context):
    limits = of_owner(overall_daily="2")
    error = await refusal(at(context, NOW, lambda tx: rules.check_price(Allowance(tx, limits), Decimal(6), "USD")))
    assert "at most 5 USD" in error.next_step


@pytest.mark.parametrize(("bound", "used"), [(None, 1), (4, 4), (6, 1)])
async def test_the_bound_stands_in_for_the_exact_use_only_while_any_purchase_fits_above_it(context, bound, used):
    limits = of_owner(overall_daily="10")
    if bound:
        await spend(context, bound)
        await at(context, NOW, lambda tx: overall.keep_within(tx, limits, Decimal(1)))
        await at(context, NOW, lambda tx: ledger.refund(tx, f"buy_{bound}_{NOW}"))
    await at(context, NOW, lambda tx: ledger.hold(tx, "buy_1", [OWN], Decimal(1), is_checked=True))

    budgets = await at(context, NOW, lambda tx: Allowance(tx, limits).budgets())
    assert [budget.spent + budget.held for budget in budgets] == [1, used]
    await at(context, NOW, lambda tx: ledger.hold(tx, "unchecked", [OWN], Decimal(1)))
    assert await at(context, NOW, overall_bound.fresh) is None


@pytest.mark.parametrize(
    ("changes", "price", "answer"),
    [
        ({"payee": "0xcd"}, 1, "AGENT_POLICY_DENIED"),
        ({"payee": "0xcd"}, 0, 0),
        ({"skill_key": "banned"}, 0, "AGENT_POLICY_DENIED"),
        ({"max_price": 1}, 1, 1),
        ({}, None, 0),
    ],
)
async def test_what_is_held_for_a_price(context, changes, price, answer):
    limits = of_owner(per_transaction="1", allowed_payees=["0x" + "ab" * 20], denied_skill_keys=["banned"])

    def held(tx):
        try:
            return admission.affordable_amount(Allowance(tx, limits), intent(**changes), price and Decimal(price))
        except PairwardenError as error:
            return error.code

    assert await at(context, NOW, held) == answer


async def test_the_threshold_itself_needs_no_approval(rig, context):
    rig.configure(limits={"approval_above": "1"})
    assert [bool(admission.approval_reason(context, intent(), Decimal(price))) for price in (1, 2)] == [False, True]


async def test_a_limit_with_no_budget_still_shows_what_was_spent(context):
    await spend(context, 3)
    assert (await at(context, NOW, lambda tx: Allowance(tx, [limit()]).summary(limit())))["spent"] == "3"
    assert [len(owner_limits("default", Settings(), seller)) for seller in (None, "shop")] == [2, 3]


async def test_a_pairings_refusal_gives_what_the_pairing_has_left(context):
    limits = [*of_owner(), Limit(policy_of(Decimal(1), Decimal(20)), ledger.machine_scope("default", "van"), "pairing")]
    error = await refusal(at(context, NOW, lambda tx: rules.check_price(Allowance(tx, limits), Decimal(2), "USD")))
    assert (error.details["enforced_by"], error.details["remaining"]) == ("pairing", "20")


async def test_a_summary_lists_the_allowed_payees_and_a_month_and_an_end(context):
    await spend(context, 3, NOW - 2 * DAY)
    full = limit(allowed_payees=("0xab",), monthly=Decimal(9), until=NOW + 1)
    summary = await at(context, NOW, lambda tx: Allowance(tx, [full]).summary(full))
    assert (summary["allowed_payees"], summary["spent_in_month"], summary["remaining"]) == (["0xab"], "3", "6")
    assert summary["until"] == "2033-05-18T03:33:21Z"


@pytest.mark.parametrize(("daily", "passes"), [(money.from_ledger_units(1), True), (Decimal(0), False)])
async def test_an_unknown_price_needs_only_the_smallest_amount_to_be_left(context, daily, passes):
    try:
        limits = [Limit(policy_of(None, daily), OWN, "owner")]
        await at(context, NOW, lambda tx: rules.check_unknown_price(Allowance(tx, limits)))
    except PairwardenError as error:
        assert not passes and "requested" not in error.details
    else:
        assert passes


@pytest.mark.parametrize("ended", [limit(until=NOW), limit(purchases_per_hour=0)])
async def test_nothing_can_be_bought_after_the_end_or_in_a_full_hour(context, ended):
    assert await at(context, NOW, lambda tx: Allowance(tx, [ended]).most) == 0


async def test_what_is_free_takes_no_place_in_the_hour(context):
    await at(context, NOW, lambda tx: ledger.hold(tx, "buy_0", [OWN], Decimal(0)))
    assert await at(context, NOW, lambda tx: ledger.is_empty(tx, OWN))


async def test_an_admitted_hold_moves_the_overall_bound_by_its_growth_and_any_other_ends_it(context):
    limits = [limit(), Limit(policy_of(None, Decimal(10)), ledger.OVERALL, "operator")]
    await at(context, NOW, lambda tx: admission.hold(tx, limits, "buy_0", Decimal(3), Decimal(0)))
    await at(context, NOW, lambda tx: ledger.release(tx, "buy_0"))
    for amount, held in ((1, 0), (2, 1)):
        await at(context, NOW, partial(admission.hold, limits=limits, purchase_id="buy_1", amount=amount, held=held))
    assert money.from_ledger_units(await at(context, NOW, overall_bound.fresh)) == 5
    await at(context, NOW, lambda tx: ledger.hold(tx, "late", [OWN], Decimal(1)))
    assert await at(context, NOW, overall_bound.fresh) is None

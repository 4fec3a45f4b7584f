"""`Policy.loosens` and `Policy.within` against a plain model: the set of purchases that a policy permits."""

import itertools
from decimal import Decimal

from hypothesis import given, settings
from hypothesis import strategies as st

from pairwarden.budget.policy import Policy

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=300)

NAMES = ["a", "b", "c"]
SERVICES = list(itertools.product([*NAMES, "unlisted"], repeat=2))
PURCHASES = [(*service, price, spent) for service in SERVICES for price in range(5) for spent in range(5)]

amounts = st.none() | st.integers(0, 3).map(Decimal)
names = st.lists(st.sampled_from(NAMES), max_size=3)
FIELDS = {
    "per_transaction_limit": amounts,
    "daily_spend_limit": amounts,
    "allowed_skill_keys": names,
    "denied_skill_keys": names,
    "allowed_service_ids": names,
    "denied_service_ids": names,
}
policies = st.builds(Policy, currency=st.just("USD"), **FIELDS)


def permitted(policy):
    def passes(name, allowed, denied):
        return name not in denied and (not allowed or name in allowed)

    def fits(amount, limit):
        return limit is None or amount <= limit

    return {
        (skill, service, price, spent)
        for skill, service, price, spent in PURCHASES
        if passes(skill, policy.allowed_skill_keys, policy.denied_skill_keys)
        and passes(service, policy.allowed_service_ids, policy.denied_service_ids)
        and fits(price, policy.per_transaction_limit)
        and fits(spent + price, policy.daily_spend_limit)
    }


@seeded
@given(policies, policies)
def test_within_permits_exactly_what_both_permit_and_loosens_neither(first, second):
    both = first.within(second)
    assert permitted(both) == permitted(first) & permitted(second)
    assert both.loosens(first) == both.loosens(second) == []


@seeded
@given(policies, st.fixed_dictionaries({}, optional=FIELDS))
def test_a_change_that_permits_anything_new_is_a_loosening(old, changes):
    new = old.changed(changes)
    assert new.loosens(old) or permitted(new) <= permitted(old)


@seeded
@given(st.sampled_from(sorted(FIELDS)), st.data())
def test_one_field_alone_loosens_exactly_when_it_permits_something_new(field, data):
    old, new = (Policy(**{field: data.draw(FIELDS[field])}) for _ in range(2))
    assert new.loosens(old) == ([field] if permitted(new) - permitted(old) else [])


@seeded
@given(policies)
def test_the_rule_against_a_service_agrees_with_the_model(policy):
    passing = {(skill, service) for skill, service, *_ in permitted(policy)}
    assert {service for service in SERVICES if policy.rule_against(*service) is None} == passing


@seeded
@given(policies, policies, st.sampled_from(["EUR", "BTC"]))
def test_another_currency_is_a_loosening_and_its_amounts_buy_nothing(ours, theirs, currency):
    theirs = theirs.changed({"currency": currency})
    assert "currency" in theirs.loosens(ours)
    assert all(price == 0 for _, _, price, _ in permitted(ours.within(theirs)))


@seeded
@given(policies, policies)
def test_where_a_policy_is_tighter_has_all_that_it_adds_and_nothing_that_the_other_has(theirs, ours):
    added = theirs.where_tighter_than(ours)
    assert permitted(ours.within(added)) == permitted(ours.within(theirs))
    assert theirs.where_tighter_than(theirs) == Policy()

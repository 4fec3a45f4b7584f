"""A seller's patterns and schemas are enforced before paying, and no rule can make the check expensive."""

import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pairwarden.purchases.input_checks.patterns import Patterns
from tests.support.bounds.replies import ROW_PATTERN
from tests.support.connections import Caller, add_connections
from tests.support.finding import publish, taking

EMAIL = r"^(?!\.)(?!.*\.\.)[\w.+-]+@(?:[a-z0-9-]+\.)+[a-z]{2,}$"

# A pattern, a text that fits it, and texts that do not.
PATTERNS = [
    (ROW_PATTERN, "Bay 7, north", ["<b>", "x" * 256, "Zürich", "a\n"]),
    (r"^[\w-.]{2,9}/\d{1,255}$", "a-b/7", ["a/7", "ab/٣"]),
    (EMAIL, "a.b@c.io", [".a@c.io", "a..b@c.io", "a@c"]),
    (r"^[\p{L} ]{1,5000}$", "Zürich", ["7", "x" * 5001]),
    (r"^\p{Lu}[\p{L} ]{0,254}$", "Zürich", ["zürich"]),
    (r"^(?:(?!-)[a-z-]+(?<!-)\.)+[a-z]+$", "a-b.io", ["a b.io"]),
    (r"(?i)^[a-f]{2}$", "aF", ["aG"]),
    (r"^(\w+\s?)*$", "some words", ["a" * 5000 + "!"]),
    ("^(?:" + "|".join(f"code{n}" for n in range(100)) + ")$", "code99", ["code100"]),
]


def rows(usual, last):
    return [{"name": usual}] * 99 + [{"name": last}]


@pytest.mark.parametrize(("pattern", "fits", "misfits"), PATTERNS, ids=[case[0][:20] for case in PATTERNS])
async def test_a_contracts_pattern_holds_for_the_last_of_100_rows(rig, pattern, fits, misfits):
    name = {"key": "name", "type": "string", "pattern": pattern}
    contract = {"operation": "get-price", "inputFields": [{"key": "rows", "type": "array", "fields": [name]}]}
    rig.control.set_service("svc_price_feed", listing={"operationContracts": [contract]})
    async with rig.serve() as model:
        await model.ok("pair")
        for misfit in misfits:
            order = await model.order("svc_price_feed", input={"symbol": "PEAQ", "rows": rows(fits, misfit)})
            refusal = await model.refused("INVALID_ARGUMENTS", "place_order", **order)
            assert refusal["message"] == "input.rows.name must match its pattern. Nothing was ordered."
        assert rig.control.orders() == []
        await model.buy("svc_price_feed", input={"symbol": "PEAQ", "rows": rows(fits, fits)})


@pytest.mark.parametrize(("pattern", "fits", "misfits"), PATTERNS, ids=[case[0][:20] for case in PATTERNS])
async def test_a_schemas_pattern_holds_for_the_last_of_100_rows(rig, pattern, fits, misfits):
    add_connections(rig, "shop", allow=["* /**"])
    row = {"properties": {"name": {"type": "string", "pattern": pattern}}}
    publish(rig, {"/translate": taking({"properties": {"rows": {"type": "array", "items": row}}})})
    async with rig.serve() as model:
        shop = Caller(model, "shop")
        for misfit in misfits:
            refusal = await shop.refused("INVALID_ARGUMENTS", "POST /translate", rows=rows(fits, misfit))
            assert refusal["message"] == "arguments.rows.99.name must match its pattern. Nothing was paid."
        await shop.result("POST /translate", text="x", rows=rows(fits, fits))


async def test_expensive_rules_leave_the_others_their_turn(rig):
    """Each of these would take a large part of a second for the text that it is given."""
    fields = [{"key": "text", "pattern": f"[ab]*a[ab]{{{5000 + n}}}c"} for n in range(5)]
    fields += [{"key": "ab" * 39 + f"{n:02}"} for n in range(100)]
    fields += [{"key": "symbol", "pattern": "^[A-Z]+$"}]
    contract = {"operation": "get-price", "inputFields": fields}
    rig.control.set_service("svc_price_feed", listing={"operationContracts": [contract]})
    given = {"text": "ab" * 10_000, "symbol": "peaq"} | {"aab" * 25 + f"{n:03}": 1 for n in range(400)}
    async with rig.serve() as model:
        await model.ok("pair")
        order = await model.order("svc_price_feed", input=given)
        refusal = await model.refused("INVALID_ARGUMENTS", "place_order", **order)
    assert refusal["message"] == "input.symbol must match its pattern. Nothing was ordered."


PLAIN = [*"ab-.^$|*+?", r"\.", r"\w", r"\W", r"\d", r"\s", r"\b", "[a-c]", r"[^\W_]", r"[\-a]", "{2}", "{1,3}", "(a|b)"]
LOOKING = ["(?!a)", "(?=.*b)", "(?<!b)", r"(a)\1", "(", ")", "(?!"]


@settings(max_examples=400, derandomize=True, deadline=None, database=None)
@given(
    st.sampled_from(["", "^"]),
    st.lists(st.sampled_from(PLAIN + LOOKING), max_size=5),
    st.lists(st.text("ab-._1 é", min_size=1, max_size=4), min_size=8, max_size=8),
)
def test_text_that_fits_is_never_refused_and_a_plain_pattern_is_enforced_exactly(start, parts, texts):
    """With ASCII classes and no line ends, Python's engine reads these as JavaScript's does."""
    pattern, patterns = start + "".join(parts), Patterns()
    refused = [patterns.refuses(pattern, text) for text in texts]
    try:
        reference = re.compile(pattern, re.ASCII)
    except re.error:
        return
    if re.search(r"[*+?}]\+|\(\?[^=!<]", pattern):  # Python's own syntax
        return
    for text, is_refused in zip(texts, refused, strict=True):
        fits = reference.search(text) is not None
        assert is_refused != fits if set(parts) <= set(PLAIN) else not (is_refused and fits)

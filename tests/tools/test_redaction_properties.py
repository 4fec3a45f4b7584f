"""The scrubber against the plain rule: no known secret survives, and nothing else changes."""

import base64
import json
import string
from random import Random
from urllib.parse import quote

import jwt
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from fuzz.support.escaping import escaped
from pairwarden import redaction
from pairwarden.redaction import REDACTED, remember, scrub, scrub_json
from pairwarden.text import quoted

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=200)

# The registry is the process's own, so these begin with a mark that no other test's text has.
secrets = st.text(string.ascii_letters + string.digits + '+/="\\é', min_size=4, max_size=90).map("¤{}¤".format)
prose = st.text(string.digits + " .,:{}\n", max_size=40)


@seeded
@given(st.lists(st.tuples(prose, secrets), min_size=1, max_size=4), prose)
@pytest.mark.slow
def test_each_secret_goes_wherever_it_lies_and_the_rest_stays(pieces, end):
    for _, secret in pieces:
        remember(secret)
    text = "".join(f"{before}{secret} " for before, secret in pieces) + end
    assert scrub(text) == "".join(f"{before}{REDACTED} " for before, _ in pieces) + end


@seeded
@given(prose, secrets)
def test_a_secret_goes_when_escaped_for_json_or_a_url(before, secret):
    remember(secret)
    for spelt in (json.dumps(secret)[1:-1], json.dumps(secret, ensure_ascii=False)[1:-1], quote(secret, safe="")):
        assert scrub(before + spelt) == before + REDACTED


@seeded
@given(secrets, prose, st.integers())
def test_json_keeps_its_shape(secret, text, number):
    remember(secret)
    value = {secret: [text + secret, number, None], "nested": {"text": text}}
    assert scrub_json(value) == {REDACTED: [text + REDACTED, number, None], "nested": {"text": text}}


@seeded
@given(prose, secrets, st.integers(1, 60), st.integers(1, 5))
def test_neither_a_cut_nor_an_invisible_character_lets_part_of_a_secret_through(before, secret, limit, position):
    remember(secret)
    assume(scrub(secret[position:]) == secret[position:])
    for text in (secret, f"{secret[:position]}\u200b{secret[position:]}"):
        assert "¤" not in quoted(before + text, limit)


@seeded
@given(st.binary(min_size=32, max_size=32).filter(lambda key: len(set(key)) > 8), prose)
def test_a_hex_key_goes_in_either_case_with_or_without_its_prefix(key, before):
    remember(f"0x{key.hex()}")
    for spelt in (key.hex(), key.hex().upper(), f"0x{key.hex()}"):
        assert key.hex() not in scrub(before + spelt).lower()


def test_memory_is_bounded_and_what_is_permanent_stays():
    remember("¤permanent-secret", permanent=True)
    for number in range(2 * redaction.MAX_SHORT_LIVED):
        remember(f"short-lived-{number:06}-secret")
    assert scrub("¤permanent-secret") == scrub(f"short-lived-{number:06}-secret") == REDACTED
    assert scrub("short-lived-000000-secret") == "short-lived-000000-secret"


def test_secrets_that_a_seller_names_displace_none_of_ours():
    remember("¤our-short-lived-secret")
    for number in range(2 * redaction.MAX_SHORT_LIVED):
        remember(f"a-sellers-{number:06}-token", foreign=True)
    assert scrub("a-sellers-000000-token") != REDACTED
    assert scrub("¤our-short-lived-secret") == scrub(f"a-sellers-{number:06}-token") == REDACTED


def test_a_secret_of_digits_goes_when_it_comes_back_as_a_number():
    remember("8305716492751")
    assert scrub_json({"pin": 8305716492751, "n": [1, 2.5, True]}) == {"pin": REDACTED, "n": [1, 2.5, True]}


def test_secrets_that_begin_alike_or_overlap_all_go():
    for secret in ("¤begins-alike", "¤begins-alike-1", "¤begins-alike-2-and-more", "and-more-than-that¤"):
        remember(secret)
    text = "¤begins-alike-3 ¤begins-alike-1 ¤begins-alike-2-and-more-than-that¤"
    assert scrub(text) == f"{REDACTED}-3 {REDACTED} {REDACTED}"


def test_a_secret_of_any_length_gets_one_mask():
    remember(secret := Random(0).randbytes(20_000).hex("/", 8))
    assert scrub(f"<{quote(secret, safe='')}>") == f"<{REDACTED}>"


@pytest.mark.parametrize("after", ["\\r\\nnext", "\\u003cbr\\u003e", "%20next", "&amp;next"])
def test_another_processs_payment_goes_when_escaped_and_what_follows_it_stays(after):
    payment = base64.b64encode(json.dumps({"x402Version": 2, "signature": "0x1>>>>???"}).encode()).decode()
    assert {"+", "/"} <= set(payment) and "=" not in payment
    for seed in range(50):
        assert scrub(f"a={escaped(payment, Random(seed), 1)}{after}") == f"a={REDACTED}{after}"
    for twice in (quote(quote(payment)), payment.replace("/", "\\\\\\/").replace("+", "\\\\u002B")):
        assert scrub(twice + after) == REDACTED + after


def test_tokens_and_payments_of_other_processes_go_and_a_token_that_was_bought_stays():
    pairing, bought = (jwt.encode({"typ": kind, "n": 1}, "k" * 32) for kind in ("agent-pairing-session", "access"))
    payment = base64.b64encode(json.dumps({"x402Version": 2, "payload": {"signature": "0x12"}}).encode()).decode()
    assert scrub(f"a {pairing} b={payment}, c {bought}") == f"a {REDACTED} b={REDACTED}, c {bought}"

"""Canonical JSON against the vectors, and against Node on seeded random documents."""

import hashlib
import json
import math
import random
import struct
from decimal import Decimal

import pytest

from pairwarden_signing import (
    InvalidMessage,
    canonical_json_escaped,
    canonical_json_js,
    normalise_json,
    payload_hash,
)
from tests.signing.samples import ask_node, load_vectors

CHARACTERS = 'aZ09 -."\\/\x00\x08\n\x1f\x7f\x80é\u0301東\u2028\ud83d\ue000～\uffff😀\U0010ffff\ude00'
KEYS = ["", "0", "1", "01", "-1", "2", "10", "4294967294", "4294967295", "١", "1\n", "__proto__", "toJSON"]


def random_text(chance):
    return "".join(chance.choices(CHARACTERS, k=chance.randrange(5)))


def random_number(chance):
    any_double = struct.unpack("d", chance.randbytes(8))[0]
    return chance.choice(
        [
            any_double if math.isfinite(any_double) else -0.0,
            chance.uniform(-10, 10) * 10.0 ** chance.randint(-9, 23),
            10.0 ** chance.randint(-9, 23),
            chance.getrandbits(chance.choice([3, 53, 54, 70, 80])) * chance.choice([1, -1]),
        ]
    )


def random_document(chance, depth=0):
    kind = chance.choice(["object", "array", "number", "text", "literal"][2 if depth > 3 else 0 :])
    if kind == "object":
        keys = [chance.choice([random_text(chance), chance.choice(KEYS)]) for _ in range(chance.randrange(7))]
        return {key: random_document(chance, depth + 1) for key in keys}
    if kind == "array":
        return [random_document(chance, depth + 1) for _ in range(chance.randrange(4))]
    if kind == "number":
        return random_number(chance)
    return random_text(chance) if kind == "text" else chance.choice([None, True, False])


@pytest.mark.parametrize("case", load_vectors("canonical-json")["cases"], ids=lambda case: case["name"])
def test_the_js_form_matches_the_vectors(case):
    canonical = canonical_json_js(json.loads(case["input"]))
    assert canonical == case["canonical"]
    assert hashlib.sha256(canonical.encode()).hexdigest() == case["sha256"]


def test_both_forms_agree_with_node_on_random_documents():
    chance = random.Random(8785)
    documents = [random_document(chance) for _ in range(3000)] + [random_number(chance) for _ in range(3000)]
    texts = [json.dumps(document) for document in documents]

    from_node = ask_node("canonical_json.mjs", texts)

    compared = 0
    for text, theirs in zip(texts, from_node, strict=True):
        assert canonical_json_js(json.loads(text)) == theirs, text
        try:
            escaped = canonical_json_escaped(json.loads(text))
        except InvalidMessage:
            continue
        # A JavaScript hop between us and a Python verifier must not change the hash.
        assert json.dumps(json.loads(theirs), sort_keys=True, separators=(",", ":")) == escaped, text
        compared += 1
    assert compared > 3000


def test_the_escaped_form_is_sorted_ascii_with_whole_numbers():
    payload = {"z": [1.0, -0.0, 1e2, 0.5, True], "é": "😀", "10": None, "2": (2**53 - 1,)}
    expected = r'{"10":null,"2":[9007199254740991],"z":[1,0,100,0.5,true],"\u00e9":"\ud83d\ude00"}'
    assert canonical_json_escaped(payload) == expected
    assert json.dumps(normalise_json(payload)["z"]) == "[1, 0, 100, 0.5, true]"
    assert payload_hash(payload) == hashlib.sha256(expected.encode()).hexdigest()


@pytest.mark.parametrize("number", [2**53, -(2**53), 1e16, 10**400])
def test_a_number_that_javascript_would_round_is_not_hashed(number):
    with pytest.raises(InvalidMessage, match="send it as a string"):
        payload_hash({"n": [number]})


@pytest.mark.parametrize("form", [canonical_json_js, canonical_json_escaped])
@pytest.mark.parametrize(
    ("value", "reason"),
    [
        ([math.nan], "NaN"),
        ({"a": -math.inf}, "infinity"),
        ({1: 2}, "keys"),
        ([Decimal(1)], "Decimal"),
        (10**400, "number"),
        (json.loads("[" * 100 + "]" * 100), "64 levels"),
    ],
    ids=range(6),
)
def test_what_json_cannot_hold_is_refused(form, value, reason):
    with pytest.raises(InvalidMessage, match=reason):
        form(value)

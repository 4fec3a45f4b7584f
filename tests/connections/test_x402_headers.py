"""How sellers spell an x402 header."""

import base64
import json

import pytest

from pairwarden.http import Reply
from pairwarden.payments import x402

CHALLENGE = {"x402Version": 2, "resource": {"url": "https://seller.example/a???~~~"}, "accepts": []}


@pytest.mark.parametrize("encode", [base64.b64encode, base64.urlsafe_b64encode])
def test_either_alphabet_of_base64_gives_the_same_terms(encode):
    header = encode(json.dumps(CHALLENGE).encode()).decode().rstrip("=")
    assert not header.isalnum()
    assert x402.challenge_in(Reply("seller", 402, {"payment-required": header}, b"")) == CHALLENGE

"""What an EVM key signs, byte for byte, and what it refuses."""

import base64
import random
import sys
from dataclasses import replace

import pytest
from eth_abi import encode
from eth_account import Account
from eth_account.messages import encode_defunct

from pairwarden_signing import ChallengeRefused, EvmKey, EvmSigner, InvalidMessage, checksum_address
from tests.signing.samples import (
    AGENTPMT_REQUESTS,
    AUTHORIZATION,
    EIP191,
    EIP3009,
    TEXT_CASES,
    TRANSFER,
    authorization_of,
)

DIGEST = bytes(range(200, 232))
REFUSED_VECTORS = {"empty", "hash_looking_text", *AGENTPMT_REQUESTS}


@pytest.fixture(params=["coincurve", "pure Python"])
def key(request, monkeypatch):
    if request.param == "pure Python":
        monkeypatch.setitem(sys.modules, "coincurve", None)
    return EvmKey.from_hex(EIP191["private_key"])


@pytest.mark.parametrize("name", sorted(TEXT_CASES.keys() - REFUSED_VECTORS))
def test_pairing_challenges_match_the_vectors(key, name):
    assert key.sign_pairing_challenge(TEXT_CASES[name]["message"]) == TEXT_CASES[name]["signature"]


@pytest.mark.parametrize("name", sorted(REFUSED_VECTORS))
def test_unsafe_vectors_are_refused_though_the_primitive_matches_them(key, name):
    case = TEXT_CASES[name]
    with pytest.raises(ChallengeRefused):
        key.sign_pairing_challenge(case["message"])
    signature = key._sign_text(case["message"])
    assert "0x" + (signature[:64] + bytes([27 + signature[64]])).hex() == case["signature"]


@pytest.mark.parametrize("name", AGENTPMT_REQUESTS)
def test_agentpmt_requests_match_the_vectors(key, name):
    request = AGENTPMT_REQUESTS[name]
    assert request.message(key.address) == TEXT_CASES[name]["message"]
    assert key.sign_agentpmt_request(request) == TEXT_CASES[name]["signature"]
    assert request.session_nonce not in repr(request)


@pytest.mark.parametrize("case", EIP3009["cases"], ids=lambda case: case["name"])
def test_authorizations_match_the_vectors(key, case):
    authorization = authorization_of(case)
    assert authorization.typed_data(key.address)["message"] == case["message"]
    assert "0x" + authorization.digest(key.address).hex() == case["digest"]
    assert key.sign_transfer_authorization(authorization) == case["signature"]


def test_random_authorizations_equal_those_of_eth_account():
    chance = random.Random(3009)
    for _ in range(50):
        key = EvmKey(chance.randbytes(32))
        authorization = replace(
            AUTHORIZATION,
            chain_id=chance.randrange(1, 2**40),
            domain_name=chance.choice(["USD₮0", "USDC", "0x12", ""]),
            payee=checksum_address("0x" + chance.randbytes(20).hex()),
            value=chance.getrandbits(chance.choice([1, 64, 256])),
            nonce=chance.randbytes(32),
        )
        theirs = Account.sign_typed_data(key.export_secret(), full_message=authorization.typed_data(key.address))
        assert key.sign_transfer_authorization(authorization) == theirs.signature.to_0x_hex()


@pytest.mark.parametrize("priority_fee", [None, 0, 10**6])
def test_random_transfers_equal_those_of_eth_account(priority_fee):
    chance = random.Random(1559)
    for _ in range(40):
        key = EvmKey(chance.randbytes(32))
        transfer = replace(
            TRANSFER,
            chain_id=chance.choice([1, 3338, 8453]),
            value=chance.getrandbits(chance.choice([1, 64, 256])),
            nonce=chance.choice([0, 127, 128, 70_000]),
            max_priority_fee_per_gas=priority_fee,
        )
        fees = {"maxFeePerGas": transfer.max_fee_per_gas, "maxPriorityFeePerGas": priority_fee}
        transaction = {
            "chainId": transfer.chain_id,
            "nonce": transfer.nonce,
            "to": transfer.token,
            "gas": transfer.gas,
            "data": "0xa9059cbb" + encode(["address", "uint256"], [transfer.payee, transfer.value]).hex(),
            **({"gasPrice": transfer.max_fee_per_gas} if priority_fee is None else fees),
        }
        theirs = Account.sign_transaction(transaction, key.export_secret())
        ours = key.sign_token_transfer(transfer)
        assert (ours.raw, ours.hash) == (theirs.raw_transaction.to_0x_hex(), theirs.hash.to_0x_hex())
        assert ours.raw[2:] not in repr(ours)


@pytest.mark.parametrize(
    ("message", "reason"),
    [
        ("agentpmt-external-sponsor\npayer:0xab\nrecipient:0xcd\ncredits:500\nnonce:1", "AgentPMT"),
        ("\ufeff AGENTPMT-EXTERNAL\r\nwallet:0xab", "AgentPMT"),
        ("shop.example wants you to sign in with your Ethereum account:\n0xab\n\nNonce: 1", "Sign-In"),
        ("agentdoor:register:ag_1:1700000000:abc", "AgentDoor"),
        ("agentdoor:auth:ag_1:2024-01-01T00:00:00.000Z", "AgentDoor"),
        (DIGEST.hex(), "digest"),
        (f" \n0X{DIGEST.hex().upper()}\t", "digest"),
        (base64.b64encode(DIGEST).decode(), "digest"),
        (base64.urlsafe_b64encode(DIGEST).decode().rstrip("="), "digest"),
        ("a hash that is also valid text!?", "digest"),
        (" \r\n", "empty"),
        ("pair " * 2000, "longer than 8192"),
        ("é" * 5000, "longer than 8192"),
        ("pair \ud800 me", "Unicode"),
    ],
    ids=range(14),
)
def test_a_foreign_challenge_is_refused_without_being_quoted(message, reason):
    with pytest.raises(ChallengeRefused, match=reason) as refusal:
        EvmKey.generate().sign_pairing_challenge(message)
    assert not message.strip() or message.strip()[:20] not in str(refusal.value)


@pytest.mark.parametrize(
    "message",
    [
        f"peaq agent pairing\nmachine: mach_1\nnonce: 0x{DIGEST.hex()}",
        '{"challengeId": "c_1", "agentProvider": "agentpmt-external"}',
        "3f2b8c1e-7a41-4c55-9d0e-5b6a7c8d9e0f",
        "機械とペアリングします",
    ],
)
def test_no_wording_is_required_of_a_challenge(message):
    key = EvmKey.generate()
    signature = key.sign_pairing_challenge(message)
    assert Account.recover_message(encode_defunct(text=message), signature=signature) == key.address


@pytest.mark.parametrize("line_break", ["\n", "\r", "\x0b", "\x85", "\u2028"])
@pytest.mark.parametrize("name", ["session_nonce", "request_id", "action", "product", "path", "payload_hash"])
def test_no_agentpmt_field_can_add_a_line(name, line_break):
    request = AGENTPMT_REQUESTS["agentpmt_invoke_path_form" if name == "path" else "agentpmt_job_reserve"]
    with pytest.raises(InvalidMessage, match=name):
        replace(request, **{name: getattr(request, name) + line_break})


@pytest.mark.parametrize(
    ("message", "change"),
    [
        (AUTHORIZATION, {"payee": "0x1234"}),
        (AUTHORIZATION, {"token": "usdc"}),
        (AUTHORIZATION, {"value": -1}),
        (AUTHORIZATION, {"value": 2**256}),
        (AUTHORIZATION, {"value": 1.0}),
        (AUTHORIZATION, {"chain_id": True}),
        (AUTHORIZATION, {"valid_before": 0}),
        (AUTHORIZATION, {"nonce": b"short"}),
        (AUTHORIZATION, {"domain_name": "USD\ud800"}),
        (TRANSFER, {"chain_id": 0}),
        (TRANSFER, {"gas": 0}),
        (TRANSFER, {"max_priority_fee_per_gas": 10**12}),
        (AGENTPMT_REQUESTS["agentpmt_balance"], {"path": "/external/x"}),
        (AGENTPMT_REQUESTS["agentpmt_balance"], {"action": None}),
        (AGENTPMT_REQUESTS["agentpmt_balance"], {"request_id": ""}),
    ],
)
def test_a_bad_field_is_named(message, change):
    with pytest.raises(InvalidMessage, match=next(iter(change))):
        replace(message, **change)


def test_no_method_signs_arbitrary_bytes():
    assert {name for name in dir(EvmSigner) if name.startswith("sign")} == {
        "sign_agentpmt_request",
        "sign_cancellation",
        "sign_identity_challenge",
        "sign_in",
        "sign_pairing_challenge",
        "sign_token_transfer",
        "sign_transfer_authorization",
    }

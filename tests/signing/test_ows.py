"""Signing through a real Open Wallet Standard vault."""

import json
import sys
import venv
from dataclasses import replace

import pytest

from pairwarden_signing import ChallengeRefused, EvmKey, OwsSigner, SignerUnavailable
from tests.signing.samples import AGENTPMT_REQUESTS, AUTHORIZATION, EIP191, EIP3009, TEXT_CASES, TRANSFER

ows = pytest.importorskip("ows", reason="needs the `ows` extra")

PASSPHRASE = "correct hörse battery"


def import_wallet(vault, secret=EIP191["private_key"]):
    return ows.import_wallet_private_key("till", secret, "ethereum", PASSPHRASE, vault_path_opt=str(vault))


@pytest.fixture(scope="module")
def vault(tmp_path_factory):
    folder = tmp_path_factory.mktemp("a vault")
    import_wallet(folder)
    return folder


@pytest.fixture(scope="module")
def signer(vault):
    return OwsSigner("till", PASSPHRASE, vault)


@pytest.mark.slow
def test_signatures_match_the_vectors_and_our_outputs_stay_clean(signer, capfd):
    text, request = TEXT_CASES["non_ascii"], "agentpmt_invoke_path_form"
    assert (signer.address, signer.is_slow) == (EIP191["address"], True)
    assert signer.sign_pairing_challenge(text["message"]) == text["signature"]
    assert signer.sign_agentpmt_request(AGENTPMT_REQUESTS[request]) == TEXT_CASES[request]["signature"]
    assert signer.sign_transfer_authorization(AUTHORIZATION) == EIP3009["cases"][0]["signature"]
    assert capfd.readouterr() == ("", "")
    assert PASSPHRASE not in repr(signer)


@pytest.mark.parametrize("priority_fee", [None, 10**6])
def test_transfers_equal_those_of_a_local_key(signer, priority_fee):
    transfer = replace(TRANSFER, chain_id=3338, max_priority_fee_per_gas=priority_fee)
    local = EvmKey.from_hex(EIP191["private_key"])
    assert signer.sign_token_transfer(transfer) == local.sign_token_transfer(transfer)


def test_challenges_are_vetted_here_too(signer):
    with pytest.raises(ChallengeRefused):
        signer.sign_pairing_challenge(TEXT_CASES["agentpmt_balance"]["message"])


@pytest.mark.parametrize(
    ("wallet", "passphrase", "reason"),
    [
        ("till", "wrong horse", "does not open"),
        ("till", None, "does not open"),
        ("till", "ows_key_" + "0" * 64, "does not open"),
        ("other", PASSPHRASE, "no wallet of that name"),
    ],
)
def test_a_wallet_that_will_not_open_says_why(vault, wallet, passphrase, reason):
    with pytest.raises(SignerUnavailable, match=reason):
        OwsSigner(wallet, passphrase, vault)


def test_a_missing_extra_is_named(vault, tmp_path, monkeypatch):
    venv.create(tmp_path, symlinks=True)
    monkeypatch.setattr(sys, "executable", str(tmp_path / "bin" / "python"))
    monkeypatch.delenv("PYTHONPATH", raising=False)
    with pytest.raises(SignerUnavailable, match=r"pairwarden\[ows\]"):
        OwsSigner("till", PASSPHRASE, vault)


def test_another_wallet_under_the_same_name_never_signs(tmp_path):
    import_wallet(tmp_path)
    signer = OwsSigner("till", PASSPHRASE, tmp_path)
    ows.delete_wallet("till", vault_path_opt=str(tmp_path))
    import_wallet(tmp_path, EvmKey.generate().export_secret().hex())
    with pytest.raises(SignerUnavailable, match="no wallet"):
        signer.sign_pairing_challenge("hello world")


def test_an_api_token_signs_within_its_policy(tmp_path):
    wallet = import_wallet(tmp_path)
    rules = [{"type": "allowed_chains", "chain_ids": ["eip155:8453"]}]
    policy = {"id": "base", "name": "base", "version": 1, "created_at": "2026-01-01T00:00:00Z"}
    ows.create_policy(json.dumps({**policy, "action": "deny", "rules": rules}), vault_path_opt=str(tmp_path))
    api_key = ows.create_api_key("agent", [wallet["id"]], ["base"], PASSPHRASE, vault_path_opt=str(tmp_path))

    signer = OwsSigner("till", api_key["token"], tmp_path)

    assert signer.sign_transfer_authorization(AUTHORIZATION) == EIP3009["cases"][0]["signature"]
    with pytest.raises(SignerUnavailable, match="policy"):
        signer.sign_transfer_authorization(replace(AUTHORIZATION, chain_id=137))

"""The key and the one message that it signs, read back with other code than that which built it."""

import json
from dataclasses import replace

import pytest
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PublicKey
from solders.hash import Hash
from solders.keypair import Keypair
from solders.pubkey import Pubkey
from solders.transaction import VersionedTransaction

from pairwarden_signing import InvalidKey, InvalidMessage
from pairwarden_signing.solana import OwsSolanaSigner, SolanaKey, SolanaTransfer

# The first test vector of RFC 8032.
SEED = bytes.fromhex("9d61b19deffd5a60ba844af492ec2cc44449c5697b326919703bac031cae7f60")
PUBLIC = bytes.fromhex("d75a980182b10ab7d54bfed3c964073a0ee172f3daa62325af021a68f707511a")
ADDRESS, BASE58 = str(Pubkey(PUBLIC)), str(Keypair.from_seed(SEED))
USDC = "EPjFWdd5AufqSSqeM2qN1xzybapC8G4wEGGkZwyTDt1v"
PAYEE, FEE_PAYER = (str(Keypair.from_seed(bytes([number]) * 32).pubkey()) for number in (1, 2))
PAYMENT = SolanaTransfer(USDC, 6, PAYEE, 1000, "a" * 32, str(Hash(b"h" * 32)), 20_000, 1, FEE_PAYER)


@pytest.mark.parametrize(
    "text",
    [BASE58, f' "{BASE58}"\r\n', json.dumps(list(SEED + PUBLIC)), "\ufeff" + json.dumps(list(SEED + PUBLIC), indent=2)],
)
def test_a_key_is_read_as_people_paste_it(text):
    key = SolanaKey.from_text(text)
    assert (key.address, key.export_secret()) == (ADDRESS, SEED)
    assert Keypair.from_json(key.to_keygen_file()).pubkey() == Pubkey(PUBLIC)
    assert BASE58 not in repr(key) + str(key)


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        (ADDRESS, "as short as an address"),
        (BASE58[:-1] + "0", "base58"),
        (SEED.hex(), "base58"),
        ("", "base58"),
        (json.dumps(list(SEED)), "64 numbers"),
        (json.dumps([256] * 64), "64 numbers"),
        ("[" * 60_000, "64 numbers"),
        (json.dumps(list(SEED + SEED)), "do not belong together"),
    ],
    ids=range(8),
)
def test_bad_text_is_refused_without_being_repeated(text, reason):
    with pytest.raises(InvalidKey, match=reason) as refused:
        SolanaKey.from_text(text)
    assert not text or text[:20] not in str(refused.value)


def test_an_x402_payment_leaves_the_fee_payer_to_sign_first_and_cannot_spend_our_sol():
    raw = SolanaKey(SEED).sign_transfer(PAYMENT).raw
    assert len(raw) == 496 and raw[:65] == b"\x02" + bytes(64)
    Ed25519PublicKey.from_public_bytes(PUBLIC).verify(raw[65:129], raw[129:])

    message = VersionedTransaction.from_bytes(raw).message
    assert list(map(str, message.account_keys[:2])) == [FEE_PAYER, ADDRESS]
    assert (message.header.num_required_signatures, message.header.num_readonly_signed_accounts) == (2, 1)
    assert [each.data.hex() for each in message.instructions] == [
        "02204e0000",
        "030100000000000000",
        "0ce80300000000000006",
        "61" * 32,
    ]
    assert not message.instructions[3].accounts


@pytest.mark.parametrize(
    "change",
    [
        {"fee_payer": ADDRESS},
        {"payee": ADDRESS},
        {"fee_payer": "0x5e11E25e11E25E11e25e11e25e11e25e11e25E11"},
        {"payee": PAYEE[:-3]},
        {"base_units": 0},
        {"base_units": 2**64},
        {"base_units": True},
        {"memo": "é" * 129},
        {"memo": "\ud800"},
        {"opens_payee_account": True},
    ],
    ids=ascii,
)
def test_what_could_be_misused_is_not_signed(change):
    with pytest.raises(InvalidMessage):
        SolanaKey(SEED).sign_transfer(replace(PAYMENT, **change))


def test_an_ows_vault_signs_the_same_bytes(tmp_path):
    ows = pytest.importorskip("ows", reason="needs the `ows` extra")
    ows.import_wallet_private_key("till", SEED.hex(), "solana", "correct horse", vault_path_opt=str(tmp_path))
    signer = OwsSolanaSigner("till", "correct horse", tmp_path)
    assert signer.address == ADDRESS
    for transfer in (PAYMENT, replace(PAYMENT, fee_payer=None, opens_payee_account=True)):
        assert signer.sign_transfer(transfer) == SolanaKey(SEED).sign_transfer(transfer)

"""A keystore gives the wallet that it was made from, or nothing."""

import json
import unicodedata

import pytest
from Crypto.Cipher import AES
from Crypto.Hash import SHA256
from Crypto.Protocol.KDF import PBKDF2, scrypt
from Crypto.Util.Padding import pad
from eth_account import Account
from eth_hash.auto import keccak

from pairwarden_signing import EvmKey, InvalidKey
from tests.support.desk import ADDRESS, KEY

PASSWORD = "pässword"


def keystore(cipher, kdf="scrypt", secret=KEY, padded=False):
    """Written with pycryptodome, which the code under test does not use for CBC."""
    salt, iv, plain = b"s" * 32, b"i" * 16, bytes.fromhex(secret)
    if kdf == "scrypt":
        key, cost = scrypt(PASSWORD.encode(), salt, 32, N=16, r=8, p=1), {"n": 16, "r": 8, "p": 1}
    else:
        key, cost = PBKDF2(PASSWORD.encode(), salt, 32, 16, hmac_hash_module=SHA256), {"c": 16, "prf": "hmac-sha256"}
    modes = {
        "cbc": {"mode": AES.MODE_CBC, "iv": iv},
        "ofb": {"mode": AES.MODE_OFB, "iv": iv},
        "ctr": {"mode": AES.MODE_CTR, "nonce": b"", "initial_value": iv},
    }
    text = AES.new(key[:16], **modes[cipher]).encrypt(pad(plain, 16) if padded else plain)
    crypto = {"cipher": f"aes-128-{cipher}", "cipherparams": {"iv": iv.hex()}, "ciphertext": text.hex(), "kdf": kdf}
    crypto |= {"kdfparams": {**cost, "dklen": 32, "salt": salt.hex()}, "mac": keccak(key[16:] + text).hex()}
    return {"version": 3, "address": Account.from_key(secret.zfill(64)).address[2:].lower(), "crypto": crypto}


def address_of(document, password=PASSWORD):
    return EvmKey.from_keystore(json.dumps(document), password).address


@pytest.mark.parametrize("kdf", ["scrypt", "pbkdf2"])
@pytest.mark.parametrize("padded", [False, True])
def test_cbc_gives_the_right_wallet(kdf, padded):
    assert address_of(keystore("cbc", kdf, padded=padded)) == ADDRESS
    with pytest.raises(InvalidKey, match="password does not open"):
        address_of(keystore("cbc", kdf, padded=padded), "other")


@pytest.mark.parametrize("cipher", ["ctr", "cbc"])
def test_damage_that_the_mac_does_not_cover_is_found_by_the_address(cipher):
    document = keystore(cipher)
    document["crypto"]["cipherparams"]["iv"] = "00" * 16
    with pytest.raises(InvalidKey, match=f"is for {ADDRESS.lower()}"):
        address_of(document)


def test_another_cipher_is_refused():
    with pytest.raises(InvalidKey, match="cipher is neither"):
        address_of(keystore("ofb"))


def test_only_the_standard_cipher_may_leave_out_the_address():
    assert address_of(keystore("ctr") | {"address": ""}) == ADDRESS
    with pytest.raises(InvalidKey, match="names no address"):
        address_of(keystore("cbc") | {"address": ""})


def test_a_key_saved_without_its_leading_zero_opens():
    assert address_of(keystore("ctr", secret=KEY[2:])) == Account.from_key("00" + KEY[2:]).address


def test_an_accent_typed_as_two_characters_opens_it():
    assert address_of(keystore("ctr"), unicodedata.normalize("NFD", PASSWORD)) == ADDRESS


def test_numbers_saved_as_text_or_with_a_point_are_read():
    document = keystore("ctr") | {"version": "3"}
    document["crypto"]["kdfparams"] |= {"n": "16", "r": 8.0}
    assert address_of(document) == ADDRESS


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [('"mac"', '"mak"', "its mac is"), ('"n": 16', '"n": null', "its n is"), ("\n}", ",\n}", "not valid JSON")],
)
def test_a_damaged_file_is_refused_with_the_place(old, new, cause):
    with pytest.raises(InvalidKey, match=cause):
        EvmKey.from_keystore(json.dumps(keystore("ctr"), indent=1).replace(old, new), PASSWORD)


@pytest.mark.parametrize("made_on", ["NFC", "NFD", "NFKC", "NFKD"])
@pytest.mark.parametrize("typed_on", ["NFC", "NFD"])
def test_an_accent_opens_it_however_each_system_spells_it(made_on, typed_on):
    password = "crème ﬁne Ångström"
    document = Account.encrypt(KEY, unicodedata.normalize(made_on, password), kdf="pbkdf2", iterations=16)

    assert address_of(document, unicodedata.normalize(typed_on, password)) == ADDRESS

"""Getting keys in and out, and never showing them."""

import json
import subprocess
import sys
import traceback

import pytest
from eth_account import Account

from pairwarden_signing import EvmKey, InvalidKey, checksum_address, did_pkh
from tests.signing.samples import EIP191

SECRET = EIP191["private_key"][2:]
ADDRESS = EIP191["address"]


@pytest.fixture(scope="module")
def keystore():
    return Account.encrypt(SECRET, "pässword", kdf="scrypt", iterations=16)


@pytest.mark.parametrize(
    "text",
    [
        SECRET,
        f"0x{SECRET}",
        f" 0X{SECRET.upper()}\r\n",
        f'\ufeff"0x{SECRET}"',
        f"{SECRET[:32]} {SECRET[32:]}",
    ],
)
def test_a_key_is_read_as_people_paste_it(text):
    assert EvmKey.from_hex(text).address == ADDRESS


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        (SECRET[:-1], "has 63"),
        (SECRET + "00", "has 66"),
        (SECRET[:-1] + "g", "other characters"),
        (ADDRESS, "as an address does"),
        ("", "has 0"),
        ("00" * 32, "range"),
        ("ff" * 32, "range"),
    ],
)
def test_a_bad_key_is_explained_but_not_shown(text, reason):
    with pytest.raises(InvalidKey, match=reason) as failure:
        EvmKey.from_hex(text)
    assert SECRET[:16] not in "".join(traceback.format_exception(failure.value))


def test_a_generated_key_is_new_restorable_and_masked():
    key = EvmKey.generate()
    assert key.address == EvmKey(key.export_secret()).address == Account.from_key(key.export_secret()).address
    assert key.address != EvmKey.generate().address
    assert repr(key) == str(key) == f"EvmKey({key.address}, secret=***)"
    assert not key.is_slow


@pytest.mark.slow
def test_our_keystore_opens_in_eth_account():
    text = EvmKey.from_hex(SECRET).to_keystore("pässword")
    assert SECRET not in text
    assert Account.decrypt(text, "pässword").hex() == SECRET


def test_a_keystore_is_never_written_without_a_password():
    with pytest.raises(InvalidKey, match="password"):
        EvmKey.generate().to_keystore("")


@pytest.mark.parametrize("kdf", ["scrypt", "pbkdf2"])
def test_their_keystore_opens_here(kdf):
    text = json.dumps(Account.encrypt(SECRET, "pässword", kdf=kdf, iterations=16))
    assert EvmKey.from_keystore("\ufeff" + text.replace('"crypto"', '"Crypto"'), "pässword").address == ADDRESS


def test_a_wrong_password_is_named(keystore):
    with pytest.raises(InvalidKey, match="password does not open"):
        EvmKey.from_keystore(json.dumps(keystore), "other")


@pytest.mark.parametrize("text", ["", SECRET, "[]", "{}", '{"crypto": 1}', "[" * 60_000], ids=range(6))
def test_other_text_is_no_keystore(text):
    with pytest.raises(InvalidKey, match="not a version 3 keystore") as failure:
        EvmKey.from_keystore(text, "pässword")
    assert failure.value.__context__ is None


def test_a_keystore_cannot_ask_for_endless_work(keystore):
    text = json.dumps(keystore).replace('"n": 16', f'"n": {2**30}')
    with pytest.raises(InvalidKey, match="time or memory"):
        EvmKey.from_keystore(text, "pässword")


def test_addresses_are_checksummed():
    assert checksum_address(ADDRESS.lower()) == checksum_address(ADDRESS.upper()) == ADDRESS
    assert did_pkh(ADDRESS.lower()) == f"did:pkh:eip155:1:{ADDRESS}"
    assert did_pkh(ADDRESS, 3338) == f"did:pkh:eip155:3338:{ADDRESS}"


@pytest.mark.parametrize("text", ["", ADDRESS[2:], ADDRESS[:-1], ADDRESS + "\n", f"0x{SECRET}"])
def test_other_text_is_no_address(text):
    with pytest.raises(ValueError, match="not an EVM address") as failure:
        checksum_address(text)
    assert SECRET not in str(failure.value)


def test_signing_imports_nothing_heavy():
    program = (
        "import sys; from pairwarden_signing import EvmKey; EvmKey.generate().sign_pairing_challenge('hi');"
        "print(*{'eth_account', 'jwt', 'rlp', 'pairwarden', 'httpx', 'ows'} & sys.modules.keys())"
    )
    assert subprocess.check_output([sys.executable, "-c", program], text=True).split() == []


@pytest.mark.slow
def test_writing_a_keystore_leaves_the_recursion_limit_alone():
    program = (
        "import sys; from pairwarden_signing import EvmKey; before = sys.getrecursionlimit();"
        "EvmKey.generate().to_keystore('password'); print(sys.getrecursionlimit() - before)"
    )
    assert subprocess.check_output([sys.executable, "-c", program], text=True).strip() == "0"

"""A command changes its own keys in config.toml, however the owner laid the file out."""

import pytest

from pairwarden.errors import PairwardenError
from pairwarden.settings.editing import edit_config
from pairwarden.settings.installation import Installation

SELLER = '[connections.a]\nprotocol = "x402"\nurl = "https://a.example"\n'


@pytest.fixture
def edited(tmp_path):
    def edit(text, changes):
        installation = Installation(tmp_path, {})
        installation.config_file.write_bytes(text.encode())
        edit_config(installation, changes)
        return installation.config_file.read_text(encoding="utf-8")

    return edit


def test_a_seller_is_added_beside_one_written_with_dotted_keys(edited):
    text = "[limits]\nsellers.a.daily = 1\n"
    assert edited(text, {"limits": {"sellers": {"b": {"daily": "3"}}}}) == text + '\n[limits.sellers.b]\ndaily = "3"\n'


def test_removing_a_table_keeps_the_comment_on_the_next(edited):
    rest = "\n# Agreed with Zoë\n[limits]\ndaily = 1\n"
    assert edited("[tools]\n\n" + SELLER + rest, {"connections": {"a": None}}) == "[tools]\n" + rest


def test_items_that_stay_in_a_list_keep_their_comments(edited):
    text = '[market]\nmachines = [\n  "m1", # the van\n  "m2", # sold\n]\n'
    changed = edited(text, {"market": {"machines": ("m1", "m3")}})
    assert changed == '[market]\nmachines = [\n  "m1", # the van\n  "m3",\n]\n'


def test_a_new_key_does_not_come_between_a_comment_and_its_table(edited):
    text = "[limits]\ndaily = 1\n# About the seller\n" + SELLER
    assert edited(text, {"limits": {"monthly": 0.1}}) == text.replace("daily = 1\n", "daily = 1\nmonthly = 0.1\n")


@pytest.mark.parametrize(
    ("text", "problem"),
    [
        ("[limits]\ndaily =\u0085", r"line 2 \(daily\) is not valid TOML"),
        ("limits.daily = " + "1" * 5000, "a number that is out of range"),
        ("limits.daily = 0x" + "1" * 5000, "a number that is out of range"),
        ("a." * 1500 + "a = 1", "nest too deeply"),
        ("\r" * 1_000_000 + "!", "line 1000001 is not valid TOML"),
        ('keys.passphrase_file = "~.secrets/passphrase"', "passphrase_file must be an absolute path"),
    ],
    ids=["an unusual space for a value", "digits", "hex digits", "dotted keys", "a run of CRs", "an unknown user"],
)
def test_a_strange_file_is_explained(edited, text, problem):
    with pytest.raises(PairwardenError, match=problem):
        edited(text, {"limits": {"monthly": "5"}})

import json
import tomllib
from datetime import UTC, datetime

import pytest

from pairwarden.settings.installation import Installation
from pairwarden.settings.limits import Limits

PAYEE = "0x2c7536E3605D9C16a7a3D7b1898e529396a65c23"
CONFIG = """\
# Written by hand.
[limits]
per_transaction = "5"  # enough for a GPU job
daily = "10"  # ask Sam before raising

# The market is our own test copy.
[market]
url = "http://127.0.0.1:9"
"""


@pytest.fixture(autouse=True)
def config(terminal):
    terminal.config.write_text(CONFIG)


def shown(terminal, *arguments):
    return json.loads(terminal.run("limits", "--json", *arguments).stdout)


def test_a_change_keeps_every_comment_in_its_place_and_is_audited(terminal):
    terminal.run(
        "limits", "set", "--daily", "$20", "--monthly", "100", "--allow-payee", PAYEE, "--repeat-window", "600"
    )
    terminal.run("limits", "set", "--seller", "svc.a", "--daily", "2")

    text = terminal.config.read_text()
    assert 'daily = "20"  # ask Sam before raising' in text and "# The market is our own test copy.\n[market]" in text
    assert tomllib.loads(text)["limits"] == {
        "per_transaction": "5",
        "daily": "20",
        "monthly": "100",
        "repeat_window": "10m",
        "allowed_payees": [PAYEE],
        "sellers": {"svc.a": {"daily": "2"}},
    }
    assert [(each["period"], each["remaining"]) for each in shown(terminal)["budgets"]] == [
        ("daily", "20"),
        ("monthly", "100"),
        ("daily", "2"),
    ]
    assert "Nothing has been bought from svc.a" in terminal.run("limits").output
    assert terminal.run("audit", "--json").stdout.count("limits.changed") == 2


def test_none_removes_a_limit_and_leaves_the_file_as_it_was(terminal):
    terminal.run("limits", "set", "--monthly", "100", "--until", "2099-01-31", "--purchases-per-hour", "0")
    terminal.run("limits", "set", "--seller", "shop", "--monthly", "2")
    terminal.run("limits", "set", "--monthly", "none", "--until", "none", "--purchases-per-hour", "None")
    terminal.run("limits", "set", "--seller", "shop", "--monthly", "none")
    assert terminal.config.read_text() == CONFIG


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--daily", "20", "--monthly", "1,000"], "Monthly limit: the value is ambiguous"),
        (["--until", "01/02/2027"], "could have the day or the month first"),
        (["--until", "2027-02-30"], "is not a date or time"),
        (["--purchases-per-hour", "2.5"], "must be a whole number"),
        (["--repeat-window", "1 month"], "must be a length of time"),
        (["--allow-payee", f"{PAYEE},0x{'ab' * 32}"], "has no address as entry 2"),
        (["--seller", "shop", "--until", "2099-01-01"], "cannot be set for one seller"),
        (["--seller", "my shop", "--daily", "1"], "with no spaces"),
    ],
)
def test_a_bad_value_is_named_and_nothing_is_saved(terminal, arguments, cause):
    error = terminal.refused("limits", "set", *arguments)
    assert cause in error.message and "abab" not in error.message
    assert terminal.config.read_text() == CONFIG


def test_a_blank_value_lifts_no_limit(terminal):
    terminal.run("limits", "set", "--monthly", "100")
    terminal.run("limits", "set", "--monthly", "", status=2)
    assert shown(terminal)["monthly"] == "100"


def test_it_says_when_a_variable_overrides_the_change(terminal):
    done = terminal.run("limits", "set", "--daily", "1", PAIRWARDEN_DAILY_LIMIT="50")
    assert "Daily limit is 50.00 USD, from the environment variable PAIRWARDEN_DAILY_LIMIT" in done.stderr


def test_it_fixes_a_broken_limit(terminal):
    terminal.config.write_text('limits.daily = "lots"\n')
    terminal.run("limits", "set", "--daily", "3")
    terminal.run("limits", "set", "--seller", "shop", "--daily", "1")
    assert Installation(terminal.home, {}).settings.limits == Limits(daily="3", sellers={"shop": {"daily": "1"}})


def test_a_fleet_agents_limits_go_to_its_profile(terminal):
    terminal.run("agents", "add", "van", "--daily", "4")
    terminal.run("limits", "set", "--seller", "shop", "--daily", "2", "--monthly", "9")
    before = terminal.config.read_text()
    terminal.run("limits", "set", "--agent", "van", "--monthly", "30", "--until", "2099-01-01T00:00Z")
    terminal.run("limits", "set", "--agent", "van", "--seller", "shop", "--daily", "3")

    van = shown(terminal, "--agent", "van")
    assert (van["daily"], van["monthly"], van["until"][:4]) == ("4", "30", "2099")
    assert van["sellers"] == {"shop": {"per_transaction": None, "daily": "3", "monthly": "9"}}
    assert terminal.config.read_text() == before


@pytest.mark.parametrize(
    ("line", "value"),
    [
        ('repeat_window = "1h 30m"', 5400),
        ('repeat_window = "10 minutes"', 600),
        ("repeat_window = 45", 45),
        ("until = 2027-01-31T18:00:00+01:00", datetime(2027, 1, 31, 17, tzinfo=UTC)),
        ('until = "2027-01-31 18:00z"', datetime(2027, 1, 31, 18, tzinfo=UTC)),
        ("until = 2027-01-31", datetime(2027, 2, 1).astimezone()),
        ('until = "2027/01/31"', datetime(2027, 2, 1).astimezone()),
        ('until = "January 31, 2027"', datetime(2027, 2, 1).astimezone()),
        ('purchases_per_hour = "20"', 20),
        (f'allowed_payees = "{PAYEE}"', (PAYEE,)),
    ],
)
def test_values_as_people_write_them(terminal, line, value):
    terminal.config.write_text(f"[limits]\n{line}\n")
    assert getattr(Installation(terminal.home, {}).settings.limits, line.split()[0]) == value

"""Settings as people type them, seen through a running server."""

import re
from pathlib import Path

import pytest

from pairwarden.errors import PairwardenError
from pairwarden.settings.editing import edit_config
from pairwarden.settings.installation import Installation
from pairwarden.settings.loading import ENVIRONMENT
from tests.support.desk import ADDRESS, KEY

ROOT = Path(__file__).parents[2]
CLEAN = f"""\
[market]
url = "http://127.0.0.1"
machines = ["mach_sandbox"]
[keys]
wallet_key = "0x{KEY}"
[limits]
per_transaction = "5"
daily = "10"
approval_above = "2"
denied_service_ids = ["svc_door", "svc_rtk"]
"""


def with_line(line):
    """The clean file, with this line in place of the one for its key, or else at the end."""
    key = re.match(r"\s*(\w*)", line)[1]
    changed, count = re.subn(rf"^{key} = .*", lambda _: line, CLEAN, flags=re.M)
    return changed if count else f"{CLEAN}{line}\n"


SAME_AS_CLEAN = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16 and CRLF": CLEAN.replace("\n", "\r\n").encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-be"),
    "CR alone": CLEAN.replace("\n", "\r").encode(),
    "no-break spaces": CLEAN.replace(" = ", "\u00a0=\u00a0").encode(),
    **{
        line.replace(KEY, "KEY"): with_line(line).encode()
        for line in (
            "per_transaction = $5",
            "per_transaction = 5.00 USD  # a comment",
            "per_transaction = “5”",
            "per_transaction = \" '$5.00' \"",
            "per_transaction = 5.0",
            "url = http://127.0.0.1/api/v1/",
            'url = " http://127.0.0.1/ "',
            "machines = mach_sandbox",
            "denied_service_ids = [“svc_door”, ‘svc_rtk’]",
            "denied_service_ids = svc_door; svc_rtk",
            f"wallet_key = {KEY}",
        )
    },
}


@pytest.mark.parametrize("content", SAME_AS_CLEAN.values(), ids=SAME_AS_CLEAN)
async def test_a_sloppy_file_means_the_same_as_the_clean_one(rig, content):
    (rig.home / "config.toml").write_text(CLEAN)
    async with rig.serve() as model:
        await model.ok("pair")
        clean = await model.ok("get_status")
        (rig.home / "config.toml").write_bytes(content)

        assert await model.ok("get_status") == clean
        assert clean["addresses"]["wallet"] == ADDRESS
        await model.buy("svc_price_feed")


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ('daily = "1,000"', ("limits.daily", "ambiguous", '"1000"')),
        ("daily = 1,000", ("limits.daily", "ambiguous")),
        ("daily = -5", ("limits.daily", "negative")),
        ("daily = 5 EUR", ("limits.daily", "US dollars")),
        ("daily = inf", ("limits.daily", "US dollars")),
        ("daily = 1e999999999", ("limits.daily",)),
        ("daily = true", ("limits.daily", "amount")),
        ("daily =", ("line 8 (daily)", 'daily = "value"')),
        ('dayly = "3"', ("'dayly'", "write daily")),
        ('PEAQOS_API_KEY = "made-up-key"', ("write api_key under [market]",)),
        ("[limit]", ("'limit'", "write limits")),
        ("[limits]", ("line 11", "repeats")),
        ('approval_above = ""', ("limits.approval_above", "blank")),
        ('approval_above = "${user_config.above}"', ("limits.approval_above", "unexpanded")),
        ('allowed_skill_keys = ""', ("limits.allowed_skill_keys", "blank")),
        ('allowed_skill_keys = [" "]', ("limits.allowed_skill_keys", "blank")),
        ('denied_service_ids = ["svc_door", "${more}"]', ("limits.denied_service_ids", "unexpanded")),
        ('denied_service_ids = ["svc_door, svc_rtk"]', ("limits.denied_service_ids", '["a", "b"]')),
        ("denied_service_ids = [svc_door]", ("line 10 (denied_service_ids)", '["a", "b"]')),
        ('url = "http://market.example"', ("plain http url", "https://")),
        (f"wallet_key = 0x{KEY}", ("keys.wallet_key", "quotes")),
    ],
    ids=lambda value: value.replace(KEY, "KEY") if isinstance(value, str) else "",
)
async def test_a_mistake_names_file_key_and_fix_and_nothing_is_spent_until_it_is_fixed(rig, line, words):
    file = rig.home / "config.toml"
    file.write_text(CLEAN)
    async with rig.serve() as model:
        await model.ok("pair")
        order = await model.order("svc_price_feed")
        file.write_text(with_line(line))

        message = (await model.refused("NOT_CONFIGURED", "place_order", **order))["message"]
        assert all(word in message for word in (str(file), *words)), message
        assert KEY not in message and not rig.control.orders("mach_sandbox")

        file.write_text(CLEAN)
        await model.ok("place_order", **order)


async def test_changed_limits_apply_without_a_restart(rig, model):
    rig.configure(limits={"per_transaction": "1"})
    await model.refused("AGENT_SPEND_LIMIT_EXCEEDED", "place_order", **await model.order("svc_compute_cpu"))
    rig.configure(limits={"per_transaction": "$2"})
    await model.buy("svc_compute_cpu")
    rig.configure(limits={"daily": "${user_config.daily}"})
    await model.refused("AGENT_DAILY_LIMIT_EXCEEDED", "place_order", **await model.order("svc_price_feed"))


@pytest.mark.parametrize("blank", ["", "  ", '""', "${user_config.key}"])
async def test_a_blank_variable_does_not_override_the_file(rig, blank):
    (rig.home / "config.toml").write_text(CLEAN)
    rig.environ.update(dict.fromkeys(ENVIRONMENT, blank))
    async with rig.serve() as model:
        await model.ok("pair")
        assert (await model.ok("get_status"))["addresses"]["wallet"] == ADDRESS
        await model.refused("APPROVAL_REQUIRED", "place_order", **await model.order("svc_compute_gpu"))


@pytest.mark.parametrize(
    ("variable", "value"), [("PAIRWARDEN_DAILY_LIMIT", "1,000"), ("PEAQOS_ORCHESTRATION_URL", "http://market.example")]
)
async def test_a_bad_variable_is_blamed_and_not_the_file(rig, variable, value):
    rig.environ[variable] = value
    async with rig.serve() as model:
        assert variable in (await model.refused("NOT_CONFIGURED", "get_status"))["message"]


@pytest.mark.slow
async def test_a_server_that_starts_on_a_broken_file_works_once_it_is_fixed(desk):
    desk.home.mkdir()
    desk.config.write_text("[limits\n")
    async with desk.serve() as model:
        assert "line 1" in (await model.refused("NOT_CONFIGURED", "get_status"))["message"]
        desk.config.write_text("[limits]\ndaily = $3\n")
        await model.ok("get_status")


def test_an_edit_keeps_comments_and_a_bad_one_changes_nothing(tmp_path):
    file, installation = tmp_path / "config.toml", Installation(tmp_path, {})
    file.write_text("# mine\r\n[limits]\r\ndaily = $5  # enough\r\n", encoding="utf-16")

    edit_config(installation, {"limits": {"daily": "6"}})
    for change in ({"limits": {"daily": "-1"}}, {"connections": {"shop": {"protocol": "x402"}}}):
        with pytest.raises(PairwardenError):
            edit_config(installation, change)

    assert file.read_text() == '# mine\n[limits]\ndaily = "6"  # enough\n'
    assert file.stat().st_mode & 0o077 == 0 and list(tmp_path.iterdir()) == [file]

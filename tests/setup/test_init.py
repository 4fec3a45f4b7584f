"""`init`, as an owner types it and as a script calls it."""

import os
import stat
import tomllib

import anyio
import pytest
import segno

from tests.support.desk import ADDRESS, KEY, PASSPHRASE
from tests.support.terminal import in_terminal

pytestmark = pytest.mark.slow

LIMITS = ("--per-transaction", "5", "--daily", "10")


async def first_purchase(desk, sandbox=False):
    async with desk.host(sandbox) as model:
        await model.ok("pair")
        assert (await model.buy("svc_price_feed"))["result"]
        return await model.ok("get_status")


@pytest.mark.quick
async def test_two_commands_lead_to_a_first_purchase(desk, market):
    shown = desk.run("init", typed=f"y\n{market.url}/api/v1/\n\n$5\n1,000\n10.00 USD\n\n")
    assert "ambiguous" in shown
    assert "pairwarden install claude-desktop" in shown.splitlines()[-1]
    desk.run("install", "claude-desktop")

    status = await first_purchase(desk)

    [payment] = market.control.payments()
    wallet = status["addresses"]["wallet"]
    assert payment["payer"].lower() == wallet.lower()
    assert wallet in shown and "USDC on base" in shown
    assert tomllib.loads(desk.config.read_text()) == {
        "market": {"url": market.url, "machines": ["mach_sandbox"]},
        "limits": {"per_transaction": "5", "daily": "10", "repeat_window": "10m"},
    }
    assert desk.config.read_text().startswith("# ")
    assert stat.S_IMODE(desk.config.stat().st_mode) == 0o600


async def test_the_sandbox_needs_no_answers_and_leaves_the_real_folder_alone(desk):
    shown = desk.run("init", typed="n\n\n7\n\n", PEAQOS_PRIVATE_KEY=KEY)
    assert shown.splitlines()[-1].endswith("--sandbox")
    desk.run("install", "claude-desktop", "--sandbox")

    status = await first_purchase(desk, sandbox=True)

    assert status["sandbox"] and status["addresses"]["wallet"] != ADDRESS
    assert "7 USD a day" in shown
    assert [path.name for path in desk.home.iterdir()] == ["sandbox"]


def test_the_qr_code_is_that_of_the_wallet(desk):
    shown = desk.run("init", "--yes", PEAQOS_PRIVATE_KEY=KEY)

    lines = [line[2:] for line in shown.splitlines() if "█" in line or "▀" in line]
    rows = [[int(cell not in light) for cell in line] for line in lines for light in ("█▀", "█▄")]
    wanted = [list(row) for row in segno.make(ADDRESS, error="l").matrix_iter(border=2)]
    assert rows[: len(wanted)] == wanted


def test_a_second_run_keeps_the_wallet_and_the_owners_edits(ready):
    wallet = ready.wallet()
    ready.config.write_text(ready.config.read_text() + 'denied_service_ids = ["svc_door"]  # never the door\n')
    before = ready.config.read_text()

    ready.run("init", typed="\n\n\n\n")
    assert ready.config.read_text() == before
    ready.run("init", "--yes", "--daily", "20", "--approval-above", "2")
    assert 'approval_above = "2"' in ready.config.read_text()
    ready.run("init", "--yes", "--approval-above", "never")

    assert ready.config.read_text() == before.replace('daily = "10"', 'daily = "20"')
    assert ready.wallet() == wallet


async def test_a_peaq_env_file_reaches_a_host_without_its_key_being_written(desk, market):
    market.control.configure(api_key="made-up-api-key")
    lines = [
        "# peaq",
        f'export PEAQOS_ORCHESTRATION_URL="{market.url}/"',
        "PEAQOS_ORCH_API_KEY = made-up-api-key",
        f"PEAQOS_PRIVATE_KEY={KEY} # the wallet",
        "PEAQOS_NETWORK=mainnet",
        "PEAQOS_OWS_WALLET=",
    ]
    (desk.user / ".env").write_text("\r\n".join(lines), encoding="utf-16")

    shown = desk.run("init", *LIMITS, "--approval-above", "never", typed="y\ny\n\n")
    desk.run("install", "claude-desktop")

    assert (await first_purchase(desk))["addresses"]["wallet"] == ADDRESS == desk.wallet()
    assert KEY not in shown and "made-up-api-key" not in shown
    assert KEY.encode() not in desk.state_bytes() and bytes.fromhex(KEY) not in desk.state_bytes()


async def test_a_passphrase_that_only_the_shell_knows_reaches_the_host(desk, market):
    desk.shell |= {"PAIRWARDEN_PASSPHRASE": PASSPHRASE, "PEAQOS_PRIVATE_KEY": KEY, "PAIRWARDEN_DAILY_LIMIT": "$3"}
    desk.run("init", "--yes", "--url", market.url, "--per-transaction", "1")
    desk.run("install", "claude-desktop")

    assert (await first_purchase(desk))["addresses"]["wallet"] == ADDRESS
    assert desk.keys()["custody"] == "passphrase"
    assert PASSPHRASE.encode() not in desk.state_bytes() + desk.host_file.read_bytes()
    assert [name for name in desk.doctor() if name.endswith(("warn", "fail"))] == ["wallet: warn"]  # no node


async def test_an_ows_wallet_reaches_the_host_and_pays_without_stalling_other_calls(desk, market):
    ows = pytest.importorskip("ows")
    vault = desk.user / "vault"
    ows.import_wallet_private_key("robot", KEY, "ethereum", PASSPHRASE, vault_path_opt=str(vault))
    desk.home.mkdir()
    desk.config.write_text(f"[keys]\nows_vault = '{vault}'\n")
    desk.run("init", "--yes", "--url", market.url, *LIMITS, PEAQOS_OWS_WALLET="robot", OWS_PASSPHRASE=PASSPHRASE)
    desk.run("install", "claude-desktop")
    assert PASSPHRASE.encode() not in desk.state_bytes()

    async with desk.host() as model:
        await model.ok("pair")
        assert (await model.ok("get_status"))["addresses"]["wallet"] == ADDRESS
        order = await model.order("svc_price_feed")
        # As a pipe, the wallet's file holds the signer until this test writes to it.
        [file] = (vault / "wallets").iterdir()
        content, pipe = file.read_bytes(), file.with_suffix(".pipe")
        os.mkfifo(pipe)
        pipe.replace(file)
        async with anyio.create_task_group() as tasks:
            tasks.start_soon(lambda: model.ok("place_order", **order))
            with await anyio.to_thread.run_sync(file.open, "wb", abandon_on_cancel=True) as held:
                assert (await model.ok("get_status"))["unfinished_purchases"]
                assert not market.control.authorizations()
                pipe.write_bytes(content)
                pipe.replace(file)
                held.write(content)

    assert [payment["payer"].lower() for payment in market.control.payments()] == [ADDRESS.lower()]


def test_a_key_typed_into_the_file_is_sealed_and_taken_out(desk):
    desk.home.mkdir()
    desk.config.write_text(f'[keys]\nwallet_key = "{KEY}"\n')

    desk.run("init", "--yes")

    assert KEY not in desk.config.read_text()
    assert desk.keys()["keys"][-1] | {"address": ADDRESS, "stored": True} == desk.keys()["keys"][-1]


def test_a_shell_that_is_left_out_is_named(desk):
    shown = desk.run("init", "--yes", "--ignore-shell", PEAQOS_PRIVATE_KEY=KEY, PAIRWARDEN_DAILY_LIMIT="9")

    assert "PEAQOS_PRIVATE_KEY was not saved" in shown and "PAIRWARDEN_DAILY_LIMIT; a host will not" in shown
    assert desk.wallet() != ADDRESS and 'daily = "0"' in desk.config.read_text()


def test_several_machines_and_an_api_key_are_asked_for(desk, market):
    market.control.add_machines(2)
    assert "--machine" in desk.run("init", "--yes", "--url", market.url, status=1)
    assert "no machine mach_typo" in desk.run("init", "--yes", "--url", market.url, "--machine", "mach_typo", status=1)
    market.control.configure(api_key="made-up-api-key")
    assert "PEAQOS_API_KEY" in desk.run("init", "--yes", "--url", market.url, status=1)
    assert not desk.config.exists() and not desk.keys()["keys"]

    desk.run("init", "--url", market.url, *LIMITS, typed="wrong-key\nmade-up-api-key\nmach_0002\n\n")

    saved = tomllib.loads(desk.config.read_text())["market"]
    assert (saved["machines"], saved["api_key"]) == (["mach_0002"], "made-up-api-key")


@pytest.mark.parametrize(
    ("line", "complaint"),
    [
        (f"PEAQOS_PRIVATE_KEY={KEY[:60]}", "64 hex digits"),
        (f"PEAQOS_PRIVATE_KEY: {KEY}", "line 2"),
        (f"set PEAQOS_PRIVATE_KEY={KEY}", "line 2"),
        (f"PEAQOS_PRIVAT_KEY={KEY}", "write PEAQOS_PRIVATE_KEY"),
        ("PAIRWARDEN_DAILY_LIMIT=2", "again"),
    ],
)
def test_a_bad_env_file_saves_nothing_and_shows_no_key(desk, line, complaint):
    (desk.user / "peaq.env").write_text(f"PAIRWARDEN_DAILY_LIMIT=1\n{line}\n")

    shown = desk.run("init", "--yes", "--env-file", "peaq.env", status=1)

    assert "peaq.env" in shown and complaint in shown and KEY[:20] not in shown
    assert not desk.home.exists()


def test_a_person_is_offered_a_monthly_limit_and_each_chains_public_node(live):
    screen = in_terminal(live, "init", typed=f"\n\n\n2\n$100\n\n{live.url}/rpc/\n" + "\n" * 5)

    assert screen.returncode == 0, screen.text
    assert "A node is" in screen.prose and "purchases above 2 USD need your approval" in screen.prose
    saved = tomllib.loads((live.home / "config.toml").read_text())
    assert saved["chains"] == {"base": {"rpc_url": "https://mainnet.base.org"}, "peaq": {"rpc_url": f"{live.url}/rpc"}}
    assert saved["limits"] == {"per_transaction": "5", "daily": "10", "approval_above": "2", "monthly": "100"}


def test_a_script_gets_only_the_nodes_that_it_names_and_doctor_warns_of_the_rest(ready):
    assert "chains" not in tomllib.loads(ready.config.read_text())
    warnings = ready.doctor()["wallet: warn"]
    assert "--node base" in warnings and "--node peaq" in warnings

    assert "--node CHAIN=URL" in ready.run("init", "--yes", "--node", "polygon", status=1)
    shown = ready.run("init", "--yes", "--node", "Base", "--monthly", "50")

    saved = tomllib.loads(ready.config.read_text())
    assert (saved["chains"], saved["limits"]["monthly"]) == ({"base": {"rpc_url": "https://mainnet.base.org"}}, "50")
    assert "no node for peaq" in shown


@pytest.mark.parametrize("how", [{"arguments": ["--yes", "--url", "none"]}, {"typed": "y\nnone\n" + "\n" * 6}])
async def test_no_market_is_a_choice_that_nothing_takes_for_a_mistake(desk, how):
    desk.run("init", *how.get("arguments", ()), typed=how.get("typed", ""))
    desk.run("init", "--yes", "--daily", "3")
    desk.run("install", "claude-desktop")

    async with desk.host() as model:
        assert "connections add" in (await model.ok("get_status"))["next_step"]
        assert (await model.refused("NOT_CONFIGURED", "pair"))["retry"] == "never"
        await model.ok("find_services", query="weather")
    assert not any(" init" in text for text in model.seen)
    assert "pairwarden init" not in desk.run("status")
    assert "market: skip" in desk.doctor()

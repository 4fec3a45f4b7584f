"""Setting up a fleet: agents from a file, their wallets, the systemd unit, and the overview of many."""

import csv
import io
import json
import shutil
import stat
import subprocess
import sys
from functools import partial
from pathlib import Path

import anyio
import pytest
from typer.testing import CliRunner

from pairwarden.cli.agents import app
from pairwarden.owner import overview
from pairwarden.store import agents
from pairwarden_sandbox import MACHINE_ID
from tests.support.fleet import PROFILE, use_postgres

UNITS = Path(__file__).parents[2] / "deploy"


async def command(rig, *arguments):
    words = [*map(str, arguments), "--home", str(rig.home)]
    return await anyio.to_thread.run_sync(partial(CliRunner().invoke, app, words))


async def test_agents_from_a_spreadsheet_can_buy_from_the_wallets_that_are_listed(rig, fleet, tmp_path):
    sheet, tokens = tmp_path / "agents.csv", tmp_path / "tokens.csv"
    rows = [f"van-{number};{MACHINE_ID},mach_b;1;2;30;" for number in range(120)]
    header = "Name;Machine;per-transaction;daily;monthly;oauth_subject"
    sheet.write_text("\r\n".join([header, *rows, ";;;;;", "drone;;;;;client-7"]), encoding="utf-8-sig")

    assert "Added 121 agents" in (await command(rig, "import", sheet, "--output", tokens)).stdout
    given = {row["name"]: row["token"] for row in csv.DictReader(io.StringIO(tokens.read_text()))}
    assert stat.S_IMODE(tokens.stat().st_mode) == 0o600 and given["drone"] == "" and len(set(given.values())) == 121

    await command(rig, "revoke", "van-0")
    listed = csv.DictReader(io.StringIO((await command(rig, "wallets", "--csv")).stdout))
    wallets = {row["agent"]: row["wallet"] for row in listed}
    assert len(set(wallets.values())) == 120 and "van-0" not in wallets
    async with fleet.model(given["van-119"]) as model:
        await model.ok("pair", machine_id=MACHINE_ID)
        quote = await model.quote("svc_price_feed", machine_id=MACHINE_ID)
        await model.ok("place_order", quote_id=quote["quote_id"], input={"symbol": "PEAQ"})
        assert (await model.limits())["monthly"] == "30"
    assert [paid["payer"].lower() for paid in rig.control.payments()] == [wallets["van-119"].lower()]


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("name,daily\nvan,1\ndrone,lots", "Row 3 of"),
        ("name,daily\nvan,1\nvan,2", "row 2 has the same name"),
        ("name,oauth_subject\nvan,s\ndrone,s", "row 2 has the same OAuth subject"),
        ("name,daily\nvan,1\n,2", "cannot be named ''"),
        ("name,dialy\nvan,1", "unknown column 'dialy'"),
        ("van,1", "must name the columns"),
        ("name,machine\nvan,mach_a,mach_b", "double quotes"),
        ("name\nvan\nold", "already an agent named old"),
        ("name,oauth_subject\nvan,taken", "belongs to the agent old"),
    ],
)
async def test_one_bad_row_adds_nobody(rig, fleet, tmp_path, text, complaint):
    await fleet.add("old", subject="taken")
    (sheet := tmp_path / "agents.csv").write_text(text, encoding="utf-8")

    assert complaint in (await command(rig, "import", sheet)).exception.message
    assert await fleet.store.read(agents.names) == ["old"]


async def test_a_second_import_can_skip_those_that_exist(rig, fleet, tmp_path):
    old_token = await fleet.add("old")
    (sheet := tmp_path / "agents.csv").write_text("name\nold\nnew\n", encoding="utf-8")

    [row] = csv.DictReader(io.StringIO((await command(rig, "import", sheet, "--skip-existing")).stdout))

    assert row["name"] == "new"
    assert [(await fleet.post(token)).status_code for token in (old_token, row["token"])] == [200, 200]


async def test_the_newer_limits_can_be_given_to_an_agent_and_unset(rig, fleet):
    payee = "0x" + "ab" * 20
    limits = ["--monthly", "30", "--purchases-per-hour", "5", "--until", "2031-01-01T00:00Z", "--repeat-window", "10m"]
    await command(rig, "add", "van", *limits, "--allow-payee", payee)

    changed = json.loads((await command(rig, "set", "van", "--monthly", "none", "--json")).stdout)

    names = ("monthly", "purchases_per_hour", "repeat_window", "allowed_payees")
    assert [changed[name] for name in names] == [None, 5, 600, [payee]] and changed["until"].startswith("203")


async def test_the_overview_of_a_thousand_agents_takes_a_handful_of_queries(rig, postgres):
    use_postgres(rig, postgres.new_database())
    queries = []
    async with rig.runtime() as runtime:
        newcomers = [agents.Newcomer(f"van-{number}", agents.Profile(**PROFILE), None) for number in range(1000)]
        await runtime.store.write(lambda tx: agents.add_each(tx, newcomers))
        for name in ("van-1", "van-2"):
            await (await runtime.agent(name)).market.pairings.pair(None, {})
        runtime.store.activity.on_round_trip = lambda: queries.append(1)

        view = await overview.overview(runtime)

    assert (len(view.budgets), len(view.pairings)) == (1001, 2)
    assert 0 < len(queries) <= 8


def test_systemd_accepts_the_units(tmp_path):
    if not shutil.which("systemd-analyze"):
        pytest.skip("needs systemd-analyze: apt-get install systemd")
    for unit in UNITS.iterdir():
        here = unit.read_text(encoding="utf-8").replace("/opt/pairwarden/bin", str(Path(sys.executable).parent))
        (tmp_path / unit.name.replace("@", "@8000")).write_text(here, encoding="utf-8")

    done = subprocess.run(
        ["systemd-analyze", "verify", "--man=no", *tmp_path.iterdir()], capture_output=True, text=True
    )

    assert len(list(tmp_path.iterdir())) == 3
    assert done.returncode == 0 and "pairwarden" not in done.stderr, done.stderr

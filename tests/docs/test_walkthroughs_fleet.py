"""Follows the guides to a fleet."""

import csv
import json
import re
import time
from contextlib import contextmanager

from pairwarden.runtime import Runtime
from pairwarden.settings.installation import Installation
from pairwarden.store.agents import TOKEN_PREFIX
from tests.support import fleet
from tests.support.connections import add_connections
from tests.support.desk import PASSPHRASE
from tests.support.fleet import Door
from tests.support.reader import DOCS, YES, budget, follows, wait_for

DAY = 86_400
PRICE_FEED = {"service_id": "svc_price_feed", "input": {"symbol": "PEAQ"}}


@contextmanager
def serving(reader, start):
    with reader.start(start, swap={"8000": "0"}) as process:
        door = Door()
        door.url = wait_for(process, r"http://127\.0\.0\.1:\d+")
        yield door


async def buy(door, token):
    async with door.model(token) as model:
        await model.ok("pair")
        return await model.ok("place_order", **PRICE_FEED)


def token_in(shown):
    return re.search(r"\b" + TOKEN_PREFIX + r"[\w-]+", shown)[0]


def rows_of(file):
    return list(csv.DictReader(file.read_text(encoding="utf-8").splitlines()))


@follows("guides/run-a-fleet.md")
async def test_agents_are_added_changed_and_revoked(reader, live):
    token = token_in(await reader.run("agents add van-7"))
    with serving(reader, "serve") as door:
        assert (await buy(door, token))["status"] == "confirmed"

    live.control.add_machines(3)
    add_connections(live, "shop")
    (reader.folder / "agents.csv").write_text(reader.example("csv", "name"))
    await reader.run("agents import")
    await reader.run("agents wallets")
    await reader.run("limits set")
    tokens, wallets = rows_of(reader.folder / "tokens.csv"), rows_of(reader.folder / "wallets.csv")
    reader.add_settings("[http.oauth]", swap={"https://login.example.com": live.url})
    await reader.run("agents add van-8")
    assert re.search("van-1.*van-2.*van-8", await reader.run("agents list"))

    async with fleet.serving(Runtime(Installation(live.home, {}))) as door:
        token = tokens[0]["token"]
        await buy(door, token)
        assert live.control.payments()[0]["payer"].lower() == wallets[0]["wallet"].lower()
        await reader.run("agents set")
        assert "19.99" in await reader.run("status")
        await reader.run("agents revoke", typed=YES)
        assert (await door.post(token)).status_code == 401
        assert (await door.post(token_in(await reader.run("agents token", typed=YES)))).status_code == 200
        metadata = (await door.get("/.well-known/oauth-protected-resource/mcp")).json()
        assert metadata["resource"] == "https://pay.example.com/mcp"


@follows("guides/deploy-a-fleet.md")
async def test_the_records_move_to_postgres_and_a_replica_serves_them(reader, live, postgres):
    token = await buy_as_van(live)
    (passphrase := reader.folder / "passphrase").write_text(PASSPHRASE)
    live.environ |= {"PAIRWARDEN_DATABASE_URL": postgres.new_database(), "PAIRWARDEN_PASSPHRASE_FILE": str(passphrase)}
    assert set(re.findall(r"export (\w+)", reader.text)) <= set(reader.env)
    reader.add_settings("[http]")
    await reader.run("database move", typed=YES)

    with serving(reader, "serve") as door:
        assert [(await door.get(probe)).status_code for probe in ("/healthz", "/readyz")] == [200, 200]
        async with door.model(token) as model:
            assert await budget(model) == ("0.01", "0")
        metrics = (await door.get("/metrics", "a-long-random-text")).text
    table = (DOCS / "guides" / "maintain-a-fleet.md").read_text(encoding="utf-8")
    named = re.findall(r"`(\w+)`", " ".join(re.findall(r"^\| (`.*?) \|", table, re.MULTILINE)))
    assert named and [name for name in named if f"\npairwarden_{name}" not in metrics] == []


@follows("guides/maintain-a-fleet.md")
async def test_a_fleet_is_checked_backed_up_and_archived(reader, live, postgres):
    fleet.use_postgres(live, postgres.new_database())
    await buy_as_van(live, days_ago=100)
    assert "van-1" in await reader.run("agents list")
    assert "mach_sandbox" in await reader.run("doctor")
    await reader.run("keys backup", typed=PASSPHRASE)
    await reader.run("freeze")
    assert "0.01 USDC paid" in await reader.run("orders")
    await reader.run("unfreeze")

    head = re.search(r"[0-9a-f]{64}", await reader.run("audit verify"))[0]
    await reader.run("audit verify --head", HASH=head)
    await reader.run("audit export", swap={"4200": "2"})
    exported = [json.loads(line) for line in (reader.folder / "next.jsonl").read_text().splitlines()]
    assert exported[0]["seq"] > 2 and {"frozen", "unfrozen"} < {entry["event"] for entry in exported}

    assert "and 1 order" in await reader.run("database archive", typed=YES)
    await reader.run("audit verify --archives")
    next((reader.folder / "archive").glob("audit-*")).unlink()
    await reader.run("audit verify --archives", status=1)


async def buy_as_van(live, days_ago=0):
    """Gives the token of the agent that bought."""
    live.control.advance_clock(-days_ago * DAY)
    runtime = Runtime(Installation(live.home, live.environ), clock=lambda: time.time() - days_ago * DAY)
    async with fleet.serving(runtime) as door:
        await buy(door, token := await door.add("van-1"))
    live.control.advance_clock(days_ago * DAY)
    return token

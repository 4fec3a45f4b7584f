"""A file from another replica, after a move to PostgreSQL, and for the owner."""

import pytest
from mcp import MCPError

from pairwarden.results.moving import copy_files
from pairwarden.store.moving import move_to
from pairwarden_sandbox.services.studio import goods
from tests.support.calls import Buyer
from tests.support.connections import add_connections
from tests.support.connections import serving as serving_live
from tests.support.fleet import serving, use_postgres
from tests.support.results import bytes_at_uri
from tests.support.rig import LiveRig, Rig

PDF = goods.pdf(3_000_000)


@pytest.fixture
async def on_real_time(tmp_path):
    """PostgreSQL's driver cannot wait on virtual time."""
    rig = Rig(tmp_path / "home")
    add_connections(rig, "studio")
    yield rig
    rig.sandbox.close()


@pytest.mark.parametrize("database", ["sqlite", "postgres"])
@pytest.mark.slow
async def test_any_replica_serves_a_file_to_its_own_agent_alone_and_shows_no_path(on_real_time, request, database):
    rig = on_real_time
    if database == "postgres":
        use_postgres(rig, request.getfixturevalue("postgres").new_database())
    async with serving(rig.runtime()) as first, serving(rig.runtime()) as second:
        van, drone = [await first.add(name, connections=["studio"]) for name in ("van", "drone")]
        async with first.model(van) as model:
            file = (await Buyer(model, "studio").ok("GET /report"))["file"]
        assert "path" not in file and str(rig.home) not in model.seen[-1]

        download = await second.get(file["url"], van)
        assert (download.content == PDF, download.headers["content-disposition"][:10]) == (True, "attachment")
        assert [(await second.get(file["url"], token)).status_code for token in (drone, None)] == [404, 401]
        async with second.model(van) as own, second.model(drone) as other:
            assert await bytes_at_uri(own, file["uri"]) == PDF
            with pytest.raises(MCPError, match="no such result"):
                await bytes_at_uri(other, file["uri"])
    assert (rig.home / "results").exists() == (database == "sqlite")


async def test_files_move_to_postgres_with_the_records(on_real_time, postgres):
    rig = on_real_time
    async with rig.serve() as model:
        called = await Buyer(model, "studio").ok("GET /dataset")
    use_postgres(rig, postgres.new_database())
    async with rig.runtime() as runtime:
        await move_to(runtime.store, runtime.installation, again=False, copy_files=copy_files)
    (rig.home / "results").rename(rig.home / "left behind")

    async with rig.serve() as model:
        assert await bytes_at_uri(model, called["file"]["uri"]) == goods.dataset(45_000)
        page = await model.ok("get_call", call_id=called["call_id"], offset=2_000_000)
    assert page["result_text"] == goods.dataset(45_000).decode()[2_000_000:2_020_000]


async def test_the_owner_saves_a_result_and_replaces_no_file_unasked(tmp_path, shared_sandbox):
    home = LiveRig(tmp_path / "home", shared_sandbox)
    add_connections(home, "studio")
    async with serving_live(home) as model:
        report, rate = [(await Buyer(model, "studio").ok(f"GET /{name}"))["call_id"] for name in ("report", "rate")]

    home.owner("orders", "save", report, "--output", str(tmp_path))
    saved = tmp_path / f"{report}.pdf"
    refused = home.owner("orders", "save", rate, "--output", str(saved), check=False)

    assert (refused.returncode, "--force" in refused.stderr, saved.read_bytes() == PDF) == (1, True, True)
    assert goods.RATE in home.owner("orders", "save", rate, "--output", "-").stdout

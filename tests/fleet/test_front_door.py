"""What a request meets before it reaches a tool."""

import json

import anyio
import pytest
from prometheus_client.parser import text_string_to_metric_families

from pairwarden.cli.options import build_runtime, find_installation
from pairwarden.store import agents
from pairwarden.store.sqlite import DATABASE_FILE
from tests.support.fleet import PING, serving, tool_call


def samples(reply):
    families = text_string_to_metric_families(reply.text)
    return {(sample.name, *sample.labels.values()): sample.value for family in families for sample in family.samples}


async def test_an_agent_pairs_and_buys(rig, fleet, era):
    async with fleet.model(await fleet.add("van"), mode=era) as model:
        await model.ok("pair")
        assert (await model.buy("svc_price_feed"))["status"] == "confirmed"
        assert (await model.limits())["spent"] == "0.01"
    assert len(rig.control.payments()) == 1


async def test_progress_arrives_when_it_is_asked_for(fleet, era):
    steps = []

    async def note(progress, total, message):
        steps.append(message)

    async with fleet.model(await fleet.add("van"), mode=era) as model:
        await model.ok("pair")
        await model.client.call_tool("place_order", await model.order("svc_price_feed"), progress_callback=note)
    assert "delivered" in steps


async def test_no_session_is_opened_or_needed(fleet):
    token = await fleet.add("van")
    hello = {"protocolVersion": "2025-11-25", "capabilities": {}, "clientInfo": {"name": "a", "version": "1"}}
    assert (await fleet.post(token, tool_call("get_status"))).json()["result"]["structuredContent"]["ok"]
    reply = await fleet.post(token, PING | {"method": "initialize", "params": hello})
    assert reply.status_code == 200 and "mcp-session-id" not in reply.headers


@pytest.mark.parametrize("token", [None, "pwa_unknown", "not.a.jwt", "x" * 20_000])
async def test_nothing_is_served_without_a_good_token(fleet, token):
    await fleet.add("van")
    reply = await fleet.post(token)
    assert reply.status_code == 401
    assert reply.headers["www-authenticate"].startswith("Bearer ")
    assert ("invalid_token" in reply.headers["www-authenticate"]) == (token is not None)


async def test_the_stored_hash_is_no_token(rig, fleet):
    token = await fleet.add("van")
    assert all(token.encode() not in file.read_bytes() for file in rig.home.glob(f"{DATABASE_FILE}*"))
    stored = await fleet.store.read(lambda tx: agents.get(tx, "van").token_hash)
    assert (await fleet.post(stored)).status_code == (await fleet.post(f"pwa_{stored}")).status_code == 401


@pytest.mark.parametrize(
    ("host", "config", "status"),
    [("127.0.0.1", "", 200), ("0.0.0.0", "", 401), ("127.0.0.1", '[http]\npublic_url = "https://pay.example"', 401)],
)
async def test_the_sandbox_is_open_only_on_loopback(tmp_path, host, config, status):
    (tmp_path / "sandbox").mkdir()
    (tmp_path / "sandbox" / "config.toml").write_text(config)
    async with serving(build_runtime(find_installation(tmp_path, sandbox=True)), host) as fleet:
        assert (await fleet.post(None)).status_code == status
        assert (await fleet.post("pwa_unknown")).status_code == 401


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({"host": "pay.example"}, 200),
        ({"host": "Replica-1.internal:8000"}, 200),
        ({"host": "[::1]:8000"}, 200),
        ({"host": "pay.example", "origin": "https://pay.example"}, 200),
        ({"origin": "https://app.example"}, 200),
        ({"host": "other.example"}, 421),
        ({"host": "pay.example.other.example"}, 421),
        ({"host": "other.example@pay.example"}, 421),
        ({"host": "0.0.0.0:8000"}, 421),
        ({"host": "["}, 421),
        ({"origin": "https://other.example"}, 403),
        ({"origin": "http://127.0.0.1:3000"}, 403),
        ({"origin": "null"}, 403),
    ],
)
async def test_host_and_origin_are_checked_on_any_bind(rig, headers, status):
    names = {"allowed_hosts": ["replica-1.internal"], "allowed_origins": ["https://app.example"]}
    rig.configure(http={"public_url": "https://pay.example", **names})
    async with serving(rig.runtime(), "0.0.0.0") as fleet:
        reply = await fleet.post(await fleet.add("van"), **headers)
        assert reply.status_code == status
        is_listed = headers.get("origin") == "https://app.example"
        assert ("access-control-allow-origin" in reply.headers) == is_listed
        assert (await fleet.get("/readyz", **headers)).status_code == 200  # a probe calls a replica by its address


async def test_a_large_body_is_refused_whether_or_not_it_says_so(fleet):
    async def endless():
        while True:
            yield b" " * 65536

    async with fleet.http(await fleet.add("van")) as http:
        for content in (b" " * (1024 * 1024 + 1), endless()):
            reply = await http.post("/mcp", content=content, headers={"content-type": "application/json"})
            assert reply.status_code == 413 and "1048576 bytes" in reply.json()["error"]["message"]


async def test_a_body_that_never_ends_is_given_up(fleet):
    async def stalling():
        yield b"{"
        await anyio.sleep_forever()

    async with fleet.http(await fleet.add("van")) as http:
        assert (await http.post("/mcp", content=stalling())).status_code == 408


@pytest.mark.parametrize("version", ["2025-11-25", "2026-07-28"])
@pytest.mark.parametrize("body", [b"", b"\xff{", b"[" * 500_000, b"[]", b'{"id": 1}'], ids=lambda body: str(body[:9]))
async def test_a_malformed_body_is_a_bad_request(fleet, body, version):
    async with fleet.http(await fleet.add("van")) as http:
        headers = {"content-type": "application/json", "mcp-protocol-version": version}
        assert (await http.post("/mcp", content=body, headers=headers)).status_code == 400


async def test_each_agent_has_a_rate_of_its_own(rig):
    rig.configure(http={"requests_per_minute": 6})
    async with serving(rig.runtime()) as fleet:
        eager, calm = await fleet.add("eager"), await fleet.add("calm")
        replies = [await fleet.post(eager) for _ in range(8)]
        assert [reply.status_code for reply in replies] == [200] * 6 + [429] * 2
        assert replies[-1].headers["retry-after"] == "10"
        assert (await fleet.post(calm)).status_code == 200
        await anyio.sleep(10)
        assert [(await fleet.post(eager)).status_code for _ in range(2)] == [200, 429]


async def test_failed_authentication_is_limited_without_locking_the_neighbours_out(rig):
    rig.configure(http={"failed_logins_per_minute": 3})
    async with serving(rig.runtime()) as fleet:
        token = await fleet.add("van")
        assert [(await fleet.post("pwa_stale")).status_code for _ in range(5)] == [401] * 3 + [429] * 2
        assert (await fleet.post(token)).status_code == 200
        replies = [await fleet.post(f"pwa_wrong{number}") for number in range(4)]
        assert [reply.status_code for reply in replies] == [401, 401, 429, 429]
        assert replies[-1].headers["retry-after"] == "20"
        assert (await fleet.post(token)).status_code == 200


async def test_a_good_token_works_at_its_first_use_after_many_bad_ones_from_its_address(fleet):
    token = await fleet.add("van")
    replies = [await fleet.post(f"pwa_wrong{number}") for number in range(32)]
    assert replies[-1].status_code == 429 and 'error="invalid_token"' in replies[-1].headers["www-authenticate"]
    assert (await fleet.post(token)).status_code == 200


async def test_overload_is_refused_at_once_and_one_agent_cannot_cause_it(rig):
    rig.configure(http={"max_concurrent_requests": 4})
    async with serving(rig.runtime()) as fleet:
        van, drone, cart = [await fleet.add(name) for name in ("van", "drone", "cart")]
        may_end = anyio.Event()

        async def slow_request(token):
            async def body():
                await may_end.wait()
                yield json.dumps(PING).encode()

            async with fleet.http(token) as http:
                reply = await http.post("/mcp", content=body(), headers={"content-type": "application/json"})
            assert reply.status_code == 200

        async with anyio.create_task_group() as tasks:
            for token, next_status in ((van, 429), (drone, 503)):
                tasks.start_soon(slow_request, token)
                tasks.start_soon(slow_request, token)
                await anyio.sleep(1)
                assert (await fleet.post(token)).status_code == next_status
            refused = await fleet.post(cart)
            assert (refused.status_code, refused.headers["retry-after"]) == (503, "2")
            assert "pairwarden_requests_in_flight 4.0" in (await fleet.get("/metrics")).text
            may_end.set()
        assert (await fleet.post(cart)).status_code == 200


async def test_every_reply_has_a_request_id(fleet):
    assert (await fleet.get("/nowhere")).headers["x-request-id"].startswith("req_")
    assert (await fleet.post(None, **{"x-request-id": "from-the-proxy"})).headers["x-request-id"] == "from-the-proxy"
    assert (await fleet.post(None, **{"x-request-id": 'a "quoted" one'})).headers["x-request-id"].startswith("req_")


async def test_broken_settings_make_a_replica_unready_and_show_an_agent_no_path(rig, fleet):
    token = await fleet.add("van")
    rig.configure(limits={"dayly": "1"})
    assert (await fleet.get("/healthz")).status_code == 200
    reply = await fleet.get("/readyz")
    assert (reply.status_code, reply.json()) == (503, {"status": "unready", "code": "NOT_CONFIGURED"})
    async with fleet.model(token) as model:
        error = await model.refused("NOT_CONFIGURED", "get_status")
    assert "/" not in json.dumps(error)


async def test_metrics_count_calls_and_money_under_a_fixed_set_of_labels(fleet):
    token = await fleet.add("van")
    async with fleet.model(token) as model:
        await model.ok("pair")
        await model.buy("svc_compute_cpu")
        await model.refused("AGENT_SPEND_LIMIT_EXCEEDED", "place_order", **await model.order("svc_compute_cluster"))
    await fleet.post(token, tool_call("made_up_tool"))
    await fleet.get("/made_up_path")
    reply = await fleet.get("/metrics")
    found = samples(reply)
    assert found["pairwarden_tool_calls_total", "ok", "place_order"] == 1
    assert found["pairwarden_tool_calls_total", "AGENT_SPEND_LIMIT_EXCEEDED", "place_order"] == 1
    assert found["pairwarden_http_requests_total", "other", "404"] == 1
    assert found["pairwarden_spent_dollars",] == 1.2
    assert (found["pairwarden_store_up",], found["pairwarden_unfinished_purchases", "unknown"]) == (1, 0)
    assert not any(word in reply.text for word in ("made_up", "van", "mach_"))


@pytest.mark.parametrize(
    ("host", "table"),
    [
        ("0.0.0.0", {}),
        ("127.0.0.1", {"public_url": "https://pay.example"}),
        ("127.0.0.1", {"metrics_token": "scraper"}),
    ],
)
async def test_beyond_loopback_metrics_are_for_the_operator_alone(rig, host, table):
    rig.configure(http=table)
    async with serving(rig.runtime(), host) as fleet:
        for token in (None, await fleet.add("van")):
            assert (await fleet.get("/metrics", token)).status_code == 401
        assert (await fleet.get("/metrics", "scraper")).status_code == (200 if "metrics_token" in table else 401)

"""Provider credentials go out as peaq's command line sends them, and only their secrets are redacted."""

from tests.support.market import BLOBS, DOOR_CONTROL, SENSORS, bodies, by_id

AGGREGATOR, TOKEN = "https://aggregator.walrus-node.example", "walrus-publisher-secret"
WALRUS = {"walrus": {"aggregatorUrl": AGGREGATOR, "publisher_token": TOKEN}}


async def test_they_are_converted_and_go_with_orders_and_reads_but_not_to_devices(rig, agent):
    rig.configure(market={"provider_credentials": WALRUS | {"world_id": {"rp_id": "rp_1"}, "own_one": {"a_b": 1}}})
    stored = (await agent.ok("place_order", **by_id(BLOBS)))["result"]
    read = await agent.ok("read_service", service_id=BLOBS, operation="read-blob", input={"blobId": stored["blobId"]})
    assert read["result"]["url"] == stored["url"] == f"{AGGREGATOR}/v1/blobs/{stored['blobId']}"
    on_the_wire = {
        "walrus": {"aggregatorUrl": AGGREGATOR, "publisherToken": TOKEN},
        "worldId": {"rpId": "rp_1"},
        "own_one": {"a_b": 1},
    }
    sent = bodies(rig, "/market/orders$|/services/.*/execute$")
    assert [body["providerCredentials"] for body in sent] == [on_the_wire] * 2

    rig.control.clear_requests()
    await agent.ok("read_service", service_id=SENSORS, operation="list-devices")
    await agent.ok("search_market", service_type="device.control")
    rig.configure(approvals={"device_actions": False})
    await agent.ok("place_order", service_id=DOOR_CONTROL, input={"deviceId": "door-front", "action": "OPEN"})
    assert not any("providerCredentials" in body for body in bodies(rig, "/market/"))


async def test_only_secrets_are_redacted(rig, agent):
    akash = {
        "console_api_key": "akash-console-secret",
        "console_base_url": "https://user:url-password@console.akash.example/?key=url-query-secret",
        "rest_endpoints": ["https://rest.akash.example/v2/0123456789abcdef0123456789"],
    }
    rig.configure(market={"provider_credentials": {"akash": akash, "geodnet": {"app_id": "public-app-id"}}})
    rig.control.set_service("svc_geocode", result=[akash, "public-app-id"])
    assert (await agent.buy("svc_geocode"))["result"] == [
        {
            "console_api_key": "[redacted]",
            "console_base_url": "https://user:[redacted]@console.akash.example/?key=[redacted]",
            "rest_endpoints": ["https://rest.akash.example/v2/[redacted]"],
        },
        "public-app-id",
    ]

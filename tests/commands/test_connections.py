from tests.commands.history import call
from tests.commands.inventory import runs

WEATHER = call("weather", "GET /weather", city="Lisbon")


@runs("connections list")
def test_connections_are_listed(owner):
    assert f"bank agent-auth {owner.url}/agent-auth" in " ".join(owner.run("connections").split())


@runs("connections remove", "connections add")
def test_a_connection_is_removed_and_its_protocol_is_found_again(owner):
    assert "Removed weather" in owner.run("connections", "remove", "weather")
    assert not owner.as_agent(lambda model: model.call("call_capability", **WEATHER))["ok"]

    assert "agentdoor" in owner.run("connections", "add", "weather", f"{owner.url}/agentdoor", "--yes").lower()
    owner.as_agent(lambda model: model.ok("call_capability", **WEATHER))
    assert len(owner.control.agentdoor_agents()) == 1


@runs("connections key")
def test_the_printed_key_is_the_one_in_use(owner):
    assert owner.json("connections", "key", "weather")["agent"]["thumbprint"] in owner.keys_in_use().values()


@runs("connections forget")
def test_the_next_call_registers_again(owner):
    assert "Forgot the credentials" in owner.run("connections", "forget", "weather", "--new-key", "--yes")
    owner.as_agent(lambda model: model.ok("call_capability", **WEATHER))
    assert len(owner.control.agentdoor_agents()) == 2

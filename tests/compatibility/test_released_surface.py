"""The compatibility promise: whatever a release offered is still there, with the same values and defaults.

`releases/` holds each release's surface, written by scripts/record_surface.py. Never edit one to make a test pass.
"""

import json

import pytest

from tests.compatibility import surface

RELEASES = {file.stem: json.loads(file.read_text(encoding="utf-8")) for file in sorted(surface.RELEASES.glob("*.json"))}


@pytest.fixture(scope="module")
def today(tmp_path_factory):
    return surface.record(tmp_path_factory.mktemp("surface"))


@pytest.mark.quick
@pytest.mark.slow
def test_no_release_has_lost_anything(today):
    """One test for all releases, since each worker that has a test takes the tour anew."""
    assert {"f50871d", "4de9159"} <= RELEASES.keys()
    found = [f"{name}: {change}" for name, release in RELEASES.items() for change in surface.breaks(release, today)]
    assert not found, "\n".join(found)


@pytest.mark.parametrize("name", RELEASES)
def test_the_record_covers_a_success_of_every_tool(name):
    release = RELEASES[name]
    assert all(release["facts"].values())
    assert {f"{tool} ok" for tool in release["tools"]} <= set(release["facts"]["results"])


@pytest.mark.parametrize("name", sorted(RELEASES.keys() - {"f50871d"}))  # its tour left some out
def test_the_record_covers_every_json_command(name):
    facts = RELEASES[name]["facts"]
    commands = {
        fact.removesuffix(" --json").removesuffix(" list") for fact in facts["commands"] if fact.endswith(" --json")
    }
    # Some are recorded with their argument.
    used = {fact.removesuffix(" rover").removesuffix(" billing") for fact in facts["json"]}
    assert commands and commands <= used

"""The compatibility promise: whatever release f50871d offered is still there.

`released.json` is that release's surface, written by scripts/record_surface.py. Never edit it to make a test pass.
"""

import json

import pytest

from tests.compatibility import surface

RELEASE = json.loads(surface.RELEASED.read_text(encoding="utf-8"))


@pytest.fixture(scope="module")
def today(tmp_path_factory):
    return surface.record(tmp_path_factory.mktemp("surface"))


@pytest.mark.quick
@pytest.mark.slow
def test_nothing_is_lost(today):
    lost = [
        f"{section}: {fact}"
        for section, facts in RELEASE["facts"].items()
        for fact in sorted(set(facts) - set(today["facts"][section]))
    ]
    assert not lost, "\n".join(lost)


def test_every_tool_takes_all_that_it_took(today):
    assert RELEASE["tools"].keys() <= today["tools"].keys()
    found = [
        change
        for name, schema in RELEASE["tools"].items()
        for change in surface.narrowed(schema, today["tools"][name], name)
    ]
    assert not found, "\n".join(found)


def test_the_record_covers_a_success_of_every_tool():
    assert all(RELEASE["facts"].values())
    assert {f"{name} ok" for name in RELEASE["tools"]} <= set(RELEASE["facts"]["results"])


@pytest.mark.parametrize(
    "change",
    [
        {"required": ["limit"]},
        {"properties": {}},
        {"properties": {"limit": {"type": "string"}}},
        {"properties": {"limit": {"type": "integer", "maximum": 50}}},
        {"properties": {"limit": {"type": "integer", "minimum": 2}}},
        {"properties": {"limit": {"type": "integer", "enum": [1]}}},
    ],
)
def test_a_narrower_argument_is_noticed(change):
    old = {"type": "object", "properties": {"limit": {"type": "integer", "maximum": 100}}}
    assert not list(surface.narrowed(old, old, "tool"))
    assert list(surface.narrowed(old, old | change, "tool"))

"""Each test changes the product, or what it answers, and expects the comparison with a release to say so."""

import copy
import json

import pytest

import pairwarden_sandbox
import pairwarden_signing
from tests.compatibility import declared, surface
from tests.compatibility.facts import shape

RELEASE = json.loads((surface.RELEASES / "4de9159.json").read_text(encoding="utf-8"))


def breaks(section, facts):
    return list(surface.breaks(RELEASE, RELEASE | {"facts": RELEASE["facts"] | {section: facts}}))


def test_a_settings_default(monkeypatch):
    results = declared.find("Settings").model_fields["results"].annotation
    monkeypatch.setattr(results.model_fields["keep_days"], "default", 7)
    assert breaks("settings", declared.settings()) == ["settings: results.keep_days defaults to 30"]


def test_a_removed_variable(monkeypatch):
    monkeypatch.delitem(declared.find("ENVIRONMENT"), "PAIRWARDEN_MACHINE_ID")
    assert breaks("settings", declared.settings()) == ["settings: PAIRWARDEN_MACHINE_ID sets market.machines"]


def test_an_options_default(monkeypatch):
    command = declared.find("sandbox", where=lambda value: 8402 in (getattr(value, "__defaults__", None) or ()))
    monkeypatch.setattr(command, "__defaults__", tuple(80 if each == 8402 else each for each in command.__defaults__))
    assert breaks("commands", declared.commands()) == ["commands: sandbox --port defaults to 8402"]


def test_an_error_codes_retry(monkeypatch):
    codes = declared.find("OWN_CODES")
    monkeypatch.setitem(codes, "FROZEN", codes["RATE_LIMITED"])
    assert breaks("error codes", declared.error_codes()) == ["error codes: FROZEN has retry after_owner"]


def test_an_exported_constant_default_and_name(monkeypatch):
    monkeypatch.setattr(pairwarden_sandbox, "MACHINE_ID", "mach_other")
    monkeypatch.setitem(pairwarden_sandbox.serve.__kwdefaults__, "controls", True)
    monkeypatch.setattr(
        pairwarden_signing, "__all__", [each for each in pairwarden_signing.__all__ if each != "did_pkh"]
    )
    assert set(breaks("exports", declared.exports())) >= {
        'exports: pairwarden_sandbox.MACHINE_ID = "mach_sandbox"',
        "exports: pairwarden_sandbox.serve(controls) defaults to false",
        "exports: pairwarden_signing.did_pkh",
    }


def test_a_controls_default_and_a_knobs(monkeypatch):
    monkeypatch.setitem(declared.find("Control", pairwarden_sandbox).add_fault.__kwdefaults__, "times", None)
    monkeypatch.setattr(declared.knobs_with("api_key").model_fields["quote_lifetime"], "default", 60)
    assert breaks("sandbox controls", declared.sandbox_controls()) == [
        "sandbox controls: add_fault(times) defaults to 1",
        "sandbox controls: configure: quote_lifetime defaults to 300",
    ]


@pytest.mark.parametrize(
    ("now", "lost"),
    [
        ({"money": "held", "amount": "2", "added": True}, []),
        ({"money": "reserved", "amount": "1"}, ["orders.orders[].money = held"]),
        ({"money": "held", "amount": 1}, ["orders.orders[].amount: str"]),
        ({"money": "held", "price": "1"}, ["orders.orders[].amount", "orders.orders[].amount: str"]),
    ],
)
def test_a_results_value_type_and_field(now, lost):
    was, now = (set(shape({"orders": [order]}, "orders")) for order in ({"money": "held", "amount": "1"}, now))
    assert breaks("json", set(RELEASE["facts"]["json"]) - was | now) == [f"json: {fact}" for fact in lost]


def test_a_removed_tool_and_an_arguments_default():
    now = copy.deepcopy(RELEASE)
    del now["tools"]["get_balance"]
    now["tools"]["list_orders"]["properties"]["limit"]["default"] = 10
    del now["tools"]["place_order"]["properties"]["keep_open"]["default"]
    assert sorted(surface.breaks(RELEASE, now)) == [
        "get_balance is gone",
        "list_orders.limit: the default is now 10",
        "place_order.keep_open: the default is now None",
    ]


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
def test_a_narrower_argument(change):
    old = {"type": "object", "properties": {"limit": {"type": "integer", "maximum": 100}}}
    assert not list(surface.narrowed(old, old, "tool"))
    assert list(surface.narrowed(old, old | change, "tool"))

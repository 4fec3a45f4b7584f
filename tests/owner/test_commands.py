"""The commands as real processes, beside a real server."""

import csv
import json
import sqlite3
from contextlib import closing

import pytest

from pairwarden_sandbox import MACHINE_ID
from tests.support.owner import asks_approval, awaiting_escrow, in_doubt, pay_escrow
from tests.support.terminal import in_terminal, paste

HOSTILE = "<b>Cheap</b> [red]x[/]\x1b[2J\x1b]0;owned\x07\x9b1m\r\u202eGPU"


def as_json(live, *arguments):
    return json.loads(live.owner(*arguments, "--json").stdout)


@pytest.mark.parametrize(
    ("command", "words"),
    [
        ("status", "pairwarden init"),
        ("orders", "bought nothing yet"),
        ("approvals", "Nothing waits"),
        ("pairings", "no pairing yet"),
        ("audit", "Nothing has been logged"),
    ],
)
def test_a_new_owner_is_told_what_there_is(live, tmp_path, command, words):
    assert words in live.owner(command, "--home", str(tmp_path / "new home")).stdout


async def test_the_pasted_command_shows_the_whole_request_and_then_asks(live):
    live.configure(limits={"approval_above": "1"})
    async with live.serve("--sandbox") as model:
        await model.ok("pair")
        order = await model.order("svc_compute_cpu", input={"image": "x" * 3000 + "THE-END"})
        error = await model.refused("APPROVAL_REQUIRED", "place_order", **order)

        unanswered = paste(error["next_step"])
        assert unanswered.returncode == 1 and "--yes" in unanswered.stderr
        assert await asks_approval(model, **order) == error["details"]["approval_id"]
        shown = paste(error["next_step"], typed="y\n").stdout.partition("Approve this")[0]

        assert all(fact in shown for fact in ("CPU batch job", "1.20 USD", "purchases above 1 USD need"))
        assert "x" * 3000 + "THE-END" in "".join(shown.split())
        bought = await model.ok("place_order", **order)
        denied = await asks_approval(model, **await model.order("svc_compute_gpu"))
        live.owner("deny", denied, "--yes", "--sandbox")
        await model.refused("APPROVAL_DENIED", "place_order", **await model.order("svc_compute_gpu"))

    shown = as_json(live, "orders", "--sandbox", "--home", str(live.home), "show", bought["order_id"])
    assert (shown["money"], shown["timeline"][-1]["event"]) == ("spent", "purchase.done")
    assert as_json(live, "orders")["orders"] == []


async def test_resolve_pasted_without_flags_explains_and_asks(live):
    async with live.serve() as model:
        await model.ok("pair")
        error = await in_doubt(live, model)

        put_off = paste(error["next_step"], typed="\n")
        assert "What is known" in put_off.stdout and "Valid until" in put_off.stdout
        assert live.owner("orders", "resolve", error["details"]["purchase_id"], "--yes", check=False).returncode == 1
        assert (await model.limits())["held"] == "0.1"

        assert paste(error["next_step"], typed="maybe\npaid\n").returncode == 0
        assert (await model.limits())["spent"] == "0.1"


async def test_escrow_is_paid_by_hand_then_released_or_refunded(live):
    live.add_chain()
    async with live.serve() as model:
        await model.ok("pair")
        (order, kept), (_, returned) = [await awaiting_escrow(model, idempotency_key=key) for key in "ab"]
        assert kept["escrow_address"] in in_terminal(live, "orders", "show", kept["purchase_id"]).text
        next_step = (await model.refused("PAYMENT_ACTION_REQUIRED", "place_order", **order))["next_step"]

        assert "Delivered" in paste(next_step, replacing=("REFERENCE", await pay_escrow(live, model, kept))).stdout
        assert (await model.ok("place_order", **order))["result"]
        live.owner("orders", "release", kept["purchase_id"], input="y\n")
        live.owner("orders", "pay", returned["purchase_id"], await pay_escrow(live, model, returned))
        assert "The chain confirms it" in live.owner("orders", "refund", returned["purchase_id"], "--yes").stdout

        assert [payment["kind"] for payment in live.control.payments()] == ["transfer", "release", "transfer", "refund"]
        assert (await model.limits())["spent"] == "2.5"
        assert "On your word" in live.owner("orders", "refund", kept["purchase_id"], "--received", "--yes").stdout
        assert (await model.limits())["spent"] == "0"


async def test_a_running_server_follows_the_pairings_commands(live):
    async with live.serve() as model:
        await model.ok("pair")
        order = await model.order("svc_compute_cpu")

        live.owner("pairings", "rotate")
        assert live.control.count("POST", "/sessions$") == 1
        live.owner("pairings", "set-policy", MACHINE_ID, "--per-transaction", "$1", "--deny-service", "svc_a,svc_b")
        await model.refused("AGENT_SPEND_LIMIT_EXCEEDED", "place_order", **order)
        assert as_json(live, "pairings")["pairings"][0]["policy"]["denied_service_ids"] == ["svc_a", "svc_b"]
        assert "ambiguous" in live.owner("pairings", "set-policy", "--daily", "1,000", check=False).stderr
        live.owner("pairings", "set-policy", "--reset")
        live.owner("pairings", "pause")
        await model.refused("AGENT_PAIRING_INACTIVE", "place_order", **order)
        live.owner("pairings", "resume")
        await model.ok("place_order", **order)
        live.owner("pairings", "revoke", "--yes")

    assert [pairing["status"] for pairing in live.control.pairings(MACHINE_ID)] == ["revoked"]


def test_the_log_is_exported_and_a_cut_is_found(live, tmp_path):
    live.owner("freeze")
    live.owner("unfreeze")
    head, sheet = as_json(live, "audit", "verify")["head"], tmp_path / "log.csv"

    assert json.loads(live.owner("audit", "export").stdout.splitlines()[-1])["hash"] == head
    live.owner("audit", "export", "--output", str(sheet))
    assert live.owner("audit", "export", "--output", str(sheet), check=False).returncode == 1
    rows = csv.DictReader(sheet.read_text(encoding="utf-8-sig").splitlines())
    assert [(row["seq"], row["event"]) for row in rows] == [("1", "frozen"), ("2", "unfrozen")]

    with closing(sqlite3.connect(live.home / "pairwarden.db")) as database, database:
        database.execute("DELETE FROM audit WHERE seq = 2")
    cut = live.owner("audit", "verify", "--head", head, check=False)
    assert cut.returncode == 1 and "cut short" in cut.stdout


async def test_a_sellers_and_the_models_text_stay_text_in_a_terminal(live):
    live.configure(limits={"approval_above": "3"})
    live.control.set_service("svc_compute_cpu", name=HOSTILE, result={"said": HOSTILE})
    live.control.set_service("svc_compute_gpu", name=HOSTILE)
    async with live.serve() as model:
        await model.ok("pair")
        bought = await model.buy("svc_compute_cpu", input={"image": HOSTILE})
        approval_id = await asks_approval(model, **await model.order("svc_compute_gpu", input={"image": HOSTILE}))

    for command in (["status"], ["approvals"], ["orders"], ["orders", "show", bought["purchase_id"]]):
        assert_only_text(in_terminal(live, *command))
    asked = in_terminal(live, "approve", approval_id, typed="n\n")
    assert_only_text(asked)
    assert r"\u001b[2J" in asked.text and r"\u202eGPU" in asked.text


def assert_only_text(screen):
    assert "\x1b[" in screen.raw, "it did not take this for a terminal"
    assert "<b>Cheap</b>" in screen.text and "[red]x[/]" in screen.text
    assert all(line.isprintable() for line in screen.text.split("\n"))
    assert [line for line in screen.text.split("\n") if len(line) > 80 and "/home" not in line] == []

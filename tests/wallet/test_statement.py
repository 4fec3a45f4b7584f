import csv
import io
import json
import shutil
from dataclasses import replace
from datetime import datetime
from decimal import Decimal

import pytest

from pairwarden.budget import ledger
from pairwarden.budget.ledger import DAY
from pairwarden.cli import options
from pairwarden.errors import PairwardenError
from pairwarden.owner import manual_resolution, refunds
from pairwarden.owner.statement import statement
from pairwarden.owner.statement_csv import as_csv
from pairwarden.runtime import Runtime
from tests.support.connections import add_connections
from tests.support.owner import awaiting_escrow, pay_escrow
from tests.support.saved_state import FIXTURES
from tests.support.second_agent import second_agent


def today(rig):
    return datetime.fromtimestamp(rig.clock()).astimezone().date().isoformat()


async def test_it_adds_up_to_the_ledger_and_to_the_chain(rig, model, owner):
    add_connections(rig, "shop")
    await model.buy("svc_compute_cpu")
    await model.buy("svc_geocode")
    await model.ok("call_capability", connection="shop", capability="GET /report")
    _, escrow = await awaiting_escrow(model)
    await manual_resolution.pay(owner, escrow["purchase_id"], await pay_escrow(rig, model, escrow))
    await refunds.ask_market(owner, escrow["purchase_id"])
    await awaiting_escrow(model, idempotency_key="unpaid")
    rig.pass_time(1)
    async with second_agent(rig, "van", per_transaction="5", daily="5") as van:
        await van.buy("svc_compute_cpu")

    found = await statement(owner, None, None, None)

    rows = list(csv.DictReader(io.StringIO(as_csv(found.entries))))
    assert [(row["agent"], row["seller"], row["amount"], row["currency"]) for row in rows] == [
        ("default", "svc_compute_cpu", "1.2", "USDC"),
        ("default", "shop", "4", "USDC"),
        ("default", "svc_charging", "2.5", "USDC"),
        ("default", "svc_charging", "-2.5", "USDC"),
        ("van", "svc_compute_cpu", "1.2", "USDC"),
    ]
    assert [row["transaction"] for row in rows] == [payment["hash"] for payment in rig.control.payments()]
    used = await owner.store.read(lambda tx: ledger.usage(tx, ledger.OVERALL))
    assert (found.total.net, found.held, found.on_test_nets) == (used.spent, Decimal("2.5"), used.spent)
    totals = found.as_dict()
    assert {name: total["net"] for name, total in totals["by_agent"].items()} == {"default": "5.2", "van": "1.2"}
    assert [(name, total["net"]) for name, total in totals["by_seller"].items()] == [
        ("shop", "4"),
        ("svc_compute_cpu", "2.4"),
        ("svc_charging", "0"),
    ]
    assert len((await statement(owner, "van", None, None)).entries) == 1


async def test_a_period_includes_its_last_day_and_a_refund_falls_in_its_own(rig, model, owner):
    bought = await model.buy("svc_storage")
    first_day = (await statement(owner, None, None, None)).entries[0].local_time.date().isoformat()
    rig.pass_time(3 * DAY)
    later_day = today(rig)
    await refunds.confirm_received(owner, bought["purchase_id"])

    assert (await statement(owner, None, first_day, first_day)).total.net == Decimal("0.5")
    assert (await statement(owner, None, later_day, None)).total.net == Decimal("-0.5")
    for since, until, cause in ((later_day, first_day, "ends before it starts"), ("soon", None, "not a date")):
        with pytest.raises(PairwardenError, match=cause):
            await statement(owner, None, since, until)


@pytest.mark.parametrize(
    ("name", "cell"),
    [
        ('=HYPERLINK("x")', '\'=HYPERLINK("x")'),
        ("\t@SUM(A1)", "' @SUM(A1)"),
        ("\u200b+1+1", "'+1+1"),
        ("a;=1+1", "a;'=1+1"),
        ("1e5", "'1e5"),
        ("00123", "'00123"),
        ('Zürich, "east"\r\nline', 'Zürich, "east"  line'),
    ],
)
async def test_a_sellers_words_stay_text_in_a_spreadsheet(model, owner, name, cell):
    await model.buy("svc_price_feed")
    [entry] = (await statement(owner, None, None, None)).entries
    [row] = csv.DictReader(io.StringIO(as_csv([replace(entry, name=name, seller=name)])))
    assert (row["name"], row["seller"], row["amount"]) == (cell, cell, "0.01")


def test_the_commands_find_what_the_first_release_spent(terminal, monkeypatch):
    written_at = json.loads((FIXTURES / "state-0001" / "known.json").read_text())["written_at"]
    monkeypatch.setattr(options, "build_runtime", lambda installation: Runtime(installation, clock=lambda: written_at))
    shutil.copytree(FIXTURES / "state-0001" / "home", terminal.home, dirs_exist_ok=True)

    found = json.loads(terminal.run("statement", "--agent", "default", "--json").stdout)
    assert (found["total"]["net"], found["held"]) == ("0.51", "4.2")
    assert "Total: 0.51 USD" in terminal.run("statement", "--agent", "default").output
    rows = list(csv.DictReader(io.StringIO(terminal.run("statement", "--agent", "default", "--csv").stdout)))
    assert sum(Decimal(row["amount"]) for row in rows) == Decimal("0.51")

    changed = terminal.run("limits", "set", "--seller", "svc_price_feed", "--monthly", "1", "--json")
    assert json.loads(changed.stdout)["budgets"][-1]["spent"] == found["by_seller"]["svc_price_feed"]["net"] == "0.01"

"""Every command that takes `--json`."""

import json
import shutil
from pathlib import Path

from pairwarden_sandbox import MACHINE_ID
from tests.compatibility.facts import shape
from tests.compatibility.tour.state import SAVINGS

# It has a purchase at every stage and a withdrawal in every state, which no short tour could reach.
EVERY_STATE = Path(__file__).parents[2] / "fixtures/unfinished-0002"
PASSPHRASE = "a throw-away passphrase for tests"  # not imported from tests.support.fleet, which needs internals


def visit(tour):
    for name in ("status", "approvals", "orders", "pairings", "keys", "doctor", "audit verify", "connections"):
        _note(tour, name)
    _note(tour, "orders show", tour.ids["purchase"])
    _note(tour, "audit", "--limit", "200")
    _note(tour, "connections key billing")
    _note(tour, "agents add rover", "--machine", MACHINE_ID, "--per-transaction", "1", "--daily", "2")
    _note(tour, "agents set rover", "--daily", "3")
    _note(tour, "agents")
    _note(tour, "agents set rover", "--connection", "studio")
    tour.ids["token"] = _note(tour, "agents token rover", "--yes")["token"]
    tour.command("audit", "export", "--output", str(exported := tour.folder / "audit.jsonl"))
    _keep(tour, "audit export", json.loads(exported.read_text(encoding="utf-8").splitlines()[0]))
    _note(tour, "wallet withdraw", "1", "--to", SAVINGS, "--yes")
    _note(tour, "limits set", "--monthly", "100", "--purchases-per-hour", "100")
    _note(tour, "limits set", "--seller", "shop", "--daily", "5")
    for name in ("wallet", "limits", "statement", "machines", "agents wallets"):
        _note(tour, name)
    for words in (("statement", "--csv"), ("agents", "wallets", "--csv"), ("audit", "export", "--format", "csv")):
        columns = tour.command(*words).splitlines()[0].split(",")
        tour.facts["csv"] |= {f"{' '.join(words)}: column {place} is {name}" for place, name in enumerate(columns)}
    _visit_every_state(tour)


def visit_after_the_console(tour):
    _note(tour, "passkeys")
    _note(tour, "database archive", str(tour.folder / "archives"), "--yes")
    tour.configure(notifications={"urls": [f"json://{tour.url.removeprefix('http://')}/notices"]})
    _note(tour, "notifications")


def _visit_every_state(tour):
    home = shutil.copytree(EVERY_STATE / "home", tour.folder / "every state")
    tour.configure(home)
    there = {"PAIRWARDEN_HOME": str(home), "PAIRWARDEN_PASSPHRASE": PASSPHRASE}
    for order in _note(tour, "orders", "--limit", "1000", **there)["orders"]:
        _note(tour, "orders show", order["purchase_id"], **there)
    _note(tour, "statement", "--since", "2027-01-01", "--until", "2027-12-31", **there)
    for agent in ("evm-unsent", "solana-failed"):
        _note(tour, "wallet", "--agent", agent, **there)


def _note(tour, name, *words, **variables):
    return _keep(tour, name, json.loads(tour.command(*name.split(), *words, "--json", **variables)))


def _keep(tour, name, printed):
    tour.facts["json"] |= {fact for fact in shape(printed, name) if ".details." not in fact}
    return printed

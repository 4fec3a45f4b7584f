"""What release 4de9159 left, at every stage and over each way to pay, shows as it did and is paid exactly once.

Everything is seen from outside, so these tests hold whatever becomes of the tables and of the purchase code.
"""

import hashlib
import json
import shutil
from collections import Counter
from contextlib import closing
from functools import cache

import anyio
import pytest

from tests.support.saved_state import FIXTURES
from tests.support.shown_records import shown_records
from tests.support.stored_places import IN_PLACE, put
from tests.support.virtual_home import VirtualHome

pytestmark = pytest.mark.slow

FIXTURE = FIXTURES / "unfinished-0002"
KNOWN = json.loads((FIXTURE / "known.json").read_text(encoding="utf-8"))
PURCHASES, WITHDRAWALS = KNOWN["purchases"], KNOWN["withdrawals"]
ADDRESSES = KNOWN["shown"]["get_status"]["addresses"]

# Soon, every stored payment is still good. Late, those that can expire have, and nothing is sent unasked.
SOON, LATE = 1, 2 * 3600
SOON_AND_LATE = pytest.mark.parametrize("delay", [SOON, LATE], ids=["soon", "late"])

# The error that the repeated call ends with, and its `charged`. Every other purchase is delivered, also the one
# that was written off: the chain shows that its payment was never cashed.
UNDELIVERED = {
    "x402, lost": ("ORDER_FAILED", "yes"),
    "solana x402, lost": ("ORDER_FAILED", "yes"),
    "transfer, lost": ("ORDER_FAILED", "yes"),
    "transfer, repaid": ("ORDER_FAILED", "no"),
    "device, lost": ("RESULT_LOST", "no"),
    "x402 call, signed, cashed unheard": ("RESULT_LOST", "yes"),
    "credits, signed, charged unheard": ("RESULT_LOST", "yes"),
}


@pytest.fixture(params=IN_PLACE)
def home(request, tmp_path, monkeypatch):
    monkeypatch.setattr(hashlib, "scrypt", cache(hashlib.scrypt))  # or each command spends 0.3 s on the passphrase
    shutil.copytree(FIXTURE, tmp_path, dirs_exist_ok=True)
    with closing(VirtualHome(tmp_path, KNOWN["written_at"])) as home:
        put(home, request.param, request)
        yield home


def differences(was, now, path=""):
    """Fields may have been added since."""
    if isinstance(was, dict) and isinstance(now, dict):
        for key, value in was.items():
            yield from differences(value, now[key], f"{path}/{key}") if key in now else [f"{path}/{key} is gone"]
    elif isinstance(was, list) and isinstance(now, list) and len(was) == len(now):
        for place, pair in enumerate(zip(was, now, strict=True)):
            yield from differences(*pair, f"{path}/{place}")
    elif was != now:
        yield f"{path} was {was!r}, and is {now!r}"


def payments(home):
    """How often each amount has been paid, refunds apart. Every record has an amount of its own."""
    ours = {address.lower() for address in (ADDRESSES["wallet"], ADDRESSES["solana_wallet"])}
    return Counter(each["amount"] for each in home.control.payments() if str(each["payee"]).lower() not in ours)


def credit_calls(home):
    """How often AgentPMT has run, and so charged, each call. Its argument is the purchase's name."""
    ran = [each for each in home.control.book("service_calls") if each["service"] == "agentpmt"]
    return Counter(each["arguments"].get("address") for each in ran)


def named(*ways):
    return [name for name, case in PURCHASES.items() if case["way"] in ways]


async def repeat_every_call(model):
    await anyio.sleep(30)
    answers = {}
    for name, case in PURCHASES.items():
        tool, arguments = case["call"]
        with anyio.fail_after(600):
            while (answer := await model.call(tool, **arguments)).get("status") == "pending":
                pass
        answers[name] = answer
    return answers


def errors_in(answers):
    return {name: answer["error"] for name, answer in answers.items() if not answer["ok"]}


def do_the_owners_part(home, errors):
    """Pays what waits for a person, and settles a doubt by what the sandbox shows. Gives the names of the doubts."""
    states = {each["purchase_id"]: each["state"] for each in home.json("orders", "--limit", "1000")["orders"]}
    doubts = set()
    for name, error in errors.items():
        case, purchase_id = PURCHASES[name], error["details"]["purchase_id"]
        if states[purchase_id] == "unknown":
            was_paid = payments(home)[case["price"]] or credit_calls(home)[name]
            home.command("orders", "resolve", purchase_id, "--paid" if was_paid else "--unpaid", "--yes")
            doubts.add(name)
        elif states[purchase_id] == "waiting":
            unpaid = "--from-wallet" if case["way"] == "escrow" else f"receipt-{case['price']}"
            home.command("orders", "pay", purchase_id, case.get("reference", unpaid), "--yes")
    return doubts


def test_each_record_shows_as_it_did(home):
    assert list(differences(KNOWN["shown"], shown_records(home))) == []
    assert home.json("audit", "verify", "--head", KNOWN["audit_head"])["ok"]


@SOON_AND_LATE
def test_each_purchase_ends_and_is_paid_once(home, delay):
    home.pass_time(delay)
    home.as_agent(lambda _: anyio.sleep(20))  # a server meets the pooled transfer before it is mined
    home.control.set_mining(True)
    home.as_agent(repeat_every_call)  # a new transfer waits behind the unsent ones, so it takes a second round
    doubts = do_the_owners_part(home, errors_in(home.as_agent(repeat_every_call)))
    answers = home.as_agent(repeat_every_call)

    assert doubts <= set(named("credits"))
    endings = {name: (error["code"], error["charged"]) for name, error in errors_in(answers).items()}
    assert endings == UNDELIVERED
    assert all(answer["result"] for answer in answers.values() if answer["ok"])

    priced = [name for name, case in PURCHASES.items() if case["price"]]
    paid = payments(home)
    for withdrawal in WITHDRAWALS.values():
        del paid[withdrawal["amount"]]
    assert paid == {PURCHASES[name]["price"]: 1 for name in priced}
    assert credit_calls(home) == dict.fromkeys(named("credits"), 1)
    opened = [action["commandId"] for action in home.control.actions()]
    assert len(opened) == len(set(opened)) == len(named("device"))

    assert home.json("orders", "--unfinished")["orders"] == []
    statement = home.json("statement")
    counted = Counter()
    for entry in statement["entries"]:
        counted[entry["amount"].lstrip("-")] += 1 if entry["kind"] == "payment" else -1
    for name, case in PURCHASES.items():
        if case["price"]:
            assert counted[case["price"]] == (case["stage"] not in ("refunded", "repaid")), name
    assert statement["held"] == "0" and home.json("audit", "verify", "--head", KNOWN["audit_head"])["ok"]


@SOON_AND_LATE
def test_each_withdrawal_ends_and_is_sent_once(home, delay):
    home.pass_time(delay)
    home.control.set_mining(True)
    # A Solana transaction that has not landed expires, and is not signed again unasked.
    failed = {name for name, case in WITHDRAWALS.items() if case["state"] == "failed"}
    failed |= {"solana-pooled", "solana-unsent"} if delay == LATE else set()

    for name, case in WITHDRAWALS.items():
        [was] = KNOWN["shown"]["wallet"][name]
        ended = was | {"state": "failed" if name in failed else "done"}
        if not case["reported"]:  # so the same command means the same withdrawal
            printed = json.loads(home.command(*case["command"], status=int(name in failed)))
            assert list(differences(ended, printed, name)) == []
        assert list(differences([ended], home.json("wallet", "--agent", name)["withdrawals"], name)) == []
        sent = [each["hash"] for each in home.control.payments() if each["payer"] == was["payer"]]
        assert sent == ([] if name in failed else [was["transaction"]]), name
    assert "No withdrawal is unfinished" in home.command("wallet", "finish")


def test_a_withdrawal_in_the_pool_stays_pending_until_it_is_mined(home):
    def state_and_payments():
        [withdrawal] = home.json("wallet", "--agent", "evm-pooled")["withdrawals"]
        return withdrawal["state"], payments(home)[withdrawal["amount"]]

    home.command("wallet", "finish", "--agent", "evm-pooled", status=1)
    assert state_and_payments() == ("pending", 0)
    home.control.set_mining(True)
    home.command("wallet", "finish", "--agent", "evm-pooled")
    assert state_and_payments() == ("done", 1)


def test_a_changed_record_is_noticed():
    was = {"orders": [{"state": "running", "money": "held"}]}
    assert not list(differences(was, {"orders": [{"state": "running", "money": "held", "new": 1}]}))
    for orders in ([], [{"state": "running"}], [{"state": "running", "money": "spent"}]):
        assert list(differences(was, {"orders": orders}))

"""`check-market` passes on the sandbox, and names each assumption that the sandbox is made to break."""

import json
import signal

import anyio
import pytest

from pairwarden.errors import PairwardenError
from pairwarden.owner import decisions
from pairwarden.owner.market_check.assumptions import ASSUMPTIONS
from pairwarden.owner.market_check.check import MarketCheck
from pairwarden_sandbox import MACHINE_ID
from tests.support.waiting import until

API_KEY = "key-of-the-market-1234"
FOREIGN = "shop.example wants you to sign in with your Ethereum account:\n0x11"
NEED_AN_OPEN_ORDER = {"usd_admits_usdc", "x402_terms", "x402_payee", "unpaid_order"}


def knobs(**changes):
    return lambda control: control.configure(**changes)


def two_owners(control):
    control.add_machines(["mach_foreign"])
    control.set_machine("mach_foreign", owner_id="someone else")


BREAKS = [
    ("own_machines", two_owners),
    ("own_machines", knobs(machines_need_key=False)),
    ("page_size", knobs(largest_limit=100)),
    ("prices", knobs(listings_show_prices=False)),
    ("integration_status", knobs(extra_fields={"integrationStatus": "partner-required"})),
    ("colon_in_id", knobs(decodes_ids=False)),
    ("pairing_challenge", lambda control: control.override_challenges(message=FOREIGN)),
    ("identity_challenge", lambda control: control.override_challenges(times=2, message="Control did:peaq:5 today")),
    ("provider", knobs(agent_providers=["anthropic"])),
    ("null_limits", knobs(null_limits=False)),
    ("max_results", knobs(largest_search=25)),
    ("rotation", knobs(rotation_kills_token=False)),
    ("policy_change", knobs(policy_change_code="POLICY_HASH_MISMATCH")),
    ("echoed_input", knobs(bare_orders=True)),
    ("second_execute", knobs(second_execute="refuse")),
    ("usd_admits_usdc", knobs(usd_admits_tokens=False)),
    ("x402_terms", knobs(terms={"place": "none"})),
    ("x402_payee", knobs(terms={"payee": "0x" + "12" * 20})),
    ("unpaid_order", knobs(daily_counts="created")),
    ("revocation", lambda control: control.add_fault("DELETE", "", status=403, code="AUTH_INVALID")),
    ("camel_case", knobs(snake_case=True)),
]


@pytest.fixture
def era():
    return "auto"


async def checked(rig, leave_open_order=False):
    async with rig.runtime() as runtime:
        check = MarketCheck((await runtime.agent()).context, MACHINE_ID, lambda _: None, lambda _: None)
        await check.run(leave_open_order=leave_open_order)
    return check


def with_verdict(verdict, report):
    return {each["name"] for each in report["assumptions"] if each["verdict"] == verdict}


def at_market(rig):
    return [pairing["status"] for pairing in rig.control.pairings()]


def test_every_assumption_has_a_break():
    assert {name for name, _ in BREAKS} == set(ASSUMPTIONS)


@pytest.mark.parametrize(("name", "breaking"), BREAKS, ids=[name for name, _ in BREAKS])
async def test_a_broken_assumption_is_the_only_one_named_and_no_pairing_stays_active(rig, name, breaking):
    rig.configure(market={"api_key": API_KEY})
    rig.control.configure(api_key=API_KEY, daily_counts="paid")
    breaking(rig.control)

    report = (await checked(rig, name in NEED_AN_OPEN_ORDER)).report()

    assert (with_verdict("failed", report), report["ok"]) == ({name}, False)
    assert len(report["assumptions"]) == len(ASSUMPTIONS)
    assert "active" not in at_market(rig) and rig.control.authorizations() == rig.control.payments() == []


async def test_if_asked_it_reads_the_terms_of_a_paid_order_and_says_what_that_leaves(rig):
    rig.control.configure(daily_counts="paid")

    report = (await checked(rig, leave_open_order=True)).report()

    assert with_verdict("held", report) == set(ASSUMPTIONS) - {"revocation"}
    assert at_market(rig) == ["paused"] and "paused, and not revoked" in report["left_behind"][0]
    assert rig.control.count("POST", "payment-proof") == 0


async def test_a_pairing_whose_reply_was_lost_is_revoked_too(rig):
    rig.control.add_fault("POST", "/agent-pairings$", when="after", lose=True)

    report = (await checked(rig)).report()

    assert (report["ok"], at_market(rig)) == (False, ["revoked"])


async def test_it_does_nothing_while_frozen_or_for_a_machine_that_is_not_active(rig):
    rig.control.set_machine(status="blocked")
    with pytest.raises(PairwardenError, match="not active"):
        await checked(rig)
    async with rig.runtime() as runtime:
        await decisions.freeze(runtime, "test")
    with pytest.raises(PairwardenError, match="frozen"):
        await checked(rig)
    assert rig.control.count("POST") == 0


async def test_the_command_passes_leaves_the_owners_pairing_alone_and_saves_no_secret(live, tmp_path):
    live.configure(
        market={"api_key": API_KEY, "provider_credentials": {"walrus": {"publisher_token": "walrus-secret"}}}
    )
    live.control.configure(api_key=API_KEY)
    async with live.serve() as model:
        await model.ok("pair")
        await model.ok("search_market", service_type="storage.object")
    own = live.control.pairings()[0]
    live.control.echo_secrets()  # also the token of the owner's pairing, which this command has never seen

    printed = live.owner("check-market", "--yes", "--save", str(saved := tmp_path / "report.json")).stdout

    report, text = json.loads(saved.read_text(encoding="utf-8")), saved.read_text(encoding="utf-8") + printed
    assert with_verdict("held", report) == set(ASSUMPTIONS) - NEED_AN_OPEN_ORDER and "16 assumptions held" in printed
    assert live.control.pairings()[0] == own and at_market(live) == ["active", "revoked"]
    assert [order["status"] for order in live.control.orders()] == ["confirmed"]
    sent = [json.loads(request["body"]) for request in live.control.requests("POST", "/(agent-pairings|sessions)$")]
    secrets = {API_KEY, *live.control.secrets_seen(), *(body["agentProof"]["signature"] for body in sent)}
    assert len(secrets) >= 9 and [secret for secret in secrets if secret in text] == []
    assert any("pair an agent" in json.dumps(exchange["reply"]) for exchange in report["exchanges"])


def test_the_command_asks_first_exits_with_1_and_says_what_a_failure_stops(live):
    live.control.configure(second_execute="refuse")
    assert live.owner("check-market", check=False).returncode == 1 and live.control.count("POST") == 0

    done = live.owner("check-market", input="y\n", check=False)

    assert done.returncode == 1 and "FAILED  Executing an order again" in done.stdout
    assert ASSUMPTIONS["second_execute"].would_stop in done.stdout and "--save" in done.stdout


async def test_an_interrupted_check_still_revokes_its_pairing(live):
    live.control.add_fault("POST", "/search$", stall=True)
    async with await anyio.open_process(live.command("check-market", "--yes"), env=live.env) as process:
        await until(live.control.stalled)
        process.send_signal(signal.SIGINT)
        await process.wait()

    assert at_market(live) == ["revoked"]

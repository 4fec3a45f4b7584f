"""Every way in which a seller hands over, for one signature, also across a crash."""

import gzip

import anyio
import pytest

from pairwarden.store import freeze
from pairwarden_sandbox.services.studio import goods, handovers
from tests.support.calls import Buyer, approve, as_owner, header_of, settle
from tests.support.connections import Caller, add_connections
from tests.support.results import bytes_at_path, finished, rewrite_replies
from tests.support.waiting import until

EXPORT = goods.pdf(handovers.EXPORT_BYTES)
CDN = "http://127.0.0.1:81"  # another origin; the rig answers for it in process, and opens no socket


@pytest.fixture(autouse=True)
def connection(rig):
    add_connections(rig, "studio")


@pytest.fixture
async def studio(rig, connection):
    async with rig.serve() as model:
        yield Buyer(model, "studio")


def runs(rig):
    return len(rig.control.book("service_calls"))


def paid_once(rig):
    return (len(rig.control.authorizations()), len(rig.control.payments())) == (1, 1)


def carried(rig, method, path, header="payment-signature"):
    return [header in request["headers"] for request in rig.control.requests(method, path)]


async def test_a_paid_303_is_followed_without_the_payment(rig, studio):
    called = await studio.ok("POST /exports")

    assert (bytes_at_path(called), called["http_status"]) == (EXPORT, 200)
    assert called["location"].startswith(f"{rig.url}/studio/files/")
    assert called["paid"]["transaction"] == rig.control.payments()[0]["hash"]
    assert (paid_once(rig), runs(rig), carried(rig, "GET", "/files/")) == (True, 1, [False])


@pytest.mark.parametrize(("method", "body"), [("GET", {}), ("POST", {"day": 3})])
async def test_a_paid_trailing_slash_redirect_is_the_same_request_again(rig, studio, method, body):
    called = await studio.ok(f"{method} /almanac", {"day": 3})

    assert (called["result"]["request"], paid_once(rig), await studio.budget()) == (body, True, ("0.02", "0"))
    assert rig.control.book("service_calls")[0]["arguments"] == ({} if body else {"day": "3"})


@pytest.mark.parametrize("method", ["GET", "POST"])
async def test_a_redirect_before_the_402_is_paid_only_on_a_route_that_the_owner_allows(rig, studio, method):
    add_connections(rig, "studio", allow=["* /old", "* /echo/new"])
    rig.control.add_fault(method, "/old$", status=308, headers={"location": "echo/other"})
    await studio.refused("CAPABILITY_NOT_ALLOWED", f"{method} /old")
    assert rig.control.authorizations() == []

    rig.control.add_fault(method, "/old$", status=308, headers={"location": "echo/new"}, times=None)
    assert ((await studio.ok(f"{method} /old"))["result"]["path"], paid_once(rig)) == ("new", True)


@pytest.mark.parametrize("listed", [False, True])
async def test_another_origin_is_fetched_only_if_the_owner_listed_it(rig, studio, listed):
    add_connections(rig, "studio", download_origins=[CDN] * listed)
    rig.control.tune("studio", files_origin=CDN)

    called = await studio.ok("POST /exports")

    assert called["location"].startswith(f"{CDN}/studio/files/") and await studio.budget() == ("0.02", "0")
    assert carried(rig, "GET", "/files/") == [False] * listed
    if listed:
        assert bytes_at_path(called) == EXPORT
    else:
        assert (called["http_status"], called["result"]) == (303, None) and "download_origins" in called["next_step"]


async def test_another_origin_gets_no_payment_even_if_it_asks(rig, studio):
    add_connections(rig, "studio", download_origins=[CDN])
    rig.control.add_fault(
        "POST", "/exports", skip=1, when="after", status=303, headers={"location": f"{CDN}/studio/image"}
    )

    error = await studio.refused("RESULT_LOST", "POST /exports")

    assert (error["details"]["location"], carried(rig, "GET", "/image")) == (f"{CDN}/studio/image", [False])


@pytest.mark.parametrize(
    ("location", "credential"), [("/agentdoor/weather", True), ("/x402/hours", False), (f"{CDN}/x402/hours", False)]
)
async def test_a_redirect_takes_the_credential_only_to_a_route_that_the_owner_allows(rig, studio, location, credential):
    add_connections(rig, "weather", allow=["GET /old", "GET /weather"], download_origins=[CDN])
    rig.control.add_fault("GET", "/old$", status=302, headers={"location": location})

    await Caller(studio.model, "weather").result("GET /old")

    assert carried(rig, "GET", "/(weather|hours)$", "authorization") == [credential]


async def test_a_loop_of_redirects_ends(rig, studio):
    rig.control.add_fault("GET", "/files/", status=302, headers={"location": "again"}, times=None)

    error = await studio.refused("RESULT_LOST", "POST /exports")

    assert (error["charged"], rig.control.count("GET", "/files/") < 12) == ("yes", True)


@pytest.mark.parametrize("target", ["served", "gone", "elsewhere"])
async def test_a_free_post_that_answers_303_is_sent_once(rig, studio, target):
    if target == "gone":
        rig.control.add_fault("GET", "/files/", status=404, times=None)
    elif target == "elsewhere":
        rig.control.add_fault("POST", "/notes", when="after", status=303, headers={"location": CDN})

    first, again = [await studio.ok("POST /notes", idempotency_key="k") for _ in range(2)]

    assert (again["replayed"], again["location"], runs(rig)) == (True, first["location"], 1)
    assert ("file" in first, first["http_status"]) == ((True, 200) if target == "served" else (False, 303))


async def test_a_202_with_a_location_is_pending_and_then_the_goods(rig, studio):
    rig.control.tune("studio", job_seconds=100)

    pending = await studio.ok("POST /renders")
    assert (pending["status"], await studio.budget()) == ("pending", ("0.02", "0"))
    assert (await studio.ok("POST /renders"))["call_id"] == pending["call_id"]

    assert bytes_at_path(await finished(studio.model, pending)) == goods.png()
    assert (paid_once(rig), runs(rig), any(carried(rig, "GET", "/renders/"))) == (True, 1, False)
    assert rig.control.count("GET", "/renders/") < 40


async def test_polls_that_ask_for_payment_get_the_same_one(rig, studio):
    rig.control.tune("studio", job_seconds=100)

    pending = await studio.ok("POST /videos")
    assert (pending["status"], await studio.budget()) == ("pending", ("0", "0.02"))

    called = await finished(studio.model, pending)
    assert (called["result"]["seconds"], called["paid"]["transaction"]) == (8, rig.control.payments()[0]["hash"])
    assert (paid_once(rig), runs(rig), await studio.budget()) == (True, 1, ("0.02", "0"))


async def test_a_free_read_that_answers_202_is_followed_and_not_started_again(rig, studio):
    rig.control.add_fault("GET", "/rate", status=202, headers={"location": "/studio/almanac/"})
    rig.control.add_fault("GET", "/almanac/", body={"state": "RUNNING"}, headers={"retry-after": "30"}, times=2)

    called = await finished(studio.model, await studio.ok("GET /rate"))

    assert (called["result"]["sunrise"], rig.control.count("GET", "/rate"), called["paid"]["amount"]) == (
        "07:58",
        1,
        "0",
    )


async def test_an_answer_that_only_says_pending_is_an_answer(rig, studio):
    rig.control.add_fault("GET", "/rate", body={"status": "pending"}, headers={"location": "/studio/image"})

    assert (await studio.ok("GET /rate"))["result"] == {"status": "pending"}


@pytest.mark.parametrize(("capability", "charged"), [("POST /renders", "yes"), ("POST /videos", "unknown")])
async def test_a_job_that_fails_is_not_delivered_as_done(rig, studio, capability, charged):
    rig.control.tune("studio", job_fails=True)

    error = await studio.refused("ORDER_FAILED", capability)

    assert (error["charged"], len(rig.control.payments())) == (charged, charged == "yes")


@pytest.mark.parametrize("fault", [{"status": 503}, {"lose": True}, {"status": 429}, {"status": 404}], ids=str)
async def test_a_poll_that_fails_for_a_while_is_made_again(rig, studio, fault):
    rig.control.add_fault("GET", "/renders/", times=4, **fault)

    assert bytes_at_path(await finished(studio.model, await studio.ok("POST /renders"))) == goods.png()
    assert (paid_once(rig), runs(rig)) == (True, 1)


async def test_a_poll_does_not_carry_the_payment_while_frozen(rig, studio):
    rig.control.tune("studio", job_seconds=60)
    await studio.ok("POST /videos")
    await as_owner(rig, lambda tx: freeze.set_frozen(tx, True, "test"))

    await anyio.sleep(100)

    assert rig.control.payments() == []


@pytest.mark.parametrize(
    ("capability", "next_request"),
    [
        ("POST /exports", "/files/"),
        ("POST /notes", "/files/"),
        ("POST /renders", "/renders/"),
        ("POST /videos", "/videos/"),
    ],
)
async def test_a_hand_over_goes_on_after_a_crash(rig, capability, next_request):
    rig.control.add_fault("GET", next_request, stall=True)
    async with rig.serve() as model:
        pending = await Buyer(model, "studio").ok(capability)
        await until(rig.control.stalled)

    async with rig.serve() as model:
        assert (await finished(model, pending))["status"] == "done"
    assert (runs(rig), len(rig.control.authorizations())) == (1, capability != "POST /notes")


@pytest.mark.parametrize("method", ["GET", "POST"])
async def test_a_handler_may_be_as_slow_as_its_offer_allows(rig, studio, method):
    called = await finished(studio.model, await studio.ok(f"{method} /slow?seconds=280"))

    assert (called["result"]["answer"], runs(rig), paid_once(rig)) == (42, 1, True)


async def test_the_settlement_header_counts_even_if_the_body_never_comes_whole(rig):
    def cut_short(headers, body):
        headers["content-encoding"] = "gzip"
        return gzip.compress(body)[:-100]

    rewrite_replies(rig, "/image", cut_short)
    async with rig.serve() as model:
        studio = Buyer(model, "studio")
        called = await studio.ok("GET /image")

        assert (called["incomplete"], await studio.budget()) == (True, ("0.02", "0"))
        purchase = (await model.ok("list_purchases"))["purchases"][0]
    assert rig.control.payments()[0]["hash"] in str(purchase)


async def test_a_paid_post_that_answers_500_gets_a_few_tries_and_no_more_for_being_asked_about(rig, studio):
    rig.control.add_fault("POST", "/echo", skip=1, status=500, times=None)
    began = anyio.current_time()

    error = await studio.refused("OUTCOME_UNKNOWN", "POST /echo/a")
    while anyio.current_time() < began + 30:
        await studio.model.call("get_call", call_id=error["details"]["purchase_id"])
        await anyio.sleep(1)
    assert 2 <= sum(carried(rig, "POST", "/echo")) <= 4

    await anyio.sleep(3600)
    assert sum(carried(rig, "POST", "/echo")) <= 6


def refuse_payment(rig, reason, times):
    challenge = header_of({"x402Version": 2, "error": reason, "accepts": []})
    rig.control.add_fault("POST", "/echo", skip=1, status=402, headers={"PAYMENT-REQUIRED": challenge}, times=times)


async def test_a_signature_that_the_typescript_facilitator_refuses_is_sent_once(rig, studio):
    refuse_payment(rig, "invalid_exact_evm_signature", None)

    await studio.refused("PAYMENT_REJECTED", "POST /echo/a")
    await anyio.sleep(200)

    assert sum(carried(rig, "POST", "/echo")) == 1


async def test_a_facilitator_that_once_cannot_read_a_payment_gets_it_again(rig, studio):
    refuse_payment(rig, "invalid_payload", 1)

    assert ((await studio.ok("POST /echo/a"))["status"], paid_once(rig)) == ("done", True)


async def test_a_payment_identifier_recovers_a_lost_reply(rig, studio):
    rig.control.add_fault("POST", "/tickets", skip=1, when="after", lose=True)

    assert (await studio.ok("POST /tickets"))["result"]["ticket"]
    assert (runs(rig), paid_once(rig), carried(rig, "POST", "/tickets")) == (1, True, [False, True, True])


async def test_a_job_that_names_its_price_when_polled_is_paid_once_and_started_once(rig, studio):
    rig.configure(limits={"approval_above": "0.01"})
    rig.control.add_fault("POST", "/notes", status=202, body={"poll_url": "/studio/image"})

    await approve(rig, await studio.refused("APPROVAL_REQUIRED", "POST /notes"))

    assert bytes_at_path(await studio.ok("POST /notes")) == goods.png()
    assert (paid_once(rig), rig.control.count("POST", "/notes")) == (True, 1)


async def test_a_long_job_is_followed_and_the_owner_can_end_it_meanwhile(rig, studio):
    rig.control.tune("studio", job_seconds=1500)
    first, second = [await studio.ok("POST /renders", idempotency_key=key) for key in "ab"]

    await settle(rig, second["call_id"], paid=True)
    await anyio.sleep(1600)

    assert bytes_at_path(await studio.model.ok("get_call", call_id=first["call_id"])) == goods.png()
    await studio.model.refused("RESULT_LOST", "get_call", call_id=second["call_id"])


async def test_a_paid_get_that_answers_303_does_not_take_its_payment_along(rig, studio):
    rig.control.add_fault("GET", "/rate", skip=1, when="after", status=303, headers={"location": "almanac/"})
    add_connections(rig, "studio", allow=None)

    assert (await studio.ok("GET /rate"))["result"]["sunrise"]
    assert carried(rig, "GET", "/almanac/") == [False]


@pytest.mark.parametrize(
    "origin", ["cdn.example.com", "https://cdn.example.com/files", "https://*.example.com", "http://cdn.example.com"]
)
async def test_a_download_origin_must_be_one_whole_https_origin(rig, studio, origin):
    add_connections(rig, "studio", download_origins=[origin])

    assert "download_origins" in (await studio.refused("NOT_CONFIGURED", "GET /rate"))["message"]

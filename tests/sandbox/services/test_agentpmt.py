import hashlib
import json
import uuid
from pathlib import Path

import pytest
from eth_account import Account
from eth_account.messages import encode_defunct

from pairwarden_sandbox.services.agentpmt.canonical import js_form
from tests.sandbox.services.clients import bearer, challenge, decoded, expect, pay

API = "/agentpmt/api/external"
GEOCODER, WORKFLOW = "68a000000000000000000002", "68b000000000000000000001"
PLAIN_JOB, WORKFLOW_JOB = "68c000000000000000000001", "68c000000000000000000002"
REVERSE, POINT = "/tools/geocoder/actions/reverse-geocode/invoke", {"lat": 52.5, "lon": 13.4}
VECTORS = json.loads((Path(__file__).parents[2] / "vectors/canonical-json.json").read_text("utf-8"))["cases"]


def digest(payload, **spelling):
    text = json.dumps(payload, sort_keys=True, separators=(",", ":"), **spelling)
    return hashlib.sha256(text.encode()).hexdigest()


class Wallet:
    def __init__(self, http):
        self.http, self.account = http, Account.create()
        self.address = self.account.address

    async def open(self):
        reply = await self.http.post(f"{API}/auth/session", json={"wallet_address": self.address})
        self.nonce = expect(reply, 200)["session_nonce"]
        return self

    def send(self, path, target, hashed, body=None, *, request_id=None, signer=None):
        request_id = request_id or str(uuid.uuid4())
        lines = ["agentpmt-external", f"wallet:{self.address.lower()}", f"session:{self.nonce}"]
        lines += [f"request:{request_id}", target, f"payload:{hashed}"]
        signature = (signer or self.account).sign_message(encode_defunct(text="\n".join(lines))).signature
        envelope = {"wallet_address": self.address, "session_nonce": self.nonce, "request_id": request_id}
        return self.http.post(API + path, json={**envelope, "signature": signature.to_0x_hex(), **(body or {})})

    def act(self, path, action, product="-", payload=None, **options):
        hashed = "" if payload is None else digest(payload)
        return self.send(path, f"action:{action}\nproduct:{product}", hashed, payload, **options)

    def balance(self, **options):
        return self.act("/credits/balance", "balance", **options)

    def job(self, job_id, verb, **payload):
        return self.act(f"/jobs/{job_id}/{verb}", f"job_{verb}", job_id, payload)

    def invoke(self, path=REVERSE, parameters=POINT, *, signed_path=None, hashed=None, **options):
        target = f"method:POST\npath:{signed_path or '/external' + path}"
        return self.send(path, target, hashed or digest(parameters), {"parameters": parameters}, **options)


@pytest.fixture
async def wallet(http, control):
    wallet = await Wallet(http).open()
    control.agentpmt_gift(wallet.address, 100)
    return wallet


def charges(control):
    return [-entry["change"] for entry in control.book("credits") if entry["kind"] == "charge"]


@pytest.mark.parametrize("case", VECTORS, ids=lambda case: case["name"])
def test_the_js_spelling_is_nodes(case):
    assert js_form(json.loads(case["input"])) == case["canonical"]


async def test_envelope_refusals(wallet, control, http):
    def code(name):
        return f"EXTERNAL_SIGNATURE_{name}"

    expect(await http.post(f"{API}/credits/balance", json={"wallet_address": wallet.address}), 422)
    target = "action:balance\nproduct:-"
    broken = await wallet.send("/credits/balance", target, "", {"signature": "0x12"})
    assert wallet.nonce in expect(broken, 401, code("MALFORMED"))["expected_message"]
    expect(await wallet.send("/credits/balance", target, digest({})), 401, code("WALLET_MISMATCH"))
    other = await Wallet(http).open()
    forged = expect(await wallet.balance(signer=other.account, request_id="1"), 401, code("WALLET_MISMATCH"))
    assert forged["recovered_wallet_for_expected_message"] == other.address.lower()
    assert expect(await wallet.balance(request_id="1"), 200)["balance_credits"] == 100
    expect(await wallet.balance(request_id="1"), 409, code("REQUEST_REPLAY"))
    other.nonce = wallet.nonce
    expect(await other.balance(), 401, code("SESSION_NONCE_INVALID"))
    control.advance_clock(901)
    expect(await wallet.balance(), 401, code("SESSION_NONCE_EXPIRED"))
    expect(await wallet.balance(), 401, code("SESSION_NONCE_INVALID"))
    expect(await (await wallet.open()).balance(request_id="1"), 200)
    control.agentpmt_expire_sessions()
    control.tune("agentpmt", error_shape="nested")
    assert expect(await wallet.balance(), 401)["detail"]["code"] == code("SESSION_NONCE_EXPIRED")
    control.tune("agentpmt", error_shape="text")
    assert expect(await wallet.balance(), 401)["detail"].startswith(code("SESSION_NONCE_INVALID"))


async def test_each_invoke_route_takes_only_its_own_message_form(wallet, control):
    older, chosen = f"/tools/{GEOCODER}/invoke", {"action": "reverse_geocode", **POINT}
    action_form = f"action:invoke\nproduct:{GEOCODER}"
    expect(await wallet.invoke(older, chosen), 401)
    expect(await wallet.send(REVERSE, action_form, digest(POINT), {"parameters": POINT}), 401)
    expect(await wallet.invoke(signed_path="/external/tools/geocoder/actions/geocode/invoke"), 401)
    expect(await wallet.invoke(hashed=digest({"lat": 0, "lon": 0})), 401)
    assert charges(control) == []
    expect(await wallet.send(older, action_form, digest(chosen), {"parameters": chosen}), 200)
    expect(await wallet.invoke(signed_path="/api/external/tools/geocoder/actions/reverse_geocode/invoke/"), 200)
    done = expect(await wallet.invoke(), 200)
    assert (done["charged_credits"], done["balance_credits"], charges(control)) == (5, 85, [5, 5, 5])
    control.tune("agentpmt", older_route=False)
    expect(await wallet.send(older, action_form, digest(chosen), {"parameters": chosen}), 404)


@pytest.mark.parametrize("escaped", [True, False])
async def test_both_spellings_are_accepted(wallet, escaped):
    path, parameters = "/tools/translator/actions/translate/invoke", {"text": "Grüße 😀"}
    expect(await wallet.invoke(path, parameters, hashed=digest(parameters, ensure_ascii=escaped)), 200)


async def test_refused_calls_cost_nothing(wallet, control):
    expect(await wallet.invoke(parameters={"lat": "52", "lon": 13}), 400, "lat must be a number")
    expect(await wallet.invoke("/tools/satellite-imagery/actions/capture/invoke"), 402)
    expect(await wallet.invoke("/tools/fax-gateway/actions/send/invoke", {"number": "1"}), 404)
    expect(await wallet.invoke("/tools/world-clock/actions/offset/invoke", {"city": "Rome"}, request_id="1"), 200)
    expect(await wallet.invoke(request_id="1"), 409)
    assert (charges(control), control.agentpmt_balance(wallet.address)) == ([], 100)


async def test_prices_surcharges_and_failures(wallet, control, http):
    control.tune("agentpmt", prices={"geocoder/reverse-geocode": 20}, surcharge=7)
    tools = expect(await http.get(f"{API}/tools"), 200)["tools"]
    assert [action["price_credits"] for action in tools[1]["actions"]] == [5, 20]
    assert expect(await wallet.invoke(), 200)["charged_credits"] == 27
    control.tune("agentpmt", surcharge=0, report_charges=False)
    assert "charged_credits" not in expect(await wallet.invoke(), 200)
    for failure in ("free", "charged"):
        control.tune("agentpmt", tool_failure=failure)
        expect(await wallet.invoke(), 500)
    assert charges(control) == [27, 20, 20]


@pytest.mark.parametrize("header", ["X-PAYMENT", "PAYMENT-SIGNATURE", "PAYMENT"])
async def test_buying_credits(wallet, control, http, header):
    url, body = f"{API}/credits/purchase", {"wallet_address": wallet.address, "payment_method": "x402"}
    assert expect(await http.post(url, json=body | {"credits": 501}), 400)["suggested_credits"] == 1000
    body["credits"] = 500
    [offer] = challenge(await http.post(url, json=body))["accepts"]
    payment = {header: pay(offer, wallet.account)}
    challenge(await http.post(url, json=body | {"credits": 1000}, headers=payment))
    bought = await http.post(url, json=body, headers=payment)
    assert expect(bought, 200)["balance_credits"] == 600
    assert decoded(bought.headers["PAYMENT-RESPONSE"]) == decoded(bought.headers["X-PAYMENT-RESPONSE"])
    again = await http.post(url, json=body, headers=payment)
    assert challenge(again)["error"] == "invalid_exact_evm_nonce_already_used"
    assert (control.balance(wallet.address), control.agentpmt_balance(wallet.address)) == ("95", 600)


async def test_paying_for_one_call_leaves_credits_alone(wallet, control, http):
    expect(await http.post(f"{API}/tools/translator/actions/translate/invoke", json={"text": "a"}), 422)
    asked = await http.post(API + REVERSE, json=POINT)
    assert asked.json() == challenge(asked)
    headers = {"X-PAYMENT": pay(asked.json()["accepts"][0], wallet.account)}
    done = expect(await http.post(API + REVERSE, json=POINT, headers=headers), 200)
    assert done["x402"]["payment"]["amount_base_units"] == "50000"
    assert (control.balance(wallet.address), charges(control)) == ("99.95", [])


async def test_workflows(wallet, http):
    def step(who, verb, payload=None):
        return who.act(f"/workflows/{WORKFLOW}/{verb}", f"workflow_{verb}", WORKFLOW, payload)

    async def active(who):
        sessions = expect(await who.act("/workflows/active", "workflow_active"), 200)["sessions"]
        return [session["workflow_session_id"] for session in sessions]

    assert expect(await http.get(f"{API}/workflows"), 200)["workflows"][0]["workflow_id"] == WORKFLOW
    assert len(expect(await step(wallet, "fetch"), 200)["workflow"]["nodes"]) == 3
    expect(await wallet.act("/workflows/none/fetch", "workflow_fetch", "none"), 404)
    session_id = expect(await step(wallet, "start", {"instance_id": "i"}), 200)["workflow_session_id"]
    other, ending = await Wallet(http).open(), {"workflow_session_id": session_id}
    assert (await active(wallet), await active(other)) == ([session_id], [])
    expect(await step(other, "end", ending), 404)
    expect(await step(wallet, "end", ending), 200)
    assert await active(wallet) == []


async def test_a_job_pays_only_after_review(wallet, control, http):
    async def listed(who):
        reply = await who.act("/jobs/list", "job_list", payload={"limit": 50, "skip": 0})
        return [job["job_id"] for job in expect(reply, 200)["jobs"]]

    other = await Wallet(http).open()
    reservation = expect(await wallet.job(PLAIN_JOB, "reserve"), 200)["job"]["reservation_id"]
    assert (await listed(wallet), await listed(other)) == ([PLAIN_JOB, WORKFLOW_JOB], [WORKFLOW_JOB])
    proof = {"proof_text": "Open all day", "reservation_id": reservation}
    expect(await other.job(PLAIN_JOB, "reserve"), 400)
    expect(await other.job(PLAIN_JOB, "complete", **proof), 400)
    expect(await wallet.job(PLAIN_JOB, "complete", **proof | {"proof_text": "x" * 4001}), 422)
    expect(await wallet.job(PLAIN_JOB, "complete", **proof), 200)
    assert control.agentpmt_balance(wallet.address) == 100
    control.agentpmt_review_job(PLAIN_JOB)
    payout = expect(await wallet.job(PLAIN_JOB, "status"), 200)["payout"]
    assert (payout["status"], payout["wallet_balance_credits"]) == ("paid", 150)


async def test_the_access_token_lasts_as_long_as_the_reservation(wallet, control, http):
    reserved = expect(await wallet.job(WORKFLOW_JOB, "reserve"), 200)
    token, create = reserved["workflow_access"]["access_token"], f"{API}/jobs/{WORKFLOW_JOB}/workflow/create"
    assert token in control.secrets_seen()
    expect(await http.post(create, headers=bearer(token + "x")), 401)
    expect(await http.post(create, headers=bearer(token)), 200)
    proof = {"proof_text": "Done", "reservation_id": reserved["job"]["reservation_id"]}
    expect(await wallet.job(WORKFLOW_JOB, "complete", **proof), 400, "This job needs workflow_id")
    control.advance_clock(1801)
    expect(await http.post(create, headers=bearer(token)), 401)
    assert len(expect(await http.get("/agentpmt/jobs/public"), 200)["jobs"]) == 2

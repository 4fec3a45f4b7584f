"""Calls every market route with the official SDK, and prints what it parsed as JSON.

Runs in the peers' environment: python peaq_sdk_tour.py SANDBOX_URL. It never pays on a transfer rail
itself; the sandbox's controls make those transfers.
"""

import json
import sys

import requests
from eth_account import Account
from eth_account.messages import encode_defunct
from peaq_os_sdk import PeaqosClient
from peaq_os_sdk.orchestration import types as t
from peaq_os_sdk.orchestration.market_services import ListMarketServicesOptions

URL = sys.argv[1]
MACHINE = "mach_sandbox"
ACCOUNT = Account.create()
AGENT = {"agent_address": ACCOUNT.address, "agent_provider": "anthropic", "agent_role": "buyer"}

market = PeaqosClient(rpc_url=f"{URL}/rpc", private_key=ACCOUNT.key.to_0x_hex(), orchestration_url=URL).orchestration
seen = {}


def control(name, **arguments):
    return requests.post(f"{URL}/_sandbox/{name}", json=arguments, timeout=60).json()["result"]


def signed(message):
    return ACCOUNT.sign_message(encode_defunct(text=message)).signature.to_0x_hex()


def proof():
    request = t.CreateAgentPairingChallengeRequest(**AGENT)
    challenge = market.create_agent_pairing_challenge(MACHINE, request).item
    return t.AgentProofInput(challenge.challenge_id, signed(challenge.message))


def open_order(service_id, given, **more):
    request = t.CreateMarketOrderRequest(MACHINE, pairing.id, service_id, input_payload=given, **more)
    return market.create_market_order(request, token).item.id


def intent(order_id):
    return market.create_payment_intent(order_id, t.CreatePaymentIntentRequest(), token).item


def execute(order_id, **more):
    return market.execute_market_order(order_id, t.ExecuteMarketOrderRequest(**more), token)


def transfer(payee, amount):
    return control("transfer", payer=ACCOUNT.address, payee=payee, usdc=str(amount))


seen["healthy"] = market.check_health().ok
seen["machines"] = [market.get_machine(machine.id).item.id for machine in market.list_machines_all()]

pairing = market.create_agent_pairing(MACHINE, t.CreateAgentPairingRequest(agent_proof=proof(), **AGENT)).item
policy = t.DelegationPolicy((), (), (), (), per_transaction_limit=5, daily_spend_limit=10, currency="USD")
market.update_agent_pairing(MACHINE, pairing.id, t.UpdateAgentPairingRequest(delegation_policy=policy))
session = t.CreateAgentPairingSessionRequest(proof())
token = market.create_agent_pairing_session(MACHINE, pairing.id, session).item.pairing_token

skills = [market.get_skill(skill.key).item.key for skill in market.list_skills_all(limit=4)]
seen["skills"] = len({market.get_skill_manifest(key).item.key for key in skills})
services = list(market.list_market_services_all(limit=4))
seen["services"] = len({market.get_market_service(each.id, pairing_token=token).item.id for each in services})
quotes = {}
for service_type in {service.service_type for service in services}:
    search = market.search_market(t.MarketSearchRequest(MACHINE, pairing.id, service_type, max_results=50), token).item
    quotes |= {quote.service_id: quote for quote in market.get_market_search(search.id).item.quotes}
seen["quoted"] = len(quotes)

order_id = open_order("svc_price_feed", {"symbol": "BTC"}, quote_id=quotes["svc_price_feed"].id)
seen["payment_before_intent"] = market.get_market_payment(order_id).item
signature = market.sign_x402_payment(intent(order_id), ACCOUNT).payment_signature
market.submit_x402_payment_proof(order_id, t.SubmitX402PaymentProofRequest(signature), token)
seen["x402"] = execute(order_id, payment=t.X402ExecutePayment(signature)).execution.outcome.result["symbol"]
seen["settlement"] = market.get_market_payment(order_id).item.proof.metadata.payment_settlement.status
market.confirm_market_order(order_id, token)

order_id = open_order("svc_storage", {"key": "a", "content": "b"})
rail = intent(order_id).rail
paid = (ACCOUNT.address, rail.payee_address, "0.5", transfer(rail.payee_address, "0.5"))
market.submit_payment_proof(order_id, t.SubmitPaymentProofRequest("rpc", rail.chain, rail.token, *paid), token)
execute(order_id)
seen["transfer"] = market.release_payment(order_id, None, token).item.status
market.confirm_market_order(order_id, token)

order_id = open_order("svc_charging", {"kwh": 5})
rail = intent(order_id).rail
lock = t.LockEscrowPaymentRequest(transfer(rail.escrow_address, "2.5"), rail.chain, rail.escrow_address)
market.lock_escrow_payment(order_id, lock, token)
execute(order_id)
market.dispute_market_order(order_id, t.DisputeMarketOrderRequest("No power.", {"volts": 0}), token)
seen["escrow"] = market.refund_payment(order_id, t.RefundPaymentRequest(reason="No power."), token).item.status

order_id = open_order("svc_partner_console", {})
seen["handoff"] = execute(order_id).execution.handoff.url
market.confirm_market_order(order_id, token)

read = t.ExecuteMarketServiceRequest(MACHINE, pairing.id, "reverse-geocode", {"lat": 35, "lon": 139})
seen["read"] = market.execute_market_service("svc_geocode", read, token).execution.outcome.result["city"]

action = t.Onem2mExecuteActionInput(device_id="door-front", action="OPEN", command_id="tour-1")
request = t.Onem2mCreateOrderRequest(MACHINE, pairing.id, "svc_door", action)
order_id = market.create_market_order(request, token).item.id
market.execute_market_order(order_id, t.Onem2mExecuteOrderRequest(), token)
seen["action"] = market.get_market_order(order_id, pairing_token=token).execution.outcome.result.status
market.confirm_market_order(order_id, token)
for operation, given in (
    ("list-devices", t.Onem2mListDevicesInput()),
    ("get-device-info", t.Onem2mGetDeviceInfoInput("sensor-hall")),
    ("get-latest-data", t.Onem2mGetLatestDataInput("door-front", "state")),
):
    read = t.Onem2mReadRequest(machine_id=MACHINE, agent_pairing_id=pairing.id, operation=operation, input=given)
    result = market.execute_market_service("svc_door", read, token).execution.outcome.result
seen["door"] = result.sample.value

ACCESS = "onem2m:depot:access:native"
own = market.list_market_services_all(ListMarketServicesOptions(machine_id=MACHINE), pairing_token=token)
seen["private"] = sorted({each.id for each in own} - {each.id for each in services})
wanted = t.SubscribeEventsInput("sensor-hall", "temperature", 600)
request = t.Onem2mCreateOrderRequest(MACHINE, pairing.id, ACCESS, wanted, "subscribe-events")
order_id = market.create_market_order(request, token).item.id
market.execute_market_order(order_id, t.Onem2mExecuteOrderRequest(), token)
market.confirm_market_order(order_id, token)
control("report_reading", value=19)
[subscription] = market.list_iot_subscriptions(MACHINE, token).items
seen["unsubscribed"] = market.delete_iot_subscription(MACHINE, subscription.id, token).item.status
with market.stream_iot_events(MACHINE, token, options=t.IotStreamOptions(subscription.id)) as frames:
    seen["events"] = [f.data.sample.value if f.event == "iot.data" else f.data.subscription.status for f in frames]

control("activate_machine", did="did:peaq:77", controller=ACCOUNT.address)
challenge = market.create_machine_identity_challenge(t.CreateMachineIdentityChallengeRequest("peaqos:machine:77")).item
identity = {
    "identity_ref": challenge.identity_ref,
    "identity_proof": t.MachineIdentityProofInput(challenge.challenge_id, signed(challenge.message)),
}
about = {"display_name": "Rover", "owner_id": "me", "machine_type": "robot", "runtime_profile": "linux"}
machine = market.create_machine(t.CreateMachineRequest(**about, **identity)).item
seen["onboarded"] = [
    machine.status,
    market.update_machine(machine.id, t.UpdateMachineRequest(status="active")).item.status,
]

seen["orders"] = [order.status for order in market.list_market_orders_all(machine_id=MACHINE, limit=2)]
market.revoke_agent_pairing(MACHINE, pairing.id)
seen["pairings"] = [each.status for each in market.list_agent_pairings_all(MACHINE)]
print(json.dumps(seen))

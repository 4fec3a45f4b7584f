"""A oneM2M site with two doors and a sensor. Opening a door is the sandbox's one physical act."""

from dataclasses import replace

from pairwarden_sandbox.clock import iso
from pairwarden_sandbox.market import subscriptions
from pairwarden_sandbox.market.call import Call, Refusal
from pairwarden_sandbox.market.service import Operation, ProviderError, Service, field
from pairwarden_sandbox.store import Json

_OPEN_SECONDS = 30
_ACCESS_SERVICE = "onem2m:depot:access:native"
_FAILURES = {
    "rejected": "ONEM2M_ACTION_REJECTED",
    "timed-out": "ONEM2M_ACTION_TIMEOUT",
    "unknown": "ONEM2M_SUBMISSION_UNKNOWN",
}


def _device(device_id: str, name: str, kind: str, resource: str, value_type: str) -> Json:
    return {
        "id": device_id,
        "name": name,
        "type": kind,
        "location": "Depot 1",
        "profile": "peaqos.onem2m.device.v1",
        "availability": "available",
        "resources": [{"name": resource, "valueSchema": {"type": value_type}}],
        "actions": [{"name": "OPEN"}] if kind == "smart-door" else [],
    }


_DEVICES = {
    device["id"]: device
    for device in (
        _device("door-front", "Front door", "smart-door", "state", "string"),
        _device("door-dock", "Loading dock door", "smart-door", "state", "string"),
        _device("sensor-hall", "Hall thermometer", "environmental-sensor", "temperature", "number"),
    )
}
_DOORS = [device_id for device_id, device in _DEVICES.items() if device["actions"]]


def _source(device_id: str) -> Json:
    return {"cseId": "sandbox-cse", "resourceId": f"cnt-{device_id}"}


def read_sample(call: Call, device_id: str) -> Json:
    sample = {
        "deviceId": device_id,
        "resource": _DEVICES[device_id]["resources"][0]["name"],
        "observedAt": call.timestamp,
        "receivedAt": call.timestamp,
        "source": _source(device_id),
    }
    if device_id not in _DOORS:
        return {**sample, "value": 21.5, "units": "Cel"}
    opened = call.world.store.get("market/door", device_id)
    if opened and call.now < opened["until"]:
        return {**sample, "value": "OPEN", "commandId": opened["commandId"]}
    return {**sample, "value": "CLOSED"}


def _latest_data(call: Call, _machine: str, given: Json) -> Json:
    sample = read_sample(call, given["deviceId"])
    asked = {"deviceId": given["deviceId"], "resource": given["resource"]}
    if sample["resource"] != given["resource"]:
        return {**asked, "availability": "empty", "sample": None}
    return {**asked, "availability": "present", "sample": sample}


def _subscribe(call: Call, machine_id: str, given: Json) -> Json:
    return subscriptions.subscribe(call, _ACCESS_SERVICE, given, _latest_data(call, machine_id, given))


def check_order(call: Call, operation: Operation, machine_id: str, given: Json) -> None:
    """A device's input is checked when the order is made, and a command id is then tied to its action."""
    if fault := operation.fault_in(given):
        raise Refusal("VALIDATION_ERROR", fault)
    if given.keys() - (keys := [spec["key"] for spec in operation.inputs]):
        raise Refusal("VALIDATION_ERROR", f"input takes only {', '.join(keys)}.")
    if "commandId" not in given:
        return
    key = f"{machine_id}/{given['commandId']}"
    call.world.store.add("market/command", key, {"input": given, "result": None})
    if call.load("command", key)["input"] != given:
        raise Refusal("ONEM2M_COMMAND_CONFLICT", "That commandId was used for another action.")


def _execute_action(call: Call, machine_id: str, given: Json) -> Json:
    key = f"{machine_id}/{given['commandId']}"
    command = call.load("command", key)
    if command["result"] is None:
        command["result"] = _send_command(call, machine_id, given)
        call.world.store.put("market/command", key, command)
    result: Json = command["result"]
    if result["status"] != "applied":
        raise ProviderError(_FAILURES[result["status"]], f"The action's status is {result['status']}.", result)
    return result


def _send_command(call: Call, machine_id: str, given: Json) -> Json:
    status, device_id, command_id = call.knobs.device_outcome, given["deviceId"], given["commandId"]
    # A command that timed out or went missing still opens the door: the worst case for a client that retries.
    if status != "rejected":
        opened = {"until": call.now + _OPEN_SECONDS, "commandId": command_id}
        call.world.store.put("market/door", device_id, opened)
        call.world.books.record("actions", f"{machine_id}/{command_id}", {"machineId": machine_id, **given})
        subscriptions.publish(call, read_sample(call, device_id))
    answer = {"commandId": command_id, "status": status, "observedAt": call.timestamp}
    return {
        **given,
        "status": status,
        "submittedAt": call.timestamp,
        "expiresAt": iso(call.now + _OPEN_SECONDS),
        "acknowledgement": {**answer, "source": _source(device_id)} if status in ("applied", "rejected") else None,
        "state": read_sample(call, device_id) if status == "applied" else None,
    }


_ANY_DEVICE = field("deviceId", "string", f"One of {', '.join(_DEVICES)}.", enum=list(_DEVICES))
EXECUTE_ACTION = Operation(
    "execute-action",
    "Open a door.",
    [
        field("deviceId", "string", f"One of {', '.join(_DOORS)}.", enum=_DOORS),
        field("action", "string", "Always OPEN.", enum=["OPEN"]),
        field(
            "commandId",
            "string",
            "Your id for this action; a repeat of it does nothing more.",
            pattern="^[A-Za-z0-9][A-Za-z0-9._:-]{0,127}$",
        ),
    ],
    {"status": "string", "acknowledgement": "object", "state": "object"},
    {"deviceId": "door-front", "action": "OPEN", "commandId": "open-1"},
    _execute_action,
)
OPERATIONS = (
    EXECUTE_ACTION,
    Operation(
        "list-devices",
        "The site's devices.",
        [],
        {"items": "array"},
        {},
        lambda _call, _machine, _given: {"items": list(_DEVICES.values())},
        by_order=False,
        by_read=True,
    ),
    Operation(
        "get-device-info",
        "One device, with its resources and actions.",
        [_ANY_DEVICE],
        {"device": "object"},
        {"deviceId": "door-front"},
        lambda _call, _machine, given: {"device": _DEVICES[given["deviceId"]]},
        by_order=False,
        by_read=True,
    ),
    Operation(
        "get-latest-data",
        "A device's latest reading.",
        [_ANY_DEVICE, field("resource", "string", "state for a door, temperature for the sensor.")],
        {"availability": "string", "sample": "object"},
        {"deviceId": "door-front", "resource": "state"},
        _latest_data,
        by_order=False,
        by_read=True,
    ),
)
_SUBSCRIBE = Operation(
    "subscribe-events",
    "Get a device's readings as events, for a while.",
    [
        *OPERATIONS[-1].inputs,
        field(
            "ttlSeconds",
            "number",
            "How long, from 60 to 3600.",
            required=False,
            minimum=60,
            maximum=3600,
            integer=True,
            default=subscriptions.DEFAULT_SECONDS,
        ),
    ],
    {"subscription": "object", "initialSnapshot": "object", "eventsEndpoint": "string"},
    {"deviceId": "sensor-hall", "resource": "temperature"},
    _subscribe,
)
_DOOR, _, _COMMAND_ID = EXECUTE_ACTION.inputs
_OPEN = replace(
    EXECUTE_ACTION, inputs=[_DOOR, field("action", "string", "The action.", fixedValue="OPEN"), _COMMAND_ID]
)
PRIVATE = tuple(
    Service(service_id, name, description, "device.control", skill_key, "onem2m", operations, private=True)
    for service_id, name, description, skill_key, operations in (
        ("onem2m:depot:control:native", "Depot door control", "Opens the depot's doors.", "onem2m.control", (_OPEN,)),
        (
            _ACCESS_SERVICE,
            "Depot sensor readings",
            "Reads the depot's devices, once or as a stream of events.",
            "onem2m.access",
            (*OPERATIONS[1:], _SUBSCRIBE),
        ),
    )
)

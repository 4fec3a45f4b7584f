"""A oneM2M site with two doors and a sensor. Opening a door is the sandbox's one physical act."""

from pairwarden_sandbox.clock import iso
from pairwarden_sandbox.market.call import Call, Refusal
from pairwarden_sandbox.market.service import Operation, ProviderError, field
from pairwarden_sandbox.store import Json

_OPEN_SECONDS = 30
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


def _sample(call: Call, device_id: str) -> Json:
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
    sample = _sample(call, given["deviceId"])
    asked = {"deviceId": given["deviceId"], "resource": given["resource"]}
    if sample["resource"] != given["resource"]:
        return {**asked, "availability": "empty", "sample": None}
    return {**asked, "availability": "present", "sample": sample}


def claim_command(call: Call, machine_id: str, given: Json) -> None:
    """Tie a command id to its action when the order is made."""
    if fault := EXECUTE_ACTION.fault_in(given):
        raise Refusal("VALIDATION_ERROR", fault)
    if len(given) != len(EXECUTE_ACTION.inputs):
        raise Refusal("VALIDATION_ERROR", "input takes only deviceId, action and commandId.")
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
    answer = {"commandId": command_id, "status": status, "observedAt": call.timestamp}
    return {
        **given,
        "status": status,
        "submittedAt": call.timestamp,
        "expiresAt": iso(call.now + _OPEN_SECONDS),
        "acknowledgement": {**answer, "source": _source(device_id)} if status in ("applied", "rejected") else None,
        "state": _sample(call, device_id) if status == "applied" else None,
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

"""The catalogue and the skill registry, as they are read."""

from pairwarden_sandbox.market.call import Call, Refusal
from pairwarden_sandbox.market.catalogue import all_services, find_service
from pairwarden_sandbox.market.rails import recommendation
from pairwarden_sandbox.market.service import LISTED_AT, Service
from pairwarden_sandbox.market.tokens import authenticate
from pairwarden_sandbox.store import Json

_SHARED_WITH_SKILL = (
    *("providerKey", "description", "kind", "operations", "authType", "accessMode", "distribution"),
    *("maturity", "executionMode", "integrationStatus", "requiresHumanEnablement"),
)


def list_services(call: Call) -> Json:
    _check_scope(call)
    services = [_listed(call, service) for service in all_services(call.world) if _is_visible(call, service)]
    return call.page(_filtered(call, services, "serviceType", "executionMode", "providerKey"))


def get_service(call: Call) -> Json:
    _check_scope(call)
    if not _is_visible(call, service := find_service(call.world, call.path["service"])):
        raise Refusal("NOT_FOUND", f"No such service: {service.id}.")
    return {"item": _listed(call, service)}


def list_skills(call: Call) -> Json:
    skills = {service.skill_key: _skill(service) for service in all_services(call.world) if not service.private}
    return call.page(_filtered(call, list(skills.values()), "scope", "direction", "source"))


def get_skill(call: Call) -> Json:
    return {"item": _skill(_service_of_skill(call))}


def get_manifest(call: Call) -> Json:
    service = _service_of_skill(call)
    contract = service.operations[0].contract()
    manifest = {
        "key": service.skill_key,
        "providerKey": service.provider_key,
        "label": service.name,
        "summary": contract["summary"],
        "inputs": contract["inputFields"],
        "outputs": contract["outputFields"],
    }
    return {"item": manifest}


def _is_visible(call: Call, service: Service) -> bool:
    return not service.private or (call.token is not None and "machineId" in call.query)


def _listed(call: Call, service: Service) -> Json:
    prices = {"pricing": service.pricing(), "payment": recommendation(call, service)}
    return (prices if call.knobs.listings_show_prices else {}) | service.wire()


def _check_scope(call: Call) -> None:
    if call.token is not None:
        authenticate(call)
    if "machineId" in call.query:
        call.load("machine", call.query["machineId"])


def _filtered(call: Call, items: list[Json], *names: str) -> list[Json]:
    return [item for item in items if all(call.query.get(name) in (None, item[name]) for name in names)]


def _service_of_skill(call: Call) -> Service:
    for service in all_services(call.world):
        if service.skill_key == call.path["skill"]:
            return service
    raise Refusal("NOT_FOUND", f"No such skill: {call.path['skill']}.")


def _skill(service: Service) -> Json:
    listed = service.wire()
    return {
        "key": service.skill_key,
        "label": service.name,
        "direction": "machine-consumes",
        "scope": "ecosystem",
        "source": "partner",
        "listedBy": "sandbox",
        "lastVerifiedAt": LISTED_AT,
        "serviceTypes": [service.service_type],
        "authState": "unconfigured" if service.credential else "configured",
        **{name: listed[name] for name in _SHARED_WITH_SKILL},
    }

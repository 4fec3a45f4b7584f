"""Finding a service and buying it as a model does, and sellers that are nothing but a document."""

DOCUMENT = "^/x402/openapi.json"


async def best_match(model, query, **options):
    return (await model.ok("find_services", query=query, **options))["matches"][0]


async def make_call(model, call, /, **filled):
    """Makes a match's call exactly as it is given, but for its input."""
    name = "arguments" if call["tool"] == "call_capability" else "input"
    return await model.ok(call["tool"], **call["arguments"] | {name: call["arguments"][name] | filled})


def publish(rig, paths, **rest):
    """From now on, this is the OpenAPI document of the sandbox's shop."""
    rig.control.add_fault("GET", DOCUMENT, times=None, status=200, body={"openapi": "3.1.0", "paths": paths, **rest})


def priced(amount, **operation):
    return {"x-payment-info": {"price": {"mode": "fixed", "currency": "USD", "amount": amount}}, **operation}


def taking(schema, **operation):
    """A POST with a JSON body."""
    return {"post": {"requestBody": {"content": {"application/json": {"schema": schema}}}, **operation}}

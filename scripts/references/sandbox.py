"""What the sandbox sells, and what a test can do to it."""

import inspect
import json
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing
from functools import partial
from typing import Any

from pydantic import BaseModel

from pairwarden.cli.sandbox import sandbox_settings
from pairwarden_sandbox import Sandbox
from pairwarden_sandbox.control import Control
from pairwarden_sandbox.evm.knobs import Knobs as ChainKnobs
from pairwarden_sandbox.market.catalogue import BUILT_IN
from pairwarden_sandbox.market.knobs import Knobs as MarketKnobs
from pairwarden_sandbox.market.service import Service
from pairwarden_sandbox.services import all_services
from pairwarden_sandbox.services.paywall import PAYWALL_KNOBS
from pairwarden_sandbox.services.service import SHARED_KNOBS, Knob, _run_control
from pairwarden_sandbox.solana.knobs import Knobs as SolanaKnobs
from scripts.references.markdown import codes, described, literal, table
from scripts.references.settings import default, meaning

_KNOB_COLUMNS = ("Knob", "Default", "Effect")


def market_services() -> Iterator[str]:
    rows = [
        (f"`{each.id}`", f"`{each.skill_key}`", each.description, _operations(each), _price(each), _paid_by(each))
        for each in BUILT_IN.values()
    ]
    yield table(("Service", "Skill key", "Does", "First operation, with an input", "Listed price", "Paid by"), rows)


def connections() -> Iterator[str]:
    rows = [
        (
            f"`{name}`",
            f"`{each['protocol']}`",
            f"`{each['url']}`",
            codes(each.get("allow") or each.get("capabilities", ())) or "all",
        )
        for name, each in sandbox_settings("")["connections"].items()
    ]
    yield table(("Connection", "Protocol", "Path", "Allowed"), rows)


def controls() -> Iterator[str]:
    with closing(Sandbox()) as sandbox:
        shared = {name: getattr(sandbox.control, name) for name in vars(Control) if not name.startswith("_")}
        everything = shared | sandbox.control._world.controls
        yield table(("Control", "Does"), [_control(name, control) for name, control in everything.items()])


def knobs() -> Iterator[str]:
    yield "### The market: `configure(KNOB=VALUE)`"
    yield table(_KNOB_COLUMNS, _model_knobs(MarketKnobs))
    yield "### The EVM chain: `tune_chain(KNOB=VALUE)`"
    yield table(_KNOB_COLUMNS, _model_knobs(ChainKnobs))
    yield "### Solana: `tune_solana(KNOB=VALUE)`"
    yield table(_KNOB_COLUMNS, _model_knobs(SolanaKnobs))
    yield "### The other services: `tune(SERVICE, KNOB=VALUE)`"
    services = all_services()
    sellers = [name for name, service in services.items() if PAYWALL_KNOBS.keys() <= service.own_knobs.keys()]
    rows = [*_service_knobs("all", SHARED_KNOBS), *_service_knobs(codes(sellers), PAYWALL_KNOBS)]
    for name, service in services.items():
        own = {key: knob for key, knob in service.own_knobs.items() if key not in PAYWALL_KNOBS}
        rows += _service_knobs(f"`{name}`", own)
    yield table(("Service", *_KNOB_COLUMNS), rows)


def _operations(service: Service) -> str:
    first, *others = service.operations
    return f"`{first.name}` `{json.dumps(first.example)}`" + (
        f"; also {codes(o.name for o in others)}" if others else ""
    )


def _price(service: Service) -> str:
    if service.free or service.quote_required:
        return "free" if service.free else "none"
    rate = f" `{service.rate}`" if service.rate else ""
    return f"{service.price}{rate}{', and the seller may ask more' if service.asks else ''}"


def _paid_by(service: Service) -> str:
    if service.free:
        return ""
    chains = (service.chain,) if service.chain else service.networks
    return codes(service.rails) + ("" if chains == ("base",) else f" on {' or '.join(chains)}")


def _control(name: str, control: Callable[..., Any]) -> tuple[str, str]:
    function, bound = (control.func, len(control.args)) if isinstance(control, partial) else (control, 0)
    if function is _run_control:
        function, bound = control.args[1], 1
    parameters = list(inspect.signature(function).parameters.values())[bound:]
    signature = inspect.Signature([each.replace(annotation=each.empty) for each in parameters])
    return f"`{name}{signature}`", described(f"The control {name}", inspect.getdoc(function))


def _model_knobs(model: type[BaseModel], prefix: str = "") -> Iterator[tuple[str, str, str]]:
    for name, field in model.model_fields.items():
        if isinstance(field.default, BaseModel):
            yield from _model_knobs(type(field.default), f"{name}.")
        else:
            yield f"`{prefix}{name}`", default(field), meaning(name, field)


def _service_knobs(whose: str, own: Mapping[str, Knob]) -> list[tuple[str, str, str, str]]:
    return [(whose, f"`{name}`", literal(knob.default), knob.meaning) for name, knob in own.items()]

"""The part of the surface that can be read without using the product. Each function gives a set of facts.

Internal things are found by their names, in whichever module they are, so that modules can move.
"""

import importlib
import inspect
import pkgutil
import re
import typing
from collections.abc import Mapping
from contextlib import closing
from functools import partial

import typer
from pydantic import BaseModel

import pairwarden
import pairwarden_sandbox
from pairwarden import cli
from pairwarden_sandbox.services import CONNECTIONS
from tests.compatibility.facts import literal

PUBLIC_PACKAGES = ("pairwarden_signing", "pairwarden_signing.solana", "pairwarden_sandbox")


def _globals_of(package):
    for module in pkgutil.walk_packages(package.__path__, f"{package.__name__}."):
        if not module.name.endswith("__main__") and ".migrations" not in module.name:
            yield from list(vars(importlib.import_module(module.name)).items())


def find(name, package=pairwarden, where=lambda _: True):
    found = {id(value): value for key, value in _globals_of(package) if key == name and where(value)}
    assert len(found) == 1, f"{package.__name__} has {len(found)} things named {name}"
    return found.popitem()[1]


def error_codes():
    """The keys of every table of advice. Two protocols may give one code a different `retry`."""
    return {
        fact
        for _, table in _globals_of(pairwarden)
        if isinstance(table, Mapping)
        for code, advice in table.items()
        if type(advice).__name__ == "Advice"
        for fact in (code, f"{code} has retry {advice.retry}")
    }


def commands():
    found = set()
    home = cli if hasattr(cli, "COMMANDS") else importlib.import_module("pairwarden.cli.app")
    for name in home.COMMANDS:
        found |= set(_command(typer.main.get_command(home.build_app(name)).commands[name], name))
    root = typer.main.get_command(home.build_app(None))
    return found | {flag for option in root.params for flag in option.opts}


def _command(command, name):
    yield name
    arguments = [each for each in command.params if not each.opts[0].startswith("-")]
    options = [each for each in command.params if each not in arguments]
    types = typing.get_type_hints(inspect.unwrap(command.callback)) if command.params else {}
    if not hasattr(command, "commands"):
        required = sum(each.required for each in arguments)
        yield from (f"{name} takes {count} arguments" for count in range(required, len(arguments) + 1))
        if not any(each.required for each in options):
            yield f"{name} needs no option"
    for option in options:
        for flag in (*option.opts, *option.secondary_opts):
            yield f"{name} {flag}{'' if option.is_flag else ' VALUE'}"
        if option.multiple:
            yield f"{name} {option.opts[0]} may be repeated"
        yield from _values(option, types[option.name], f"{name} {max(option.opts, key=len)}")
    for place, argument in enumerate(arguments):
        yield from _values(argument, types[argument.name], f"{name} argument {place}")
    if default := getattr(command, "default_command", None):
        yield f"{name} alone runs {default}"
    for word, below in getattr(command, "commands", {}).items():
        yield from _command(below, f"{name} {word}")


def _values(parameter, annotation, name):
    yield from _inside(annotation, name)
    if parameter.envvar:
        yield f"{name} is also set by {parameter.envvar}"
    # Some are None until the command runs, and only their help names the default.
    if parameter.default is None and isinstance(parameter.show_default, str):
        yield f"{name} defaults to {parameter.show_default}"
    elif parameter.default is None and (said := re.search(r"Default: (\S+)\.(?: |$)", parameter.help or "")):
        yield f"{name} defaults to {said[1]}"
    elif not parameter.required:
        is_text = isinstance(parameter.default, str)
        yield f"{name} defaults to {parameter.default if is_text else literal(parameter.default)}"


def settings():
    variables = {f"{name} sets {'.'.join(path)}" for name, path in find("ENVIRONMENT").items()}
    return {*_fields(find("Settings"), ""), *variables, *find("OTHER_VARIABLES")}


def _fields(model, prefix):
    for name, field in model.model_fields.items():
        yield prefix + name
        if not field.is_required():
            yield f"{prefix}{name} may be left out"
            if not isinstance(default := field.get_default(call_default_factory=True), BaseModel):
                yield f"{prefix}{name} defaults to {literal(default)}"
        yield from _inside(field.annotation, prefix + name)


def _inside(annotation, path):
    origin, parts = typing.get_origin(annotation), typing.get_args(annotation)
    if origin is typing.Literal:
        yield from (f"{path} = {value}" for value in parts)
    elif origin is dict:
        yield from _inside(parts[1], f"{path}.NAME")
    elif origin is None and inspect.isclass(annotation) and issubclass(annotation, BaseModel):
        yield from _fields(annotation, f"{path}.")
    else:
        for part in parts:
            yield from _inside(part, path)


def exports():
    found = set()
    for package in map(importlib.import_module, PUBLIC_PACKAGES):
        for name in package.__all__:
            found |= set(_member(f"{package.__name__}.{name}", getattr(package, name)))
    return found


def _member(name, value):
    yield name
    if isinstance(value, str | int | float):
        yield f"{name} = {literal(value)}"
    if inspect.isclass(value):
        for base in value.__mro__[1:-1]:
            if base.__module__ == "builtins" or _is_exported(base):
                yield f"{name} is a {base.__name__}"
        for inner, member in inspect.getmembers(value):
            if not inner.startswith("_") and not hasattr(Exception, inner):
                yield from _member(f"{name}.{inner}", member)
        value = value.__init__
    if inspect.isfunction(value) or inspect.ismethod(value) or isinstance(value, partial):
        parameters = inspect.signature(_unwrapped(value)).parameters.values()
        for place, each in enumerate(parameters):
            yield f"{name}({each.name})"
            if each.kind is each.POSITIONAL_OR_KEYWORD:
                yield f"{name}({each.name}) is argument {place}"
            if each.default is not each.empty:
                yield f"{name}({each.name}) may be left out"
                yield f"{name}({each.name}) defaults to {literal(each.default)}"
        variable = (inspect.Parameter.VAR_POSITIONAL, inspect.Parameter.VAR_KEYWORD)
        yield f"{name} needs {sum(each.default is each.empty and each.kind not in variable for each in parameters)}"


def _is_exported(kind):
    return any(kind.__name__ in importlib.import_module(package).__all__ for package in PUBLIC_PACKAGES)


def _unwrapped(control):
    """A service's control is a wrapper that is given the world and the real function."""
    if isinstance(control, partial) and control.args and inspect.isfunction(control.args[-1]):
        return partial(control.args[-1], *control.args[:-1])
    return control


def sandbox_controls():
    with closing(pairwarden_sandbox.Sandbox()) as sandbox:
        control = sandbox.control
        names = {name for name in dir(control) if not name.startswith("_")} | set(sandbox._world.controls)
        found = {fact for name in names for fact in _member(name, getattr(control, name))}
        services = (table["path"].removeprefix("/") for table in CONNECTIONS.values())
        knobs = {f"tune {name}": control.tune(name) for name in services}
        knobs["tune_solana_shop"] = control.tune_solana_shop()
    for whose, defaults in knobs.items():
        found |= {f"{whose}: {name} defaults to {literal(value)}" for name, value in defaults.items()}
    for name, table in CONNECTIONS.items():
        found.add(f"connection {name} is {table['protocol']} at {table['path']}")
        found |= {f"connection {name} allows {route}" for route in table.get("allow", ())}
    return found | {*_fields(knobs_with("api_key"), "configure: "), *_fields(knobs_with("cluster"), "tune_solana: ")}


def knobs_with(knob):
    return find("Knobs", pairwarden_sandbox, lambda model: knob in model.model_fields)

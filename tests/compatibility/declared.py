"""The part of the surface that can be read without using the product. Each function gives a set of facts."""

import importlib
import inspect
import pkgutil
import sys
import typing
from collections.abc import Mapping

import typer
from pydantic import BaseModel

import pairwarden
from pairwarden import cli
from pairwarden.errors import Advice
from pairwarden.settings.environment import OTHER_VARIABLES
from pairwarden.settings.loading import ENVIRONMENT
from pairwarden.settings.model import Settings
from pairwarden_sandbox import Sandbox
from pairwarden_sandbox.market.knobs import Knobs
from pairwarden_sandbox.services import CONNECTIONS


def error_codes():
    """The keys of every table of advice, wherever its module is."""
    found = set()
    for module in pkgutil.walk_packages(pairwarden.__path__, "pairwarden."):
        if not module.name.endswith("__main__") and ".migrations" not in module.name:
            for table in vars(importlib.import_module(module.name)).values():
                if isinstance(table, Mapping):
                    found |= {code for code, advice in table.items() if isinstance(advice, Advice)}
    return found


def commands():
    found = set()
    home = sys.modules[cli.main.__module__]  # this also reads the release, where it is another module
    build_app = getattr(home, "build_app", None) or home._build_app
    for name in home.COMMANDS:
        found |= set(_command(typer.main.get_command(build_app(name)).commands[name], name))
    return found


def _command(command, name):
    yield name
    arguments = [each for each in command.params if not each.opts[0].startswith("-")]
    options = [each for each in command.params if each not in arguments]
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
    for word, below in getattr(command, "commands", {}).items():
        yield from _command(below, f"{name} {word}")


def settings():
    variables = {f"{name} sets {'.'.join(path)}" for name, path in ENVIRONMENT.items()}
    return {*_fields(Settings, ""), *variables, *OTHER_VARIABLES}


def _fields(model, prefix):
    for name, field in model.model_fields.items():
        yield prefix + name
        if not field.is_required():
            yield f"{prefix}{name} may be left out"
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
    for package in map(importlib.import_module, ("pairwarden_signing", "pairwarden_sandbox")):
        for name in package.__all__:
            found |= set(_member(f"{package.__name__}.{name}", getattr(package, name)))
    return found


def _member(name, value):
    yield name
    if inspect.isclass(value):
        for inner, member in inspect.getmembers(value):
            if not inner.startswith("_") and not hasattr(Exception, inner):
                yield from _member(f"{name}.{inner}", member)
        value = value.__init__
    if inspect.isfunction(value) or inspect.ismethod(value):
        parameters = inspect.signature(value).parameters.values()
        for place, each in enumerate(parameters):
            yield f"{name}({each.name})"
            if each.kind is each.POSITIONAL_OR_KEYWORD:
                yield f"{name}({each.name}) is argument {place}"
            if each.default is not each.empty:
                yield f"{name}({each.name}) may be left out"
        variable = (inspect.Parameter.VAR_POSITIONAL, inspect.Parameter.VAR_KEYWORD)
        yield f"{name} needs {sum(each.default is each.empty and each.kind not in variable for each in parameters)}"


def sandbox_controls():
    sandbox = Sandbox()
    try:
        names = {name for name in dir(sandbox.control) if not name.startswith("_")} | set(sandbox._world.controls)
        found = {fact for name in names for fact in _member(name, getattr(sandbox.control, name))}
    finally:
        sandbox.close()
    for name, table in CONNECTIONS.items():
        found.add(f"connection {name} is {table['protocol']} at {table['path']}")
        found |= {f"connection {name} allows {route}" for route in table.get("allow", ())}
    return found | set(_fields(Knobs, "configure: "))

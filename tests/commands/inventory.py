"""Which commands exist, and which test runs each of them."""

import functools
import importlib
import pkgutil

import pytest
import typer

from pairwarden.cli.app import COMMANDS, build_app


def runs(*commands):
    """Counts the test for these commands. It fails unless its `owner` really ran each, and each succeeded."""

    def mark(test):
        @functools.wraps(test)
        def checked(**fixtures):
            test(**fixtures)
            assert set(commands) <= fixtures["owner"].succeeded, "the test did not run what it says"

        checked.commands = commands
        return pytest.mark.slow(checked)

    return mark


def tested():
    """Read from the test modules themselves, so it does not matter which tests this process runs."""
    package = importlib.import_module(__package__)
    names = [module.name for module in pkgutil.iter_modules(package.__path__) if module.name.startswith("test_")]
    return {
        command
        for module in (importlib.import_module(f"{__package__}.{name}") for name in names)
        for name, test in vars(module).items()
        if name.startswith("test_")
        for command in getattr(test, "commands", ())
    }


@functools.cache
def existing():
    return {name for top in COMMANDS for name in _leaves(top, typer.main.get_command(build_app(top)).commands[top])}


def command_of(words):
    """The command that these arguments run. A group without a subcommand runs `list`."""
    assert "--help" not in words
    starts = [" ".join(words[:length]) for length in range(len(words), 0, -1)]
    return next(name for name in (*starts, f"{words[0]} list") if name in existing())


def _leaves(name, command):
    children = getattr(command, "commands", {})
    if not children or command.invoke_without_command:
        yield name
    for word, child in children.items():
        yield from _leaves(f"{name} {word}", child)

import importlib

import pytest
import typer
from typer.testing import CliRunner

from pairwarden.errors import PairwardenError


class Terminal:
    """The owner's commands, in this process."""

    def __init__(self, home):
        self.home = home
        self.config = home / "config.toml"

    def run(self, command, *arguments, typed="", status=0, **variables):
        done = self._invoke(command, arguments, typed, variables)
        assert done.exit_code == status and not isinstance(done.exception, Exception), (done.output, done.exception)
        return done

    def refused(self, command, *arguments):
        done = self._invoke(command, arguments, "", {})
        assert isinstance(done.exception, PairwardenError), (done.output, done.exception)
        return done.exception

    def _invoke(self, command, arguments, typed, variables):
        name, _, function = command.partition(":")
        module = importlib.import_module(f"pairwarden.cli.{name}")
        if (app := getattr(module, "app", None)) is None:
            (app := typer.Typer()).command()(getattr(module, function or name))
        return CliRunner().invoke(app, [*arguments, "--home", str(self.home)], input=typed, env=variables)


@pytest.fixture
def era():
    return "auto"


@pytest.fixture
async def owner(rig):
    rig.add_chain()
    async with rig.runtime() as runtime:
        yield runtime


@pytest.fixture
def terminal(tmp_path):
    (tmp_path / "home").mkdir(exist_ok=True)
    return Terminal(tmp_path / "home")

"""What `init` has gathered so far, and not yet saved."""

from collections.abc import Awaitable, Callable, Mapping
from typing import Any, TypeVar

from pairwarden.errors import PairwardenError
from pairwarden.owner.setup.dialogue import Dialogue, Run
from pairwarden.runtime import Runtime
from pairwarden.settings.environment import set_variables
from pairwarden.settings.installation import Installation
from pairwarden.settings.loading import ENVIRONMENT, KeyPath, Layers, nested, read_config
from pairwarden.settings.model import Settings
from pairwarden.settings.values import is_unset

T = TypeVar("T")


class Draft:
    """`ask` is false under --yes. `in_person` is also false when the answers are piped in.

    A script that pipes answers counts on their order, so every question added since the first release
    is asked only `in_person`, and has a flag.
    """

    def __init__(self, installation: Installation, owner: Dialogue, run: Run, *, ask: bool, in_person: bool) -> None:
        self.terminal = installation
        self.owner = owner
        self.run_on = run
        self.ask = ask
        self.in_person = ask and in_person
        self.values: dict[str, str] = {}  # under the names of their variables
        self.cleared: set[str] = set()  # variables whose key is to leave config.toml
        self.changes: dict[KeyPath, Any] = {}  # keys that have no variable; None removes one
        self.host_needs: dict[str, str] = {}  # what the owner chose to pass to the host by hand
        self.settings  # noqa: B018 - a broken file is reported before any question
        self.is_new = "daily" not in read_config(installation.config_file).get("limits", {})

    @property
    def installation(self) -> Installation:
        """The installation with the draft's variables, though without its other `changes`."""
        return self.terminal.seen_with(dict(self.values))

    @property
    def settings(self) -> Settings:
        """As they will be once the draft is saved."""
        layers = self._file_layers()
        layers.add(nested({path: value for path, value in self.changes.items() if value is not None}), "Your answer")
        layers.add_environment(self.values)
        return layers.settings()

    def run(self, work: Callable[[Runtime], Awaitable[T]]) -> T:
        return self.run_on(self.installation, work)

    def take(self, values: Mapping[str, str], origin: str) -> None:
        """Checks each value as the server would, and names `origin` and the variable for one that is wrong."""
        for variable, value in set_variables(values).items():
            self._put(variable, value, f"{origin} {variable}")

    def answer(self, path: KeyPath, value: Any, origin: str) -> None:
        """Sets one key of config.toml, such as `("limits", "daily")`. A wrong value is refused, naming `origin`."""
        if isinstance(value, str) and is_unset(value):
            raise PairwardenError("INVALID_ARGUMENTS", f"{origin} is blank.", next_step="Give it a value.")
        if variable := _variable_of(path):
            self._put(variable, value, origin)
        else:
            self._check(path, value, origin)
            self.changes[path] = value

    def clear(self, path: KeyPath) -> None:
        if variable := _variable_of(path):
            self.values.pop(variable, None)
            self.cleared.add(variable)
        else:
            self.changes[path] = None

    def prompt(
        self, path: KeyPath, question: str, default: str | None = None, *, skip: str | None = None, hidden: bool = False
    ) -> None:
        """Asks until the answer is valid. The word `skip` removes the key."""
        while True:
            answer = self.owner.ask(question, default, hidden=hidden)
            if answer.strip().lower() == skip:
                return self.clear(path)
            try:
                return self.answer(path, answer, "That answer")
            except PairwardenError as error:
                self.owner.warn(error.message)

    def _put(self, variable: str, value: str, origin: str) -> None:
        self._check(ENVIRONMENT[variable], value, origin)
        self.values = {name: old for name, old in self.values.items() if ENVIRONMENT[name] != ENVIRONMENT[variable]}
        self.values[variable] = value

    def _check(self, path: KeyPath, value: Any, origin: str) -> None:
        layers = self._file_layers()
        layers.add(nested({path: value}), origin)
        try:
            layers.settings()
        except PairwardenError as error:
            error.next_step = "Nothing was saved. Fix that, and run the command again."
            raise

    def _file_layers(self) -> Layers:
        return self.terminal.file_layers(read_config(self.terminal.config_file))


def _variable_of(path: KeyPath) -> str | None:
    """Of two variables for one key, the one that wins."""
    return next((name for name in reversed(list(ENVIRONMENT)) if ENVIRONMENT[name] == path), None)

"""What `init` has gathered so far, under the names of the variables, and not yet saved."""

from collections.abc import Mapping

from pairwarden.errors import PairwardenError
from pairwarden.settings.environment import set_variables
from pairwarden.settings.installation import Installation
from pairwarden.settings.loading import ENVIRONMENT, read_config
from pairwarden.settings.model import Settings


class Draft:
    def __init__(self, installation: Installation, *, ask: bool) -> None:
        self.terminal = installation
        self.ask = ask
        self.values: dict[str, str] = {}
        self.cleared: set[str] = set()  # variables whose key is to leave config.toml
        self.host_needs: dict[str, str] = {}  # what the owner chose to pass to the host by hand
        self.settings  # noqa: B018 - a broken file is reported before any question

    @property
    def installation(self) -> Installation:
        """The installation as it will be once the draft is saved."""
        return self.terminal.seen_with(dict(self.values))

    @property
    def settings(self) -> Settings:
        return self.installation.settings

    def take(self, values: Mapping[str, str], origin: str) -> None:
        """Checks each value as the server would, and names `origin` and the variable for one that is wrong."""
        for variable, value in set_variables(values).items():
            self._put(variable, value, f"{origin} {variable}")

    def answer(self, variable: str, value: str, origin: str) -> None:
        if not set_variables({variable: value}):
            raise PairwardenError("INVALID_ARGUMENTS", f"{origin} is blank.", next_step="Give it a value.")
        self._put(variable, value, origin)

    def clear(self, variable: str) -> None:
        self.values.pop(variable, None)
        self.cleared.add(variable)

    def _put(self, variable: str, value: str, origin: str) -> None:
        layers = self.terminal.file_layers(read_config(self.terminal.config_file))
        layers.add_value(ENVIRONMENT[variable], value, origin)
        try:
            layers.settings()
        except PairwardenError as error:
            error.next_step = "Nothing was saved. Mend that, and run the command again."
            raise
        self.values = {name: old for name, old in self.values.items() if ENVIRONMENT[name] != ENVIRONMENT[variable]}
        self.values[variable] = value

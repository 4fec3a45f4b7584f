"""Reads config.toml and the environment into `Settings`, naming the place of whatever is wrong."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from pairwarden.errors import PairwardenError
from pairwarden.settings.config_text import MAX_CONFIG_BYTES, parse_config
from pairwarden.settings.limits import Limits
from pairwarden.settings.model import Settings
from pairwarden.settings.table import BadKey
from pairwarden.settings.values import is_unset, tidy

Tables = dict[str, Any]
KeyPath = tuple[str, ...]

# Where two variables set one key, the later one wins.
ENVIRONMENT: Mapping[str, KeyPath] = {
    "PEAQOS_ORCHESTRATION_URL": ("market", "url"),
    "PEAQOS_ORCH_API_KEY": ("market", "api_key"),
    "PEAQOS_API_KEY": ("market", "api_key"),
    "PAIRWARDEN_MACHINE_ID": ("market", "machines"),
    "PEAQOS_RPC_URL": ("chains", "peaq", "rpc_url"),
    "PAIRWARDEN_PER_TRANSACTION_LIMIT": ("limits", "per_transaction"),
    "PAIRWARDEN_DAILY_LIMIT": ("limits", "daily"),
    "PAIRWARDEN_APPROVAL_ABOVE": ("limits", "approval_above"),
    "PAIRWARDEN_WAIT": ("tools", "wait"),
    "PAIRWARDEN_AGENT_KEY": ("keys", "agent_key"),
    "PEAQOS_PRIVATE_KEY": ("keys", "wallet_key"),
    "PEAQOS_OWS_WALLET": ("keys", "ows_wallet"),
    "OWS_PASSPHRASE": ("keys", "ows_passphrase"),
    "PAIRWARDEN_PASSPHRASE": ("keys", "passphrase"),
    "PAIRWARDEN_PASSPHRASE_FILE": ("keys", "passphrase_file"),
    "PAIRWARDEN_DATABASE_URL": ("database", "url"),
}


# A blank anywhere else in a file, such as in approval_above or an allow list, would loosen a rule.
_MAY_BE_BLANK = (("market",), ("keys",), ("limits", "per_transaction"), ("limits", "daily"))


class Layers:
    """Settings from several places, each on top of the last, remembering where every key came from."""

    def __init__(self) -> None:
        self._tables: Tables = {}
        self._origins: dict[KeyPath, str] = {}

    def add(self, tables: Mapping[str, Any], origin: str) -> None:
        self._merge(self._tables, tables, (), origin)

    def add_value(self, path: KeyPath, value: str, origin: str) -> None:
        self.add(nested({path: value}), origin)

    def add_environment(self, environ: Mapping[str, str], only: tuple[str, ...] | None = None) -> None:
        for variable, path in ENVIRONMENT.items():
            if variable in environ and not is_unset(environ[variable]) and (only is None or path[0] in only):
                self.add_value(path, environ[variable], f"The environment variable {variable}")

    def settings(self) -> Settings:
        try:
            return Settings.model_validate(self._tables)
        except ValidationError as error:
            problem = error.errors(include_input=False)[0]
        path = tuple(str(key) for key in problem["loc"])
        reason = problem["msg"].removeprefix("Value error, ").replace("Input should", "should")
        reason = "is missing" if problem["type"] == "missing" else reason
        blamed = path
        if isinstance(cause := problem.get("ctx", {}).get("error"), BadKey):
            blamed = (*path, cause.key)
            if "unknown key" in reason and (place := _proper_place(cause.key)):
                reason = f"{reason.partition(';')[0]}; write {place[-1]} under [{'.'.join(place[:-1])}]"
        elif problem["type"] in ("model_type", "dict_type"):
            reason = f"must be a table; start it with a line [{'.'.join(path)}]"
        known = next(blamed[:size] for size in range(len(blamed), -1, -1) if blamed[:size] in self._origins)
        raise broken_settings(self._origins[known], f"{'.'.join(path) or 'the file'} {reason}")

    def _merge(self, into: Tables, tables: Mapping[str, Any], path: KeyPath, origin: str) -> None:
        self._origins.setdefault(path, origin)
        for key, value in tables.items():
            if isinstance(value, Mapping):
                if not isinstance(into.get(key), dict):
                    into[key] = {}
                self._merge(into[key], value, (*path, key), origin)
            elif not (isinstance(value, str) and is_unset(value)):
                # Spaces and quotes may be part of a passphrase.
                into[key] = tidy(value) if isinstance(value, str) and not key.endswith("passphrase") else value
                self._origins[*path, key] = origin
            elif not any((*path, key)[: len(start)] == start for start in _MAY_BE_BLANK):
                problem = "is blank or an unexpanded ${...}; give it a value, or remove the line"
                raise broken_settings(origin, f"{'.'.join((*path, key))} {problem}")


def nested(values: Mapping[KeyPath, Any]) -> Tables:
    """The tables that hold each value at its path."""
    tables: Tables = {}
    for path, value in values.items():
        table = tables
        for name in path[:-1]:
            table = table.setdefault(name, {})
        table[path[-1]] = value
    return tables


def _proper_place(key: str) -> KeyPath | None:
    """For a key that stands in the wrong table, or under its variable's name."""
    if key in Limits.model_fields:
        return ("limits", key)
    return ENVIRONMENT.get(key.upper())


def read_config(path: Path) -> Tables:
    return read_config_text(path)[1]


def read_config_text(path: Path) -> tuple[str, Tables]:
    """The file as valid TOML, and its tables. A missing file is an empty one."""
    try:
        with path.open("rb") as file:
            return parse_config(file.read(MAX_CONFIG_BYTES + 1))
    except (FileNotFoundError, NotADirectoryError):
        return "", {}
    except OSError as error:
        raise broken_settings(str(path), f"it cannot be read ({error.strerror})") from None
    except ValueError as error:
        raise broken_settings(str(path), str(error)) from None


def broken_settings(origin: str, problem: str) -> PairwardenError:
    return PairwardenError(
        "NOT_CONFIGURED",
        f"{origin}: {problem}.",
        next_step="Nothing is spent until the owner fixes this. `pairwarden doctor` checks the result.",
    )

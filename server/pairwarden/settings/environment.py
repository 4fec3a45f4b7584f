"""Variables that the owner has, in the shell or in a .env file, and that a desktop host does not pass on."""

import difflib
import io
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pairwarden.errors import PairwardenError
from pairwarden.settings.config_text import MAX_CONFIG_BYTES
from pairwarden.settings.installation import Installation
from pairwarden.settings.loading import ENVIRONMENT, KeyPath
from pairwarden.settings.model import Settings
from pairwarden.settings.values import is_unset, parse_text

# Read outside `Settings`.
OTHER_VARIABLES = ("PAIRWARDEN_HOME", "PAIRWARDEN_LOG_LEVEL")


def set_variables(environ: Mapping[str, str]) -> dict[str, str]:
    return {name: environ[name] for name in ENVIRONMENT if not is_unset(environ.get(name, ""))}


def blank_variables(environ: Mapping[str, str]) -> list[str]:
    return [name for name in (*ENVIRONMENT, *OTHER_VARIABLES) if name in environ and is_unset(environ[name])]


def misspelt_variables(environ: Mapping[str, str]) -> dict[str, str]:
    """Each near miss of one of our variables, with the right name."""
    known = [*ENVIRONMENT, *OTHER_VARIABLES]
    return {
        name: close[0]
        for name in environ
        if name not in known and (close := difflib.get_close_matches(name.upper(), known, n=1, cutoff=0.93))
    }


def value_of(settings: Settings, variable: str) -> Any:
    """The checked value of the key that a variable sets."""
    return value_at(settings, ENVIRONMENT[variable])


def value_at(settings: Settings, path: KeyPath) -> Any:
    value: Any = settings
    for key in path:
        value = value.get(key) if isinstance(value, dict) else getattr(value, key, None)
    return value


def differing_variables(here: Installation, there: Installation) -> list[str]:
    """The variables of `here` whose key has another value in `there`. Keys are compared by address, elsewhere."""
    return [
        name
        for name in set_variables(here.environ)
        if (ENVIRONMENT[name][0] != "keys" or name == "PEAQOS_OWS_WALLET")
        and value_of(here.settings, name) != value_of(there.settings, name)
    ]


def read_env_file(path: Path) -> dict[str, str]:
    """Our variables in a .env file, read as peaq's own tools read it. Nothing of ours is skipped in silence."""
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_CONFIG_BYTES + 1)
        if len(raw) > MAX_CONFIG_BYTES:
            raise ValueError(f"it is larger than {MAX_CONFIG_BYTES} bytes")
        return parse_text(raw, lambda text: _parse_env(path, text))
    except (OSError, ValueError) as error:
        problem = f"it cannot be read ({error.strerror})" if isinstance(error, OSError) else str(error)
        raise _unreadable(path, problem) from None


def _parse_env(path: Path, text: str) -> dict[str, str]:
    from dotenv import dotenv_values
    from dotenv.parser import parse_stream

    readable, seen = [], set()
    for binding in parse_stream(io.StringIO(text, newline=None)):
        statement = binding.original.string
        line = binding.original.line + statement[: len(statement) - len(statement.lstrip())].count("\n")
        named = next((name for name in ENVIRONMENT if name in statement.upper()), None)
        if binding.key in ENVIRONMENT and binding.value is not None:
            if binding.key in seen:
                raise _unreadable(path, f"line {line} sets {binding.key} again; keep only one of the two")
            seen.add(binding.key)
        elif binding.key and (right := misspelt_variables({binding.key: ""}).get(binding.key)):
            raise _unreadable(path, f"line {line} has an unknown name; write {right}")
        elif named and (binding.error or (binding.key and (binding.value is None or named in binding.key.upper()))):
            raise _unreadable(path, f"line {line} cannot be read; write it as {named}=value")
        if not binding.error:
            readable.append(statement)
    values = dotenv_values(stream=io.StringIO("".join(readable)))
    return {name: value for name, value in values.items() if name in ENVIRONMENT and value is not None}


def _unreadable(path: Path, problem: str) -> PairwardenError:
    fix = "Nothing was saved. Fix that, and run the command again."
    return PairwardenError("INVALID_ARGUMENTS", f"{path}: {problem}.", next_step=fix)

"""Bringing agents into a fleet: a profile as it was typed, many from a file, and the wallets to fund."""

from collections.abc import AsyncIterator, Iterator, Sequence
from functools import partial
from typing import Any

from pydantic import ValidationError

from pairwarden.errors import PairwardenError
from pairwarden.owner.input_files import CsvFile, refusing
from pairwarden.runtime import Runtime
from pairwarden.settings.model import Settings
from pairwarden.store import agents
from pairwarden.store.agents import Newcomer, Profile
from pairwarden.text import amount_text, quoted

BATCH = 100  # the fleet's writes wait while one batch is added

_FLAGS = {
    "machine": "machines",
    "connection": "connections",
    "allow_payee": "allowed_payees",
    "allow_skill": "allowed_skill_keys",
    "deny_skill": "denied_skill_keys",
    "allow_service": "allowed_service_ids",
    "deny_service": "denied_service_ids",
}


def profile_of(earlier: dict[str, Any], changes: dict[str, Any], settings: Settings) -> Profile:
    """`changes` holds texts as they were typed, and "none" unsets one."""
    if blank := [name for name, text in changes.items() if not text.strip()]:
        raise bad_profile(f"{blank[0]} is blank; write none to unset it")  # most likely an unset shell variable
    try:
        profile = Profile(**{name: value for name, value in (earlier | changes).items() if value != "none"})
    except ValidationError as error:
        problem = error.errors()[0]
        raise bad_profile(f"{problem['loc'][0]} {problem['msg'].removeprefix('Value error, ')}") from None
    if "connections" in changes and (unknown := set(profile.connections) - set(settings.connections)):
        raise bad_profile(f"config.toml has no connection named {min(unknown)}")
    return profile


def bad_profile(problem: str) -> PairwardenError:
    return PairwardenError("INVALID_ARGUMENTS", f"{problem}.", next_step="Nothing was changed.")


def read_newcomers(table: CsvFile, settings: Settings) -> list[Newcomer]:
    """Each gets a new token, unless its row gives an OAuth subject. An empty cell sets nothing."""
    newcomers: list[Newcomer] = []
    first_rows: dict[tuple[str, str], int] = {}
    for number, cells in _rows(table):
        try:
            name, subject = cells.pop("name", ""), cells.pop("oauth_subject", None)
            for kind, value in (("name", name), ("OAuth subject", subject)):
                if value and (first := first_rows.setdefault((kind, value), number)) != number:
                    raise bad_profile(f"row {first} has the same {kind}")
            agents.check_identity(name, subject)
            profile = profile_of({}, cells, settings)
        except PairwardenError as error:
            error.message = f"Row {number} of {table.path}: {error.message}"
            raise
        newcomers.append(Newcomer(name, profile, None if subject else agents.new_token(), subject))
    return newcomers


async def vet(runtime: Runtime, newcomers: list[Newcomer], *, skip_existing: bool) -> list[Newcomer]:
    """Those to add, once it is known that all of them can be."""
    existing = set(await runtime.agent_names())
    if not skip_existing and (again := [newcomer.name for newcomer in newcomers if newcomer.name in existing]):
        next_step = "Nothing was changed. Add --skip-existing to add only the others."
        raise PairwardenError("INVALID_ARGUMENTS", f"There is already an agent named {again[0]}.", next_step=next_step)
    new = [newcomer for newcomer in newcomers if newcomer.name not in existing]
    for batch in _batches(new):
        await runtime.store.read(partial(agents.check_newcomers, newcomers=batch))
    return new


async def add_all(runtime: Runtime, newcomers: list[Newcomer]) -> AsyncIterator[Sequence[Newcomer]]:
    for batch in _batches(newcomers):
        await runtime.store.write(partial(agents.add_each, newcomers=batch))
        yield batch


async def wallets(runtime: Runtime) -> list[dict[str, str]]:
    """Of the fleet's active agents. A wallet that does not exist yet is made."""
    found = []
    for record in await runtime.store.read(agents.everyone):
        if record.revoked_at is None:
            context = runtime.agent_of(record).context
            addresses = {"wallet": (await context.keys.evm("wallet")).address}
            if context.settings.solana is not None:
                addresses["solana_wallet"] = (await context.keys.solana()).address
            found.append({"agent": record.name, **addresses, "daily": amount_text(context.settings.limits.daily)})
    return found


def _batches(newcomers: list[Newcomer]) -> Iterator[list[Newcomer]]:
    return (newcomers[start : start + BATCH] for start in range(0, len(newcomers), BATCH))


def _rows(table: CsvFile) -> Iterator[tuple[int, dict[str, str]]]:
    """Numbered as a spreadsheet shows them."""
    with refusing(table.path):
        rows = enumerate(table.records(), 1)
        columns = _columns(next(rows, (1, []))[1])
        for number, row in rows:
            if any(cell.strip() for cell in row[len(columns) :]):
                raise ValueError(f"row {number} has more cells than the first row; put a list in double quotes")
            if cells := {name: cell.strip() for name, cell in zip(columns, row, strict=False) if cell.strip()}:
                yield number, cells


def _columns(header: list[str]) -> list[str]:
    known = ["name", "oauth_subject", *(name for name in Profile.model_fields if name != "sellers")]
    typed = [cell.strip().lower().lstrip("-").replace("-", "_").replace(" ", "_") for cell in header]
    columns = [_FLAGS.get(name, name) for name in typed]
    if "name" not in columns:
        raise ValueError("its first row must name the columns, and one of them is name")
    if unknown := [name for name in columns if name not in known]:
        raise ValueError(f"it has the unknown column {quoted(unknown[0], 40)!r}; the columns are {', '.join(known)}")
    if len(set(columns)) < len(columns):
        raise ValueError("it has the same column twice")
    return columns

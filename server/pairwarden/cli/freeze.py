"""`pairwarden freeze` and `unfreeze`. They touch the store alone: no service, no key and no other setting."""

import re
import time
from contextlib import aclosing

from pairwarden.cli import event_loop
from pairwarden.cli.options import AnyHomeOption, NeverAsksOption, SandboxOption, find_installation, in_terminal
from pairwarden.cli.output import explain, say, suggest, when
from pairwarden.cli.sandbox_hints import point_to_sandbox, read_sandbox
from pairwarden.errors import PairwardenError
from pairwarden.settings.installation import Installation
from pairwarden.settings.values import decode_text, is_unset, tidy

_DATABASE_URL = re.compile(r"""^[^#\n]*?(postgres[\w+]*://[^\s"']+)""", re.MULTILINE)


def freeze(sandbox: SandboxOption = False, home: AnyHomeOption = None, yes: NeverAsksOption = False) -> None:
    """Stop every running server from signing, paying or changing anything at a service. It never asks."""
    with in_terminal(find_installation(home, sandbox)) as installation:
        earlier, place = _switch(installation, frozen=True)
    say("Frozen." if earlier is None else f"Frozen already, since {when(earlier)}.", style="bold red")
    say(f"No server that uses {place} will sign, pay or change anything at a service.")
    explain("A payment that was already sent can still be cashed. You can still pause and revoke pairings.")
    suggest(installation, "To lift the freeze", "`pairwarden unfreeze`")
    if _sandbox_is_frozen(installation) is False:
        fact = "This did not stop the sandbox. If your agent runs there, freeze it too"
        point_to_sandbox(installation, fact, "`pairwarden freeze`")


def unfreeze(sandbox: SandboxOption = False, home: AnyHomeOption = None, yes: NeverAsksOption = False) -> None:
    """Lift a freeze. Purchases that were already paid for then go on. It never asks."""
    with in_terminal(find_installation(home, sandbox)) as installation:
        earlier, _ = _switch(installation, frozen=False)
    explain("It was not frozen." if earlier is None else "The freeze is lifted. The agent can buy within your limits.")
    if _sandbox_is_frozen(installation):
        point_to_sandbox(installation, "The sandbox is still frozen. To lift that freeze", "`pairwarden unfreeze`")


def _sandbox_is_frozen(installation: Installation) -> bool | None:
    from pairwarden.store.freeze import frozen_since

    return event_loop.run(read_sandbox, installation, lambda tx: frozen_since(tx) is not None)


def _switch(installation: Installation, *, frozen: bool) -> tuple[str | None, str]:
    """Since when it was frozen before, and which records these are."""
    from pairwarden.store.freeze import frozen_since, set_frozen
    from pairwarden.store.sqlite import DATABASE_FILE, SqliteStore
    from pairwarden.store.transaction import Store, Transaction

    def switch(tx: Transaction) -> str | None:
        earlier = frozen_since(tx)
        set_frozen(tx, frozen, "command line")
        return earlier

    store: Store
    if url := _database_url(installation):
        from pairwarden.store.postgres import PostgresStore

        store, place = PostgresStore(url, time.time), "this PostgreSQL database"
    else:
        path = installation.state_folder / DATABASE_FILE
        store, place = SqliteStore(path, time.time), str(installation.state_folder)
        if frozen and not path.exists():
            warning = "No server has used this folder yet. If yours has another, add --home or --sandbox."
            explain(warning, style="yellow", error=True)

    async def write() -> str | None:
        async with aclosing(store):
            return await store.write(switch)

    return event_loop.run(write), place


def _database_url(installation: Installation) -> str | None:
    """Where config.toml is broken, the URL is picked out of its text: running servers still use that database."""
    if installation.sandbox:
        return None
    try:
        if url := installation.database_url:
            return url
        installation.settings  # noqa: B018 - a misspelt [database] would have hidden the URL
    except PairwardenError as error:
        say(f"The settings need fixing. {error.message}", style="yellow", error=True)
    else:
        return None
    if not is_unset(given := installation.environ.get("PAIRWARDEN_DATABASE_URL", "")):
        return tidy(given)
    if len(urls := set(_DATABASE_URL.findall(_config_text(installation)))) > 1:
        next_step = "Set PAIRWARDEN_DATABASE_URL to the one in use, and run this again."
        raise PairwardenError("NOT_CONFIGURED", "config.toml names several databases.", next_step=next_step)
    return next(iter(urls), None)


def _config_text(installation: Installation) -> str:
    try:
        raw = installation.config_file.read_bytes()
    except OSError:
        return ""
    try:
        return decode_text(raw)
    except ValueError:
        return raw.decode(errors="replace")

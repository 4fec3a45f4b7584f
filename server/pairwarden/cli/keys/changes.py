"""Finding a stored key, and putting another one in use."""

from typing import get_args

from pairwarden.cli import event_loop
from pairwarden.cli.keys.wording import Advice, consequences
from pairwarden.cli.options import in_terminal, run_on
from pairwarden.cli.output import confirm, explain, plain, say, suggest
from pairwarden.cli.secret_input import invalid
from pairwarden.errors import PairwardenError
from pairwarden.owner.backups.stored_keys import read_stored_keys
from pairwarden.runtime import Runtime
from pairwarden.settings.installation import DEFAULT_AGENT, Installation
from pairwarden.store.keys import SET_BY, AddressPurpose, StoredKey, public_id_of


def find_key(installation: Installation, agent: str, public_id: str) -> tuple[str, StoredKey]:
    with in_terminal(installation):
        return event_loop.run(read_stored_keys, installation).find(agent, public_id)


def put_in_use(installation: Installation, agent: str, purpose: str, key: StoredKey, origin: str, yes: bool) -> None:
    new_id = public_id_of(key)

    async def look(runtime: Runtime) -> list[Advice]:
        member = await runtime.agent(agent)
        keys = member.context.keys
        for settable in get_args(AddressPurpose):
            if settable == purpose and await keys.address_in_settings(settable) not in (None, new_id):
                problem = f"{SET_BY[purpose]}, or its key in config.toml, would go on overriding the new key."
                raise invalid(problem, "Remove that setting first, here and in the host's entry.")
        used = next((record for record in await keys.records() if record.purpose == purpose), None)
        if used is None and purpose not in SET_BY:
            raise PairwardenError("NOT_FOUND", "No key has that purpose.", next_step="See `pairwarden keys`.")
        return [] if used is None or used.public_id == new_id else await consequences(member, purpose, used.public_id)

    async def add(runtime: Runtime) -> None:
        await (await runtime.agent(agent)).context.keys.add(purpose, key, origin)

    if lines := run_on(installation, look):
        for text, command in lines:
            if command is None:
                explain(text)
            else:
                suggest(installation, text, f"`{command}{'' if agent == DEFAULT_AGENT else f' --agent {agent}'}`")
        confirm("Go on?", yes)
    run_on(installation, add)
    say(plain(f"The {purpose} key is now ", "green"), new_id)
    suggest(installation, "A running server uses it at once. Back it up", "`pairwarden keys backup FILE`")

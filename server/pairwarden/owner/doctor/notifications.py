"""Whether the owner can be told, and can answer from the link. Nothing is sent."""

from collections.abc import AsyncIterator

from pairwarden.agent import Agent
from pairwarden.owner import passkeys
from pairwarden.owner.channels import known_problems
from pairwarden.owner.doctor.findings import Finding

CHECK = "notifications"


async def reach(agent: Agent) -> AsyncIterator[Finding]:
    settings, store = agent.context.settings, agent.context.store
    for channel, problem in await known_problems(store, settings):
        if problem:
            fix = "Fix that, and check with `pairwarden notifications test`."
            yield Finding(CHECK, "warn", f"Messages to {channel.label} do not arrive. {problem}", fix)
        else:
            yield Finding(CHECK, "ok", f"Messages go to {channel.label}")
    url = settings.console.url
    if url and not await store.read(lambda tx: passkeys.any_at(tx, url)):
        fix = "With the console running, run `pairwarden passkeys add`."
        yield Finding(CHECK, "warn", f"No passkey is enrolled for {url}, so nobody can sign in or approve there.", fix)

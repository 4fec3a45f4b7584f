"""Registering a machine with the market, for `machines onboard` and for `init`."""

from collections.abc import Callable, Sequence
from contextlib import suppress

from pairwarden.errors import PairwardenError
from pairwarden.market import wire
from pairwarden.market.machines import NewMachine
from pairwarden.owner.advice import advising_owner
from pairwarden.runtime import Runtime
from pairwarden.settings.editing import edit_config
from pairwarden.settings.installation import Installation
from pairwarden.settings.loading import read_config
from pairwarden.settings.values import is_unset, read_ids
from pairwarden_signing import EvmSigner


async def onboard(
    runtime: Runtime, new: NewMachine, ask: Callable[[Sequence[str]], EvmSigner], *, may_use_wallet: bool = True
) -> wire.Machine:
    """`ask` is given the controllers' addresses, and only if a signature is needed."""
    agent = await runtime.agent()
    keys = agent.context.settings.keys

    async def find_key(controllers: Sequence[str]) -> EvmSigner:
        # Looking at a wallet that does not exist yet would make one.
        if may_use_wallet and (keys.wallet_key or keys.ows_wallet or await agent.context.keys.records()):
            with suppress(PairwardenError):
                if (wallet := await agent.context.keys.evm("wallet")).address.lower() in map(str.lower, controllers):
                    return wallet
        return ask(controllers)

    with advising_owner():
        return await agent.market.machines.onboard(new, find_key)


def put_in_use(installation: Installation, machine_id: str) -> bool:
    """Adds the machine to config.toml. False if the environment overrides that list."""
    in_file = read_config(installation.config_file).get("market", {}).get("machines")
    overridden = not is_unset(installation.environ.get("PAIRWARDEN_MACHINE_ID", ""))
    now = installation.settings.market.machines
    named = (read_ids(in_file) if in_file else ()) if overridden else now
    if machine_id not in named:
        edit_config(installation, {"market": {"machines": (*named, machine_id)}})
    return machine_id in now or not overridden

"""`pairwarden machines`."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from pairwarden.cli import output
from pairwarden.cli.options import (
    JsonOption,
    ListsByDefault,
    NeverAsksOption,
    SandboxOption,
    SoundHomeOption,
    run_as_owner,
)
from pairwarden.cli.output import explain, say, stacked, suggest

if TYPE_CHECKING:
    from pairwarden.runtime import Runtime
    from pairwarden_signing import EvmSigner

app = typer.Typer(cls=ListsByDefault, help="The machines that the market knows. With no command, this lists them.")


@app.command("list")
def list_machines(as_json: JsonOption = False, sandbox: SandboxOption = False, home: SoundHomeOption = None) -> None:
    """List the market's machines, and which of them the agent buys for."""
    from pairwarden.market.machines import HOW_TO_ACTIVATE
    from pairwarden.owner.advice import advising_owner

    async def show(runtime: "Runtime") -> None:
        with advising_owner():
            found = await (await runtime.agent()).market.machines.listed()
        named = runtime.installation.settings.market.machines
        if as_json:
            output.print_json({"machines": [each.model_dump() | {"in_use": each.id in named} for each in found]})
        elif found:
            rows = (
                (stacked(each.id, each.identity_ref), each.display_name, each.status, "yes" if each.id in named else "")
                for each in found
            )
            output.print_table(("Machine", "Name", "Status", "In use"), rows, whole=("Machine",))
        else:
            explain(f"The market lists no machine. {HOW_TO_ACTIVATE}")
            suggest(runtime.installation, "Then register it", "`pairwarden machines onboard NUMBER`")

    run_as_owner(home, sandbox, show)


@app.command()
def onboard(
    identity: Annotated[str, typer.Argument(metavar="NUMBER", help="The machine's number on chain, or its DID.")],
    name: Annotated[str | None, typer.Option(metavar="TEXT", help="What to call it.", show_default=False)] = None,
    key_file: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="The controller's key: keystore JSON, or hex.", show_default=False),
    ] = None,
    passphrase_file: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The keystore's password.", show_default=False)
    ] = None,
    owner_id: Annotated[
        str | None, typer.Option(metavar="ID", help="Its owner at the market.", show_default="the controller's address")
    ] = None,
    machine_type: Annotated[str, typer.Option(metavar="TYPE", help="Such as robot.")] = "edge-node",
    runtime_profile: Annotated[str, typer.Option(metavar="NAME", help="What it runs on.")] = "linux-docker",
    yes: NeverAsksOption = False,
    sandbox: SandboxOption = False,
    home: SoundHomeOption = None,
) -> None:
    """Register an activated machine with the market, and let the agent buy for it.

    The key that controls the machine's DID signs one challenge, and is not stored. Without --key-file,
    the paying wallet signs if it is a controller; otherwise the key is asked for, or read from a pipe.
    """
    from pairwarden.cli.keys.importing import read_key
    from pairwarden.market.machines import NewMachine, read_did
    from pairwarden.owner import machines

    new = NewMachine(read_did(identity), name, owner_id, machine_type, runtime_profile)

    def ask_for_key(controllers: Sequence[str]) -> "EvmSigner":
        if key_file is None:
            explain(f"{new.did} is controlled by {', '.join(controllers)}. Its key signs once, and is not stored.")
        return read_key(key_file, passphrase_file)

    async def register(runtime: "Runtime") -> None:
        machine = await machines.onboard(runtime, new, ask_for_key, may_use_wallet=key_file is None)
        say(f"{new.did} is registered as {machine.id}, and is {machine.status}.")
        if machines.put_in_use(runtime.installation, machine.id):
            explain("It is named under [market] in config.toml. Ask the agent to pair with it.")
        else:
            explain(f"PAIRWARDEN_MACHINE_ID overrides config.toml: add {machine.id} to it, and the agent can pair.")

    run_as_owner(home, sandbox, register)

"""`pairwarden passkeys`."""

import socket
from typing import TYPE_CHECKING, Annotated
from urllib.parse import urlsplit

import anyio
import typer

from pairwarden.cli import output
from pairwarden.cli.options import HomeOption, JsonOption, ListsByDefault, SandboxOption, run_as_owner
from pairwarden.cli.output import explain, plain, say, suggest
from pairwarden.cli.qr_code import print_qr_code
from pairwarden.errors import PairwardenError
from pairwarden.owner.typed_text import approver_name
from pairwarden.text import time_text

if TYPE_CHECKING:
    from pairwarden.owner.passkeys import Invitation, Passkey
    from pairwarden.runtime import Runtime

LOOK_SECONDS = 0.5

app = typer.Typer(
    cls=ListsByDefault,
    help="Passkeys, which approve a request from its link with one tap. With no command, this lists them.",
)


@app.command("list")
def list_passkeys(as_json: JsonOption = False, sandbox: SandboxOption = False, home: HomeOption = None) -> None:
    """List who can approve with a passkey."""
    from pairwarden.owner import passkeys

    async def show(runtime: "Runtime") -> None:
        known = await runtime.store.read(passkeys.listed)
        if as_json:
            output.print_json({"passkeys": [_as_dict(passkey) for passkey in known]})
        elif known:
            columns = ("Passkey", "Name", "Role", "Works at", "Last used")
            output.print_table(columns, map(_row, known), whole=("Passkey",))
        else:
            say("There is no passkey yet.")
            suggest(
                runtime.installation, "To approve requests from their link with one tap", "`pairwarden passkeys add`"
            )

    run_as_owner(home, sandbox, show)


@app.command()
def add(
    name: Annotated[
        str | None, typer.Argument(metavar="[NAME]", help="Another approver, as the audit log will name them.")
    ] = None,
    owner: Annotated[
        bool, typer.Option("--owner", help="With NAME: they may also change limits and unfreeze, as you can.")
    ] = False,
    local: Annotated[
        bool, typer.Option("--local", help="For this computer, even though the console has a public address.")
    ] = False,
    sandbox: SandboxOption = False,
    home: HomeOption = None,
) -> None:
    """Print a link that makes one passkey, for you or for a named approver, and wait until it is made."""
    name = name if name is None else approver_name(name)
    from pairwarden.logs import configure_logging
    from pairwarden.owner import passkeys

    approver = name or passkeys.OWNER

    async def enrol(runtime: "Runtime") -> None:
        origin = await _origin(runtime, local)
        site, is_owner = urlsplit(origin).hostname or "", owner or approver == passkeys.OWNER
        invitation, token = await runtime.store.write(lambda tx: passkeys.invite(tx, approver, site, is_owner=is_owner))
        try:
            _show_link(f"{origin}/enrol/{token}", invitation)
            passkey = await _made(runtime, invitation)
        finally:
            with anyio.CancelScope(shield=True):
                await runtime.store.write(lambda tx: passkeys.end_invitation(tx, invitation))
        explain(plain("Done. ", "bold green"), f"The passkey {passkey.id} approves as {approver} at {site}.")

    configure_logging("warning", None)
    run_as_owner(home, sandbox, enrol)


@app.command()
def remove(
    which: Annotated[str, typer.Argument(metavar="ID|NAME", help="One passkey, or all of one approver's.")],
    sandbox: SandboxOption = False,
    home: HomeOption = None,
) -> None:
    """Remove a passkey. It approves nothing from now on, and whoever signed in with it is signed out."""
    from pairwarden.owner import passkeys

    async def forget(runtime: "Runtime") -> None:
        for passkey in await runtime.store.write(lambda tx: passkeys.remove(tx, which.strip())):
            say(f"Removed the passkey {passkey.id} of {passkey.approver}.")

    run_as_owner(home, sandbox, forget)


async def _origin(runtime: "Runtime", local: bool) -> str:
    """The console serves a public address. On this computer, this command serves the page itself."""
    from pairwarden.console import presence
    from pairwarden.console.address import LOOPBACK, local_origin
    from pairwarden.console.server import serve_links

    if not local and (url := runtime.installation.settings.console.url):
        if not await runtime.store.read(presence.is_public):
            next_step = "Leave `pairwarden console` running in another terminal. For this computer alone, add --local."
            raise PairwardenError("NOT_CONFIGURED", f"No console is serving {url}.", next_step=next_step)
        return url
    listener = socket.create_server((LOOPBACK, 0))
    runtime.in_background(lambda: serve_links(runtime, listener))
    return local_origin(listener.getsockname()[1])


def _show_link(link: str, invitation: "Invitation") -> None:
    from pairwarden.owner.passkeys import INVITATION_SECONDS, LOCAL_SITE

    is_local = invitation.site == LOCAL_SITE
    where = "in a browser on this computer" if is_local else f"on the phone or computer of {invitation.approver}"
    explain(f"Open this link {where}. It works once, within {INVITATION_SECONDS // 60} minutes:")
    say(f"  {link}", style="bold")
    if not is_local:
        print_qr_code(link)
    explain("Whoever opens it can approve purchases from then on. Waiting; Ctrl+C cancels the link.", style="dim")


async def _made(runtime: "Runtime", invitation: "Invitation") -> "Passkey":
    from pairwarden.owner import passkeys

    while runtime.clock() < invitation.expires_at:
        passkey = await runtime.store.read(lambda tx: passkeys.find(tx, invitation.passkey_id))
        await anyio.sleep(LOOK_SECONDS)  # also lets the browser have its answer before this process ends
        if passkey:
            return passkey
    raise PairwardenError("NOT_FOUND", "The link expired, and no passkey was made.", next_step="Run this again.")


def _role(passkey: "Passkey") -> str:
    return "owner" if passkey.is_owner else "approver"


def _row(passkey: "Passkey") -> tuple[str, ...]:
    used = output.relative_time(passkey.used_at) if passkey.used_at else "never"
    return passkey.id, passkey.approver, _role(passkey), passkey.site, used


def _as_dict(passkey: "Passkey") -> dict[str, str | None]:
    return {
        "id": passkey.id,
        "name": passkey.approver,
        "role": _role(passkey),
        "site": passkey.site,
        "created_at": time_text(passkey.created_at),
        "used_at": time_text(passkey.used_at) if passkey.used_at else None,
    }

"""`pairwarden connections`: the services on other protocols that the agent may call."""

import json
from typing import TYPE_CHECKING, Annotated, get_args

import typer

from pairwarden.cli.connections_adding import add_connection, require_connection, what_is_allowed
from pairwarden.cli.options import (
    AgentOption,
    HomeOption,
    JsonOption,
    ListsByDefault,
    SandboxOption,
    SoundHomeOption,
    YesOption,
    find_installation,
    in_terminal,
    run_as_owner,
)
from pairwarden.cli.output import confirm, print_json, print_table, say
from pairwarden.errors import PairwardenError
from pairwarden.settings.connections import ProtocolName
from pairwarden.settings.installation import DEFAULT_AGENT
from pairwarden.settings.loading import read_config

if TYPE_CHECKING:
    from pairwarden.connections.adapter import Adapter
    from pairwarden.runtime import Runtime

app = typer.Typer(
    cls=ListsByDefault,
    help="Services on other protocols that the agent may call. With no command, this lists them.",
)

NameArgument = Annotated[str, typer.Argument(help="What the agent calls it.", show_default=False)]

_KEY_USE = {
    "agentdoor": "The agent registers this key by itself.",
    "agents-chain": "Give this JWK to the operator. Ask for the Host's thumbprint and your agent id, then run "
    "`pairwarden connections add {name} {url} --update --host-thumbprint THUMBPRINT --agent-id ID`.",
    "agent-auth": "If the service takes only known hosts, give its operator the host key.",
}


@app.command("list")
def list_connections(as_json: JsonOption = False, home: SoundHomeOption = None, sandbox: SandboxOption = False) -> None:
    """List the connections, and what each allows."""
    with in_terminal(find_installation(home, sandbox)) as installation:
        connections = installation.settings.connections.items()
    if as_json:
        print_json([{"name": name, **table.model_dump(mode="json", exclude_unset=True)} for name, table in connections])
    elif connections:
        rows = [(name, table.protocol, table.url, what_is_allowed(table)) for name, table in connections]
        print_table(("Name", "Protocol", "URL", "May call"), rows)
    else:
        say(installation.spell("No connections yet. Add one with `pairwarden connections add NAME URL`."))


@app.command()
def add(
    name: NameArgument,
    url: Annotated[str, typer.Argument(help="The service's base URL.", show_default=False)],
    protocol: Annotated[
        str | None, typer.Option(help=f"One of {', '.join(get_args(ProtocolName))}. Then the service is not contacted.")
    ] = None,
    allow: Annotated[
        list[str] | None,
        typer.Option(
            metavar="ROUTE", help='A route that the agent may call, such as "POST /reports". Repeat for more.'
        ),
    ] = None,
    scopes: Annotated[
        list[str] | None, typer.Option("--scope", "--scopes", help="AgentDoor: a scope to ask for. Default: all.")
    ] = None,
    capabilities: Annotated[
        list[str] | None, typer.Option("--capability", help="agents-chain, Agent Auth: allow only these.")
    ] = None,
    host_thumbprint: Annotated[str | None, typer.Option(help="agents-chain: from the operator.")] = None,
    agent_id: Annotated[str | None, typer.Option(help="agents-chain: from the operator.")] = None,
    enrol_path: Annotated[str | None, typer.Option(help="agents-chain: where to post our public key.")] = None,
    access_requests: Annotated[
        bool | None, typer.Option(help="agents-chain: send calls beyond the grant, for the operator to approve.")
    ] = None,
    mode: Annotated[str | None, typer.Option(help="Agent Auth: delegated (the default) or autonomous.")] = None,
    agent_name: Annotated[str | None, typer.Option(help="AgentDoor, Agent Auth: the name to register.")] = None,
    x402_wallet: Annotated[
        bool | None, typer.Option(help="AgentDoor: name the paying wallet to a service that takes x402.")
    ] = None,
    api_key: Annotated[
        bool, typer.Option("--api-key", help="x402: ask for your API key at this seller, or read it from a pipe.")
    ] = False,
    api_key_header: Annotated[
        str | None, typer.Option(metavar="NAME", help="As --api-key, for a key that goes in this header.")
    ] = None,
    allow_insecure_http: Annotated[
        bool, typer.Option("--allow-insecure-http", help="Allow plain http:// to another computer.")
    ] = False,
    update: Annotated[bool, typer.Option("--update", help="Change an existing one, keeping its other keys.")] = False,
    yes: Annotated[bool, typer.Option("--yes", "-y", help="Accept the allow list that is proposed.")] = False,
    home: HomeOption = None,
    sandbox: SandboxOption = False,
) -> None:
    """Add a connection, detect its protocol, and propose the routes to allow."""
    from pairwarden.cli.secret_input import ask_secret

    given = {
        "protocol": protocol,
        "url": url if "://" in url else f"https://{url}",
        "allow": _split(allow),
        "scopes": _split(scopes),
        "capabilities": _split(capabilities),
        "host_thumbprint": host_thumbprint,
        "agent_id": agent_id,
        "enrol_path": enrol_path,
        "access_requests": access_requests,
        "mode": mode,
        "agent_name": agent_name,
        "x402_wallet": x402_wallet,
        "api_key": ask_secret("API key").strip() if api_key or api_key_header else None,
        "api_key_header": api_key_header,
        "allow_insecure_http": allow_insecure_http or None,
    }
    table = {key: value for key, value in given.items() if value is not None}
    run_as_owner(home, sandbox, lambda runtime: add_connection(runtime, name, table, update=update, yes=yes))


@app.command()
def remove(name: NameArgument, home: HomeOption = None, sandbox: SandboxOption = False) -> None:
    """Remove a connection. Its keys and credentials stay, in case you add it again."""
    from pairwarden.settings.editing import edit_config

    with in_terminal(find_installation(home, sandbox)) as installation:
        # From the file as it is, so that a connection with a mistake in it can be removed too.
        if name not in read_config(installation.config_file).get("connections", {}):
            require_connection(installation, name)
            raise PairwardenError("INVALID_ARGUMENTS", f"{name} comes with the sandbox.", next_step="Leave it there.")
        edit_config(installation, {"connections": {name: None}})
    say(f"Removed {name} from {installation.config_file}.")


@app.command()
def key(
    name: NameArgument,
    agent: AgentOption = DEFAULT_AGENT,
    as_json: JsonOption = False,
    home: HomeOption = None,
    sandbox: SandboxOption = False,
) -> None:
    """Print the public key and its thumbprint, for the service's operator."""

    async def show(runtime: "Runtime") -> None:
        adapter = await _adapter(runtime, agent, name)
        settings = adapter.link.settings
        if not adapter.key_roles:
            message = f"{name} has no key of its own: {settings.protocol} uses the paying wallet."
            raise PairwardenError("INVALID_ARGUMENTS", message, next_step="`pairwarden keys` shows its address.")
        keys = {role or "agent": await adapter.link.key(role) for role in adapter.key_roles}
        # An Agent Auth server finds a host by its thumbprint only if that is the key's `kid`.
        jwks = {role: key.public_jwk | {"kid": key.thumbprint} for role, key in keys.items()}
        if as_json:
            print_json({role: {"jwk": jwks[role], "thumbprint": key.thumbprint} for role, key in keys.items()})
            return
        for role, key in keys.items():
            say(f"Public {role} key (JWK): {json.dumps(jwks[role])}")
            say(f"Its thumbprint: {key.thumbprint}")
        if not settings.enrol_path:
            say(runtime.installation.spell(_KEY_USE[settings.protocol].format(name=name, url=settings.url)))

    run_as_owner(home, sandbox, show)


@app.command()
def forget(
    name: NameArgument,
    new_key: Annotated[bool, typer.Option("--new-key", help="Also take a new key, and so a new identity.")] = False,
    agent: AgentOption = DEFAULT_AGENT,
    yes: YesOption = False,
    home: HomeOption = None,
    sandbox: SandboxOption = False,
) -> None:
    """Drop the stored registration and tokens. The next call registers again."""

    async def drop(runtime: "Runtime") -> None:
        adapter = await _adapter(runtime, agent, name)
        confirm(f"Forget the credentials for {name}? An API key cannot be had again.", yes)
        for role in adapter.key_roles if new_key else ():
            await adapter.link.new_key(role)
        await adapter.link.forget()
        say(f"Forgot the credentials for {name}. Nothing was revoked at the service.")
        if new_key and adapter.key_roles:
            say(
                runtime.installation.spell(adapter.link.spelled("`pairwarden connections key NAME` shows the new key."))
            )

    run_as_owner(home, sandbox, drop)


async def _adapter(runtime: "Runtime", agent: str, name: str) -> "Adapter":
    require_connection(runtime.installation, name)
    return (await runtime.agent(agent)).connections.adapter(name)


def _split(values: list[str] | None) -> list[str] | None:
    return [part.strip() for value in values for part in value.split(",")] if values else None

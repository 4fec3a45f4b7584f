"""The tools for services on other protocols. They are listed only when the owner has set up a connection."""

from pydantic import Field

from pairwarden.tools.arguments import Amount, Flag, JsonObject, Name, Offset
from pairwarden.tools.tool import READ, Call, Result, Tool, Toolset, writes


class ForConnection(Tool):
    connection: Name = Field(description="From get_status.")


class Connect(ForConnection):
    """Sign in to a connection, and see what it granted. Free. Rarely needed: call_capability
    connects by itself.
    """

    name, title, hints = "connect", "Connect to a service", writes(destructive=False, idempotent=True)
    relays = True

    async def run(self, call: Call) -> Result:
        return await call.agent.connections.connect(self.connection)


class ListCapabilities(ForConnection):
    """What a connection offers: each capability's name and, where known, its arguments, price and
    constraints. In a route, {name} is filled from arguments; replace * with a segment and ** with any rest. Free.
    """

    name, title, hints = "list_capabilities", "List capabilities", READ
    relays = True

    query: Name | None = Field(None, description="Words to search for, or one capability's exact name.")
    offset: Offset = 0

    async def run(self, call: Call) -> Result:
        return await call.agent.connections.capabilities(self.connection, self.query, self.offset)


class CallCapability(ForConnection):
    """Call a capability. If it asks for payment, this spends real money within the owner's limits. Repeating an
    unfinished call resumes it; a finished one may pay again, unless it has an idempotency_key. If status is
    "pending", call get_call. A large or binary result comes as a file.
    """

    name, title, hints = "call_capability", "Call a capability", writes(destructive=True, idempotent=False)
    relays = True

    capability: Name = Field(description='From list_capabilities, such as "POST /say?lang=de" or "pay".')
    arguments: JsonObject | None = Field(
        None,
        description="A file is {$file: a result's uri, or a name in the owner's shared folder}. "
        "With no schema, a non-JSON body is {$form: {...}}, {$multipart: {...}} or {$text: ...}.",
    )
    max_price: Amount | None = Field(None, description='Refuse above this many dollars; "0" for free only.')
    idempotency_key: Name | None = Field(None, description="Names this call, so that repeating it replays it.")
    skip_input_check: Flag = False

    async def run(self, call: Call) -> Result:
        return await call.agent.connections.call(
            self.connection,
            self.capability,
            self.arguments or {},
            max_price=self.max_price,
            idempotency_key=self.idempotency_key,
            on_step=call.on_step,
            skip_input_check=self.skip_input_check,
        )


class GetCall(Tool):
    """The outcome of a pending call, or the rest of a result that was cut. Waits a few seconds. Free."""

    name, title, hints = "get_call", "Get a call", READ
    relays = True

    call_id: Name
    offset: Offset = 0

    async def run(self, call: Call) -> Result:
        return await call.agent.connections.get(self.call_id, self.offset)


CONNECTION_TOOLS = Toolset(Connect, ListCapabilities, CallCapability, GetCall)

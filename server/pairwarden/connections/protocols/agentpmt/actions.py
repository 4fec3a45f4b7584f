"""The capabilities that every AgentPMT service has, and the request that each one becomes."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from pairwarden.errors import PairwardenError
from pairwarden.http import path_segment
from pairwarden.text import is_identifier, quoted
from pairwarden_signing import AgentPmtRequest, InvalidMessage, normalise_json

BALANCE, BUY_CREDITS, INVOKE, WORKFLOW_LIST = "balance", "buy_credits", "invoke", "workflow_list"
CREDITS_IN_A_PACK = 500

_TYPES: dict[str, type[Any]] = {"string": str, "integer": int, "object": dict}


@dataclass(frozen=True)
class Message:
    """What one call signs and sends. With no `action`, it is signed in the path form."""

    path: str  # below /api/external
    body: dict[str, Any] = field(default_factory=dict)
    hashed: dict[str, Any] | None = None  # None leaves the payload line empty, which differs from the hash of {}
    action: str | None = None
    product: str | None = None

    def to_sign(self, session_nonce: str, request_id: str) -> AgentPmtRequest:
        if self.action is None:
            return AgentPmtRequest.for_path(
                session_nonce=session_nonce, request_id=request_id, path=f"/external{self.path}", payload=self.hashed
            )
        return AgentPmtRequest.for_action(
            session_nonce=session_nonce,
            request_id=request_id,
            action=self.action,
            product=self.product,
            payload=self.hashed,
        )


@dataclass(frozen=True)
class Argument:
    description: str
    type: str = "string"
    required: bool = True
    default: int | None = None
    least: int = 1  # a number's value, or a text's length
    most: int = 200

    @property
    def schema(self) -> dict[str, Any]:
        default = {} if self.default is None else {"default": self.default}
        return {"type": self.type, "description": self.description, **default}

    def check(self, name: str, value: Any) -> None:
        if type(value) is not _TYPES[self.type]:
            raise _invalid(f"arguments.{name} must be of type {self.type}.")
        if self.type != "object" and not self.least <= (len(value) if isinstance(value, str) else value) <= self.most:
            unit = " characters long" if isinstance(value, str) else ""
            raise _invalid(f"arguments.{name} must be from {self.least} to {self.most}{unit}.")


@dataclass(frozen=True)
class Action:
    name: str
    description: str
    path: str
    arguments: Mapping[str, Argument] = field(default_factory=dict)
    product: str | None = None  # the argument that goes in the path and the product line, and not in the body
    only_reads: bool = False
    hashes_body: bool = True

    @property
    def listed(self) -> dict[str, Any]:
        schema = {
            "type": "object",
            "properties": {name: argument.schema for name, argument in self.arguments.items()},
            "required": [name for name, argument in self.arguments.items() if argument.required],
        }
        return {"capability": self.name, "description": self.description, "arguments": schema}

    def read(self, arguments: dict[str, Any]) -> dict[str, Any]:
        """The checked arguments, with their defaults."""
        given = {name: value for name, value in signable(arguments).items() if value is not None}
        if unknown := given.keys() - self.arguments.keys():
            takes = ", ".join(self.arguments) or "no arguments"
            raise _invalid(f"{self.name} takes {takes}.", unknown=quoted(min(unknown), 80))
        for name, argument in self.arguments.items():
            if name in given:
                argument.check(name, given[name])
            elif argument.required:
                raise _invalid(f"arguments.{name} is missing.")
            elif argument.default is not None:
                given[name] = argument.default
        if self.product and not is_identifier(given[self.product]):
            raise _invalid(f"arguments.{self.product} must be a plain id, as the service lists it.")
        return given

    def message(self, arguments: dict[str, Any]) -> Message:
        body = self.read(arguments)
        product = body.pop(self.product) if self.product else None
        hashed = body.setdefault("parameters", {}) if self.name == INVOKE else body
        path = self.path.format(product and path_segment(product))
        return Message(path, body, hashed if self.hashes_body else None, self.name, product)


def signable(arguments: dict[str, Any]) -> dict[str, Any]:
    """As Python and JavaScript both read them, so that the server's hash is ours."""
    try:
        return dict(normalise_json(arguments))
    except InvalidMessage as error:
        raise _invalid(f"The arguments cannot be signed: {error}.") from None


def credits_wanted(arguments: dict[str, Any]) -> int:
    credits: int = ACTIONS[BUY_CREDITS].read(arguments)["credits"]
    if credits % CREDITS_IN_A_PACK:
        suggested = credits - credits % -CREDITS_IN_A_PACK
        message = f"Credits are sold in multiples of {CREDITS_IN_A_PACK}; the next is {suggested}."
        raise _invalid(message, suggested_credits=suggested)
    return credits


def _invalid(message: str, **details: Any) -> PairwardenError:
    next_step = "Correct it and call again. list_capabilities describes each argument."
    return PairwardenError("INVALID_ARGUMENTS", message, next_step=next_step, details=details)


_WORKFLOW = {"workflow_id": Argument("From workflow_list.")}
_JOB = {"job_id": Argument("From job_list.")}

_ALL = (
    Action(BALANCE, "The wallet's credits. Free.", "/credits/balance", only_reads=True, hashes_body=False),
    Action(
        BUY_CREDITS,
        "Buy credits from the paying wallet, 100 for a dollar. They count against the limits now, not when used.",
        "/credits/purchase",
        {"credits": Argument(f"A multiple of {CREDITS_IN_A_PACK}.", "integer", most=10_000_000)},
        only_reads=True,  # until it carries a payment
    ),
    Action(
        INVOKE,
        "Run a tool by its product_id, as workflows name it, for its price in credits. "
        "Prefer the capabilities named TOOL/ACTION, which take the parameters directly.",
        "/tools/{}/invoke",
        {
            "product_id": Argument("The tool's id."),
            "parameters": Argument('The input, with "action" if the tool has several.', "object", required=False),
        },
        product="product_id",
    ),
    Action(WORKFLOW_LIST, "The workflows on offer. Free.", "/workflows", only_reads=True),
    Action(
        "workflow_fetch",
        "A workflow's nodes and edges. Free.",
        "/workflows/{}/fetch",
        _WORKFLOW,
        product="workflow_id",
        only_reads=True,
        hashes_body=False,
    ),
    Action(
        "workflow_start",
        "Open a workflow session; then run its tools yourself, each at its own price, and end it. Free.",
        "/workflows/{}/start",
        _WORKFLOW | {"instance_id": Argument("Your name for this run; the call_id by default.", required=False)},
        product="workflow_id",
    ),
    Action(
        "workflow_active",
        "The wallet's open workflow sessions. Free.",
        "/workflows/active",
        only_reads=True,
        hashes_body=False,
    ),
    Action(
        "workflow_end",
        "Close a workflow session. Free.",
        "/workflows/{}/end",
        _WORKFLOW | {"workflow_session_id": Argument("From workflow_start or workflow_active.")},
        product="workflow_id",
    ),
    Action(
        "job_list",
        "Open jobs that earn credits, and those that this wallet has reserved. Free.",
        "/jobs/list",
        {
            "limit": Argument("How many, up to 100.", "integer", required=False, default=50, most=100),
            "skip": Argument("How many to pass over.", "integer", required=False, default=0, least=0, most=1_000_000),
        },
        only_reads=True,
    ),
    Action(
        "job_reserve",
        "Reserve a job for 30 minutes, and get its instructions and reservation_id. Free.",
        "/jobs/{}/reserve",
        _JOB,
        product="job_id",
    ),
    Action(
        "job_complete",
        "Hand in a reserved job. Its credits arrive once a person has approved it. Free.",
        "/jobs/{}/complete",
        _JOB
        | {
            "reservation_id": Argument("From job_reserve."),
            "proof_text": Argument("What you did, in at most 4000 characters.", most=4000),
            "workflow_id": Argument("For a workflow_creation job: the published workflow.", required=False),
        },
        product="job_id",
    ),
    Action(
        "job_status",
        "A job's reservation, submission and payout. Free.",
        "/jobs/{}/status",
        _JOB,
        product="job_id",
        only_reads=True,
    ),
)
ACTIONS: Mapping[str, Action] = {action.name: action for action in _ALL}

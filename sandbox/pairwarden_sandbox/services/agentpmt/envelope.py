"""Sessions, and the signed envelope around every call."""

from collections.abc import Sequence
from typing import Annotated
from uuid import UUID

from pydantic import Field

from pairwarden_sandbox.clock import iso
from pairwarden_sandbox.services.agentpmt.canonical import payload_hashes
from pairwarden_sandbox.services.paywall import PAYWALL_KNOBS
from pairwarden_sandbox.services.service import (
    Body,
    Call,
    Knob,
    Refusal,
    Reply,
    Service,
    fingerprint,
    unprocessable,
)
from pairwarden_sandbox.store import Json
from pairwarden_sandbox.world import World
from pairwarden_sandbox.x402 import recover_text_signer

service = Service(
    "agentpmt",
    session_seconds=Knob(900, "How long a session nonce lasts."),
    error_shape=Knob("flat", "Where an error has its code: `flat`, `nested` under `detail`, or `text`."),
    prices=Knob({}, "Other prices in credits, by `TOOL/ACTION`. The catalogue shows them."),
    page_size=Knob(None, "Tools on a page of the catalogue. Unset, there is one page."),
    catalogue=Knob(
        "actions",
        "Its shape: `actions`, each with a price; `enum`, with one price and the actions in the schema; `function`, "
        "as in the account API, with the balance in `data`; `ids` alone; or `none`, a 404.",
    ),
    surcharge=Knob(0, "Credits charged on top of the catalogue's price."),
    report_charges=Knob(True, "A result says what it cost."),
    tool_failure=Knob(None, "Tools answer 500, and are `charged` or `free`."),
    older_route=Knob(True, "If false, `/tools/{productId}/invoke` answers 404."),
    challenge_in_body=Knob(True, "The x402 terms are in the body as well as the header."),
    **PAYWALL_KNOBS,
)

API = "/api/external"
_SESSIONS, _USED = "agentpmt/sessions", "agentpmt/used"


class Wallet(Body):
    wallet_address: Annotated[str, Field(pattern="^0x[0-9a-fA-F]{40}$")]

    @property
    def wallet(self) -> str:
        return self.wallet_address.lower()


class Envelope(Wallet):
    session_nonce: str = Field(min_length=1)
    request_id: str = Field(min_length=1)
    signature: str = Field(min_length=1)


def fail(call: Call, status: int, message: str, code: str | None = None, **more: object) -> Refusal:
    """Nobody has published where the code goes, so a knob chooses among the envelopes that were seen."""
    coded = {"code": code} if code else {}
    shapes: dict[str, Json] = {
        "flat": {"success": False, "error": message, **coded, **more},
        "nested": {"detail": {"message": message, **coded, **more}},
        "text": {"detail": f"{code}: {message}" if code else message, **more},
    }
    return Refusal(status, shapes[call.knobs["error_shape"]])


@service.route("POST", f"{API}/auth/session")
def open_session(call: Call) -> Reply:
    wallet, seconds = call.parse(Wallet, unprocessable).wallet, call.knobs["session_seconds"]
    nonce = call.issue(str(UUID(bytes=call.world.random.randbytes(16), version=4)))
    key, expires = fingerprint(nonce), call.world.now() + seconds
    call.world.store.put(_SESSIONS, key, {"key": key, "wallet": wallet, "expires": expires})
    return Reply({"session_nonce": nonce, "expires_in": seconds, "expires_at": iso(expires)})


@service.control
def agentpmt_expire_sessions(world: World) -> None:
    """End every session nonce."""
    for session in world.store.all(_SESSIONS):
        world.store.put(_SESSIONS, session["key"], {**session, "expires": 0})


def check_action(call: Call, signed: Envelope, action: str, product: str = "-", payload: Json | None = None) -> None:
    """The action form. No payload leaves the last line empty, which differs from the hash of `{}`."""
    _check(call, signed, [f"action:{action}\nproduct:{product}"], payload)


def check_path(call: Call, signed: Envelope, paths: Sequence[str], payload: Json) -> None:
    """The path form, with any of the spellings of one path."""
    _check(call, signed, [f"method:POST\npath:{path}" for path in paths], payload)


def sent_fields(call: Call) -> Json:
    """The body without its envelope."""
    return {name: value for name, value in call.json.items() if name not in Envelope.model_fields}


def _check(call: Call, signed: Envelope, targets: list[str], payload: Json | None) -> None:
    store, key = call.world.store, fingerprint(signed.session_nonce)
    call.world.echo.remember([signed.session_nonce, signed.signature])
    session = store.get(_SESSIONS, key)
    if session is None or session["wallet"] != signed.wallet:
        raise _unsigned(call, "SESSION_NONCE_INVALID", "The session nonce is not known")
    if call.world.now() > session["expires"]:
        store.delete(_SESSIONS, key)
        raise _unsigned(call, "SESSION_NONCE_EXPIRED", "The session nonce has expired")

    head = f"agentpmt-external\nwallet:{signed.wallet}\n"
    head += f"session:{signed.session_nonce}\nrequest:{signed.request_id}"
    hashes = [""] if payload is None else payload_hashes(payload)
    expected, *tolerated = (f"{head}\n{target}\npayload:{digest}" for target in targets for digest in hashes)
    signer = recover_text_signer(expected, signed.signature)
    if signer is None:
        raise _unsigned(call, "MALFORMED", "No signer can be recovered", expected_message=expected)
    others = (recover_text_signer(message, signed.signature) or "" for message in tolerated)
    if signer.lower() != signed.wallet and signed.wallet not in map(str.lower, others):
        raise _unsigned(
            call,
            "WALLET_MISMATCH",
            "Another wallet signed this, or another message was signed",
            expected_message=expected,
            expected_wallet=signed.wallet,
            recovered_wallet_for_expected_message=signer.lower(),
            payload_canonical_top_level_keys=sorted(payload or ()),
        )
    if not store.add(_USED, f"{key}/{signed.request_id}", {}):
        raise fail(call, 409, "This request id has been used before", "EXTERNAL_SIGNATURE_REQUEST_REPLAY")


def _unsigned(call: Call, code: str, message: str, **more: object) -> Refusal:
    return fail(call, 401, message, f"EXTERNAL_SIGNATURE_{code}", **more)

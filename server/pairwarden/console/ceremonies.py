"""WebAuthn. A challenge is good for one purpose, once, for a few minutes, and only in the process that made it.

Challenges carry their own MAC and are not stored, so a stranger who asks for many crowds out nobody's.
"""

import hmac
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import webauthn
from webauthn import helpers
from webauthn.helpers import structs
from webauthn.helpers.exceptions import WebAuthnException

from pairwarden.console.address import Site
from pairwarden.console.guard import Refusal
from pairwarden.owner.passkeys import Invitation, Passkey
from pairwarden.store.transaction import Clock

CHALLENGE_SECONDS = 5 * 60

_TIME_BYTES, _NONCE_BYTES, _MAC_BYTES = 8, 16, 32
_VERIFIED = structs.UserVerificationRequirement.REQUIRED  # a fingerprint, face or PIN, and not a mere touch


class Ceremonies:
    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._key = secrets.token_bytes(32)
        self._used: dict[bytes, float] = {}

    def creation_options(self, invitation: Invitation, label: str) -> str:
        options = webauthn.generate_registration_options(
            rp_id=invitation.site,
            rp_name="Pairwarden",
            user_name=label,
            user_id=invitation.passkey_id.encode(),
            challenge=self._challenge(invitation.token_hash),
            timeout=CHALLENGE_SECONDS * 1000,
            authenticator_selection=structs.AuthenticatorSelectionCriteria(
                resident_key=structs.ResidentKeyRequirement.PREFERRED, user_verification=_VERIFIED
            ),
        )
        return webauthn.options_to_json(options)

    def created(self, site: Site, invitation: Invitation, answer: str) -> tuple[str, str, int]:
        """The new credential's id, public key and counter."""
        with _refused_if_wrong():
            credential = helpers.parse_registration_credential_json(answer)
            challenge = self._ours(credential.response.client_data_json, invitation.token_hash)
            made = webauthn.verify_registration_response(
                credential=credential,
                expected_challenge=challenge,
                expected_rp_id=invitation.site,
                expected_origin=site.origin,
                require_user_verification=True,
            )
        self._use_up(challenge)
        as_text = helpers.bytes_to_base64url
        return as_text(made.credential_id), as_text(made.credential_public_key), made.sign_count

    def request_options(self, allowed: list[Passkey], purpose: str) -> str:
        if not allowed:
            raise Refusal(403, "No passkey is enrolled here", "The owner makes one with `pairwarden passkeys add`.")
        options = webauthn.generate_authentication_options(
            rp_id=allowed[0].site,
            challenge=self._challenge(purpose),
            timeout=CHALLENGE_SECONDS * 1000,
            allow_credentials=[
                structs.PublicKeyCredentialDescriptor(helpers.base64url_to_bytes(passkey.credential_id))
                for passkey in allowed
            ],
            user_verification=_VERIFIED,
        )
        return webauthn.options_to_json(options)

    def signer(self, site: Site, allowed: list[Passkey], purpose: str, answer: str) -> Passkey:
        """The passkey that signed for this purpose, with its new counter."""
        with _refused_if_wrong():
            credential = helpers.parse_authentication_credential_json(answer)
            challenge = self._ours(credential.response.client_data_json, purpose)
            passkey = {known.credential_id: known for known in allowed}[credential.id]
            signed = webauthn.verify_authentication_response(
                credential=credential,
                expected_challenge=challenge,
                expected_rp_id=passkey.site,
                expected_origin=site.origin,  # with the port, which a passkey for localhost does not tell apart
                credential_public_key=helpers.base64url_to_bytes(passkey.public_key),
                credential_current_sign_count=passkey.sign_count,
                require_user_verification=True,
            )
        self._use_up(challenge)
        return replace(passkey, sign_count=signed.new_sign_count)

    def _challenge(self, purpose: str) -> bytes:
        body = int(self._clock() + CHALLENGE_SECONDS).to_bytes(_TIME_BYTES) + secrets.token_bytes(_NONCE_BYTES)
        return body + self._mac(body, purpose)

    def _ours(self, client_data: bytes, purpose: str) -> bytes:
        challenge = helpers.parse_client_data_json(client_data).challenge
        if not hmac.compare_digest(challenge[-_MAC_BYTES:], self._mac(challenge[:-_MAC_BYTES], purpose)):
            raise ValueError("made for something else")
        if challenge in self._used or _expiry(challenge) <= self._clock():
            raise ValueError("used or expired")
        return challenge

    def _use_up(self, challenge: bytes) -> None:
        # Synced passkeys keep no counter, so this alone stops a replay.
        self._used = {known: until for known, until in self._used.items() if until > self._clock()}
        self._used[challenge] = _expiry(challenge)

    def _mac(self, body: bytes, purpose: str) -> bytes:
        return hmac.digest(self._key, f"{body.hex()} {purpose}".encode(), "sha256")


def _expiry(challenge: bytes) -> float:
    return int.from_bytes(challenge[:_TIME_BYTES])


@contextmanager
def _refused_if_wrong() -> Iterator[None]:
    """The library lets built-in errors through for some malformed answers."""
    try:
        yield
    except (WebAuthnException, ValueError, LookupError, TypeError, AttributeError, RecursionError):
        raise Refusal(403, "The passkey was not accepted", "Nothing was changed. Try again.") from None

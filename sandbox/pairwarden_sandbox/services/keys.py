"""Ed25519 checks, for raw keys and for JWKs."""

import base64
import hashlib
from typing import Any

import jwt
from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PublicKey


def base64url(raw: bytes) -> str:
    return base64.urlsafe_b64encode(raw).rstrip(b"=").decode()


def signed_by(public_key: str, message: str, signature: str) -> bool:
    """Key and signature are raw bytes in standard, padded base64; any other spelling fails."""
    try:
        key = Ed25519PublicKey.from_public_bytes(base64.b64decode(public_key, validate=True))
        key.verify(base64.b64decode(signature, validate=True), message.encode())
    except (ValueError, InvalidSignature):
        return False
    return True


def is_public_jwk(jwk: object) -> bool:
    if not isinstance(jwk, dict) or jwk.get("crv") != "Ed25519" or "d" in jwk:
        return False
    try:
        jwt.PyJWK(jwk)
    except (jwt.PyJWTError, ValueError, TypeError):
        return False
    return True


def thumbprint(jwk: dict[str, Any]) -> str:
    """RFC 7638."""
    members = f'{{"crv":"Ed25519","kty":"OKP","x":"{jwk["x"]}"}}'
    return base64url(hashlib.sha256(members.encode()).digest())


def read_token(token: str) -> tuple[dict[str, Any], dict[str, Any]]:
    """Header and claims, unverified; both empty if this is no JWT."""
    try:
        parts = jwt.decode_complete(token, options={"verify_signature": False})
    except jwt.PyJWTError:
        return {}, {}
    return parts["header"], parts["payload"]


def token_signed_by(jwk: dict[str, Any], token: str) -> bool:
    """The signature alone: times are for the caller to judge, by the world's clock."""
    try:
        jwt.PyJWS().decode(token, jwt.PyJWK(jwk).key, algorithms=["EdDSA"])
    except jwt.PyJWTError:
        return False
    return True

"""Bare-hands clients, which share no code with the sandbox or the product."""

import base64
import hashlib
import json
import secrets
import time

import httpx
import jwt
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from eth_account import Account

ORIGIN = "http://127.0.0.1"


def connect(target):
    """A client for a sandbox in this process, or for a real server."""
    if hasattr(target, "app"):
        return httpx.AsyncClient(transport=httpx.ASGITransport(target.app), base_url=ORIGIN)
    return httpx.AsyncClient(base_url=target.url, timeout=60, trust_env=False)


def expect(reply, status, code=None):
    """Check the status and the error's code, wherever the protocol keeps it, and return the body."""
    assert reply.status_code == status, reply.text
    body = reply.json()
    if code is not None:
        assert (body.get("code") or body.get("error") or body.get("detail")) == code
    return body


def bearer(token):
    return {"Authorization": f"Bearer {token}"}


def base64url(raw):
    return base64.urlsafe_b64encode(raw).rstrip(b"=").decode()


def encoded(value):
    return base64.b64encode(json.dumps(value).encode()).decode()


def decoded(header):
    return json.loads(base64.b64decode(header))


class Key:
    def __init__(self):
        self._key = Ed25519PrivateKey.generate()
        raw = self._key.public_key().public_bytes_raw()
        self.public = base64.b64encode(raw).decode()
        self.jwk = {"crv": "Ed25519", "kty": "OKP", "x": base64url(raw)}
        members = json.dumps(self.jwk, separators=(",", ":"))
        self.thumbprint = base64url(hashlib.sha256(members.encode()).digest())

    def sign(self, text):
        return base64.b64encode(self._key.sign(text.encode())).decode()

    def token(self, typ, *, age=2, life=60, **claims):
        """A claim given as None is left out."""
        issued = int(time.time()) - age
        claims = {"iat": issued, "exp": issued + life, "jti": secrets.token_urlsafe(16), **claims}
        payload = json.dumps({name: value for name, value in claims.items() if value is not None})
        return jwt.PyJWS().encode(payload.encode(), self._key, "EdDSA", {"typ": typ})


def pay(offer, account, *, signer=None, domain_name=None, **changes):
    """An x402 payment header for an offer of either version; `changes` alter what is signed."""
    authorization = {
        "from": account.address,
        "to": offer["payTo"],
        "value": int(offer.get("amount") or offer["maxAmountRequired"]),
        "validAfter": 0,
        "validBefore": int(time.time()) + 240,
        "nonce": "0x" + secrets.token_hex(32),
        **changes,
    }
    kinds = ["address", "address", "uint256", "uint256", "uint256", "bytes32"]
    fields = [{"name": name, "type": kind} for name, kind in zip(authorization, kinds, strict=True)]
    domain = {
        "name": domain_name or offer["extra"]["name"],
        "version": offer["extra"]["version"],
        "chainId": 84532,
        "verifyingContract": offer["asset"],
    }
    types = {"TransferWithAuthorization": fields}
    signed = Account.sign_typed_data((signer or account).key, domain, types, authorization)
    payload = {
        "signature": signed.signature.to_0x_hex(),
        "authorization": {name: str(value) for name, value in authorization.items()},
    }
    if "amount" in offer:
        return encoded({"x402Version": 2, "accepted": offer, "payload": payload})
    return encoded({"x402Version": 1, "scheme": "exact", "network": offer["network"], "payload": payload})


def challenge(reply):
    assert reply.status_code == 402, reply.text
    header = reply.headers.get("PAYMENT-REQUIRED")
    return decoded(header) if header else reply.json()

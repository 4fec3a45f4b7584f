"""Ed25519 messages against the vectors, and our JWTs against `jose`."""

import base64

import jwt
import pytest
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PublicKey

from pairwarden_signing import ChallengeRefused, Ed25519Key, InvalidKey, InvalidMessage
from tests.signing.samples import ask_node, load_vectors

VECTORS = load_vectors("ed25519")
KEY = Ed25519Key(bytes.fromhex(VECTORS["seed_hex"]))
NOW = 1_704_067_200.25
ISSUER = "https://service.example/api/auth"


def assert_signed(signature, text):
    public_key = Ed25519PublicKey.from_public_bytes(bytes.fromhex(VECTORS["public_key_hex"]))
    public_key.verify(base64.b64decode(signature, validate=True), text.encode())


def test_the_identity_matches_the_vectors():
    assert KEY.public_key_base64 == VECTORS["public_key_base64"]
    assert KEY.public_jwk == VECTORS["public_jwk"]
    assert KEY.thumbprint == VECTORS["thumbprint_sha256_base64url"]
    assert repr(KEY) == f"Ed25519Key({KEY.thumbprint}, secret=***)"


def test_a_generated_key_is_new_and_restorable():
    key = Ed25519Key.generate()
    assert Ed25519Key(key.export_secret()).thumbprint == key.thumbprint != Ed25519Key.generate().thumbprint
    with pytest.raises(InvalidKey, match="has 64"):
        Ed25519Key(key.export_secret() * 2)


@pytest.mark.parametrize("case", VECTORS["messages"], ids=lambda case: case["message"][:5])
def test_free_text_is_refused_though_the_primitive_matches_the_vectors(case):
    with pytest.raises(ChallengeRefused):
        KEY.sign_agentdoor_python_challenge(case["message"])
    assert KEY._sign_text(case["message"]) == case["signature_base64"]


def test_the_jwt_primitive_matches_the_vector():
    vector = VECTORS["jwt"]
    header, claims, signature = vector["token"].split(".")
    ours = KEY._sign_jwt(vector["header"], vector["claims"])
    # pyjwt orders the header's members its own way, so the signature is compared over the vector's.
    assert (jwt.get_unverified_header(ours), ours.split(".")[1]) == (vector["header"], claims)
    assert base64.b64decode(KEY._sign_text(f"{header}.{claims}")) == base64.urlsafe_b64decode(signature + "==")


@pytest.mark.parametrize("nonce", ["V1StGXR8_Z5jdHi6B-myTV1StGXR8_Z5", "ab+/cd=="])
def test_a_node_challenge_is_signed_as_sent(nonce):
    message = f"agentdoor:register:ag_1:1700000000:{nonce}"
    assert_signed(KEY.sign_agentdoor_node_challenge(message, agent_id="ag_1", nonce=nonce), message)


@pytest.mark.parametrize(
    "message",
    [
        "agentdoor:register:ag_2:1700000000:abc",
        "agentdoor:register:ag_1:1700000000:other",
        "agentdoor:register:ag_1:soon:abc",
        "agentdoor:register:ag_1:1700000000:abc\n",
        "agentdoor:auth:ag_1:2024-01-01T00:00:00.000Z",
        "1700000000",
        "",
    ],
)
def test_any_other_node_challenge_is_refused(message):
    with pytest.raises(ChallengeRefused):
        KEY.sign_agentdoor_node_challenge(message, agent_id="ag_1", nonce="abc")


def test_a_python_challenge_is_signed_as_sent():
    challenge = "-Xk3_9fQ0aLr7Zp2Yw5Tn8Vb1Cd4Ef6Gh0Ij3Kl5Mn7"
    assert_signed(KEY.sign_agentdoor_python_challenge(challenge), challenge)


@pytest.mark.parametrize(
    "challenge",
    [
        "1700000000",
        "000000001700000000",
        "+0_001_700_000_000",
        "agentdoor:auth:ag_1:2024-01-01T00:00:00.000Z",
        VECTORS["jwt"]["token"].rpartition(".")[0],
        "a" * 513,
    ],
    ids=range(6),
)
def test_a_python_challenge_that_could_be_a_login_or_a_jwt_is_refused(challenge):
    with pytest.raises(ChallengeRefused) as refusal:
        KEY.sign_agentdoor_python_challenge(challenge)
    assert challenge not in str(refusal.value)


def test_logins_use_each_dialects_timestamp():
    node, python = (
        KEY.sign_agentdoor_node_auth(agent_id="ag_1", now=NOW),
        KEY.sign_agentdoor_python_auth(now=NOW),
    )
    assert (node.timestamp, python.timestamp) == ("2024-01-01T00:00:00.250Z", "1704067200")
    assert_signed(node.signature, "agentdoor:auth:ag_1:2024-01-01T00:00:00.250Z")
    assert_signed(python.signature, "1704067200")
    assert node.signature not in repr(node)
    with pytest.raises(InvalidMessage, match="agent_id"):
        KEY.sign_agentdoor_node_auth(agent_id="ag_1:2030", now=NOW)


def test_a_private_jwk_is_never_put_in_a_token():
    with pytest.raises(InvalidMessage, match="private key"):
        KEY.sign_agent_auth_host_jwt(issuer=ISSUER, now=NOW, agent_public_jwk=VECTORS["private_jwk"])


def test_every_token_has_a_new_id():
    tokens = [KEY.sign_agents_chain_jwt(capability="pay", host_thumbprint="h", now=NOW) for _ in range(20)]
    ids = {jwt.decode(token, options={"verify_signature": False})["jti"] for token in tokens}
    assert len(ids) == 20
    assert {len(each) for each in ids} == {22}


def test_our_tokens_pass_jose():
    agent, me, second = Ed25519Key.generate(), KEY.thumbprint, int(NOW)
    chain = KEY.sign_agents_chain_jwt(capability="createInvoice", host_thumbprint="host", now=NOW)
    host = KEY.sign_agent_auth_host_jwt(issuer=ISSUER, now=NOW, agent_public_jwk=agent.public_jwk)
    call = agent.sign_agent_auth_agent_jwt(
        host_id="host_1", agent_id="agent_1", audience=ISSUER, now=NOW, capabilities=["pay"]
    )
    cases = [
        (chain, KEY, NOW),
        (host, KEY, NOW),
        (call, agent, NOW),
        (call, KEY, NOW),
        (chain, KEY, NOW + 60),
    ]
    options = {"requiredClaims": ["jti"], "maxTokenAge": 60}

    *good, wrong_key, late = ask_node(
        "jose_verify.mjs",
        [{"token": token, "jwk": key.public_jwk, "now": now, "options": options} for token, key, now in cases],
    )

    assert [each["header"] for each in good] == [
        {"alg": "EdDSA", "typ": kind} for kind in ("agent+jwt", "host+jwt", "agent+jwt")
    ]
    assert [each["thumbprint"] for each in good] == [me, me, agent.thumbprint]
    fresh, backdated = {"iat": second, "exp": second + 60}, {"iat": second - 5, "exp": second + 55}
    keys = {"host_public_key": {**KEY.public_jwk, "kid": me}, "agent_public_key": agent.public_jwk}
    assert [{name: value for name, value in each["claims"].items() if name != "jti"} for each in good] == [
        {"iss": me, "sub": me, "aud": "createInvoice", "hostThumbprint": "host", **fresh},
        {"iss": me, "aud": ISSUER, **keys, **backdated},
        {"iss": "host_1", "sub": "agent_1", "aud": ISSUER, "capabilities": ["pay"], **backdated},
    ]
    assert (wrong_key["error"], late["error"]) == ("ERR_JWS_SIGNATURE_VERIFICATION_FAILED", "ERR_JWT_EXPIRED")

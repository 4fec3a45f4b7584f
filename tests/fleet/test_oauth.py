"""Tokens from the operator's issuer, played by a small server on loopback."""

import json
import logging
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import anyio
import jwt
import pytest
from cryptography.hazmat.primitives.asymmetric import ec, ed25519, rsa

from pairwarden.runtime import Runtime
from pairwarden.settings.installation import Installation
from pairwarden.store import agents
from pairwarden.transports.http import oauth
from tests.support.fleet import serving
from tests.support.rig import Home

RESOURCE = "https://pay.example/mcp"
SHARED_SECRET = b"a secret that the issuer should never have published"
KEYS = {
    "RS256": rsa.generate_private_key(65537, 2048),
    "ES256": ec.generate_private_key(ec.SECP256R1()),
    "EdDSA": ed25519.Ed25519PrivateKey.generate(),
}


class Issuer(ThreadingHTTPServer):
    def __init__(self):
        super().__init__(("127.0.0.1", 0), Documents)
        self.url = f"http://127.0.0.1:{self.server_port}/realm/"
        self.keys = {algorithm: (algorithm, key) for algorithm, key in KEYS.items()}
        self.key_fetches = 0
        self.is_down = False
        self.skew = 0

    def token(self, kid="ES256", signed_with=None, **changes):
        algorithm, key = signed_with or self.keys[kid]
        claims = {"iss": self.url, "aud": RESOURCE, "sub": "client-7", "exp": time.time() + 3600, "scope": "read buy"}
        claims = {name: value for name, value in (claims | changes).items() if value is not None}
        return jwt.encode(claims, key, algorithm, {"kid": kid})

    def document(self, path):
        if path == "/realm/.well-known/openid-configuration":
            return {"issuer": self.url, "jwks_uri": f"{self.url}keys"}
        if path != "/realm/keys":
            return None
        self.key_fetches += 1
        published = [
            jwt.get_algorithm_by_name(algorithm).to_jwk(key.public_key(), as_dict=True) | {"kid": kid}
            for kid, (algorithm, key) in self.keys.items()
        ]
        shared = {"kty": "oct", "kid": "shared", "k": jwt.utils.base64url_encode(SHARED_SECRET).decode()}
        return {"keys": [*published, shared, {"kty": "RSA", "kid": "broken"}, "not a key"]}


class Documents(BaseHTTPRequestHandler):
    def do_GET(self):
        document = None if self.server.is_down else self.server.document(self.path)
        self.send_response(200 if document else 404)
        self.end_headers()
        self.wfile.write(json.dumps(document).encode())

    def date_time_string(self, timestamp=None):
        return super().date_time_string(time.time() + self.server.skew)

    def log_message(self, *_):
        pass


@pytest.fixture
def issuer():
    with Issuer() as issuer:
        threading.Thread(target=issuer.serve_forever, args=(0.01,), daemon=True).start()
        yield issuer
        issuer.shutdown()


@pytest.fixture
async def fleet(tmp_path, issuer):
    table = {"public_url": "https://pay.example", "oauth": {"issuer_url": issuer.url, "required_scopes": ["buy"]}}
    Home(tmp_path, "http://127.0.0.1", None).configure(http=table)
    async with serving(Runtime(Installation(tmp_path, {}))) as fleet:
        await fleet.add("van", subject="client-7", daily="7")
        yield fleet


async def status_of(fleet, token):
    return (await fleet.post(token)).status_code


async def test_a_token_of_the_issuer_is_its_subjects_agent_until_that_is_revoked(fleet, issuer, era):
    for algorithm in KEYS:
        async with fleet.model(issuer.token(algorithm, aud=["other", RESOURCE]), mode=era) as model:
            assert (await model.limits())["daily"] == "7"
    assert issuer.key_fetches == 1
    await fleet.store.write(lambda tx: agents.revoke(tx, "van"))
    assert await status_of(fleet, issuer.token()) == 401


@pytest.mark.parametrize(("named", "status"), [("Ed25519", 200), ("Ed448", 401)])
async def test_a_token_may_name_its_curve_as_the_algorithm(fleet, issuer, named, status):
    header = jwt.utils.base64url_encode(json.dumps({"alg": named, "kid": "EdDSA"}).encode())
    signed = header + b"." + issuer.token("EdDSA").split(".")[1].encode()
    token = signed + b"." + jwt.utils.base64url_encode(KEYS["EdDSA"].sign(signed))
    assert await status_of(fleet, token.decode()) == status


async def test_a_token_with_one_thing_wrong_is_refused(fleet, issuer):
    wrong = {
        "another audience": {"aud": "https://other.example/mcp"},
        "no audience": {"aud": None},
        "another issuer": {"iss": issuer.url[:-2]},
        "expired": {"exp": time.time() - 120},
        "never expires": {"exp": None},
        "not yet valid": {"nbf": time.time() + 3600},
        "unknown subject": {"sub": "client-8"},
        "the agent's name as subject": {"sub": "van"},
        "no subject": {"sub": None},
        "a number as subject": {"sub": 7},
        "another key": {"signed_with": ("ES256", ec.generate_private_key(ec.SECP256R1()))},
        "a key of another kind": {"kid": "RS256", "signed_with": ("ES256", KEYS["ES256"])},
        "a broken key": {"kid": "broken", "signed_with": ("RS256", KEYS["RS256"])},
        "a shared secret": {"kid": "shared", "signed_with": ("HS256", SHARED_SECRET)},
        "unsigned": {"signed_with": ("none", None)},
    }
    found = {name: await status_of(fleet, issuer.token(**changes)) for name, changes in wrong.items()}
    assert found == dict.fromkeys(wrong, 401)
    assert await status_of(fleet, issuer.token()) == 200


def about_clocks(caplog):
    return [record for record in caplog.records if "clock" in record.getMessage()]


@pytest.mark.parametrize(("skew", "side"), [(90, "ahead of"), (-600, "behind")])
async def test_the_log_names_an_issuers_wrong_clock_once(fleet, issuer, caplog, skew, side):
    issuer.skew = skew
    for _ in range(5):
        now = int(time.time()) + skew
        assert await status_of(fleet, issuer.token(iat=now, exp=now + 300)) == 401

    (line,) = about_clocks(caplog)
    assert f"seconds {side} this computer's clock" in line.getMessage() and line.levelname == "WARNING"
    assert line.fields["clock_skew_seconds"] == pytest.approx(skew, abs=20)


async def test_no_stranger_and_no_old_token_gets_the_clock_blamed(fleet, issuer, caplog):
    caplog.set_level(logging.INFO, "pairwarden")
    future, forged = time.time() + 90, ("ES256", ec.generate_private_key(ec.SECP256R1()))
    for token in (issuer.token(iat=future, signed_with=forged), issuer.token(iat=future, aud="https://other.example")):
        assert await status_of(fleet, token) == 401
    assert about_clocks(caplog) == []

    for age in (600, 700):
        assert await status_of(fleet, issuer.token(exp=time.time() - age)) == 401
    assert [line.levelname for line in about_clocks(caplog)] == ["INFO"]


async def test_a_missing_scope_is_forbidden(fleet, issuer):
    reply = await fleet.post(issuer.token(scope="read buyer"))
    assert reply.status_code == 403 and 'error="insufficient_scope"' in reply.headers["www-authenticate"]
    assert await status_of(fleet, issuer.token(scope=None, scp=["buy"])) == 200


async def test_a_refusal_leads_a_client_to_the_issuer(fleet, issuer):
    path = "/.well-known/oauth-protected-resource/mcp"
    assert f'resource_metadata="https://pay.example{path}"' in (await fleet.post(None)).headers["www-authenticate"]
    metadata = (await fleet.get(path)).json()
    assert (metadata["resource"], metadata["authorization_servers"]) == (RESOURCE, [issuer.url])


async def test_a_new_key_is_fetched_but_not_for_every_unknown_id(fleet, issuer, monkeypatch):
    monkeypatch.setattr(oauth, "REFRESH_PAUSE_SECONDS", 3600)
    old = issuer.token()
    assert await status_of(fleet, old) == 200
    issuer.keys = {"next": ("ES256", ec.generate_private_key(ec.SECP256R1()))}
    async with anyio.create_task_group() as tasks:
        for number in range(10):
            tasks.start_soon(fleet.post, issuer.token(f"unknown-{number}", issuer.keys["next"]))
    assert issuer.key_fetches == 1
    monkeypatch.setattr(oauth, "REFRESH_PAUSE_SECONDS", 0)
    assert [await status_of(fleet, token) for token in (issuer.token("next"), old)] == [200, 401]


async def test_an_issuer_that_is_down_is_an_outage_once_its_keys_are_stale(fleet, issuer, monkeypatch):
    monkeypatch.setattr(oauth, "REFRESH_PAUSE_SECONDS", 0)
    monkeypatch.setattr(oauth, "FRESH_SECONDS", 0)
    assert await status_of(fleet, issuer.token()) == 200
    issuer.is_down = True
    assert await status_of(fleet, issuer.token()) == 200
    monkeypatch.setattr(oauth, "STALE_SECONDS", 0)
    assert await status_of(fleet, issuer.token()) == 503


async def test_entra_is_asked_for_full_scope_names_and_writes_short_ones(tmp_path, issuer):
    full = ["api://pairwarden/Buy", "api://pairwarden/.default"]
    table = {"public_url": "https://pay.example", "oauth": {"issuer_url": issuer.url, "required_scopes": full}}
    Home(tmp_path, "http://127.0.0.1", None).configure(http=table)
    async with serving(Runtime(Installation(tmp_path, {}))) as fleet:
        await fleet.add("van", subject="client-7", daily="7")
        assert await status_of(fleet, issuer.token(scope=None, scp="Read Buy")) == 200
        refused = await fleet.post(issuer.token(scope=None, scp="Read api://another/Buy"))
    assert refused.status_code == 403 and f'scope="{" ".join(full)}"' in refused.headers["www-authenticate"]

"""Connections to a real socket: used again, never lost to a failure, and checked when they are secure."""

import base64
import os
import ssl
from contextlib import aclosing, asynccontextmanager, suppress
from datetime import UTC, datetime, timedelta
from ipaddress import ip_address

import anyio
import pytest
from anyio.abc import SocketAttribute
from anyio.streams.tls import TLSListener
from cryptography import x509
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.serialization import Encoding, NoEncryption, PrivateFormat

from pairwarden.errors import NeverSent, ReplyLost
from pairwarden.http import Http, client, network, outbound
from tests.support.waiting import together, until


class Service:
    """Answers with the connection's number. `/hang` and `/half` stall before and in the reply; `/drop` hangs up."""

    def __init__(self, url):
        self.http, self.url = Http(), url
        self.opened = self.closed = 0
        self.paths = []

    async def get(self, path="/", timeout=30):
        return (await self.http.send("The service", "GET", self.url + path, timeout=timeout)).json

    async def answer(self, stream):
        number = self.opened = self.opened + 1
        async with stream:
            with suppress(anyio.BrokenResourceError):
                async for request in stream:
                    self.paths.append(path := request.split()[1])
                    if path == b"/drop":
                        break
                    if path != b"/hang":
                        body = b"" if path == b"/half" else b"%9d" % number
                        await stream.send(b"HTTP/1.1 200 OK\r\ncontent-length: 9\r\n\r\n" + body)
        self.closed += 1


@asynccontextmanager
async def serving(tls=None):
    async with await anyio.create_tcp_listener(local_host="127.0.0.1") as listener, anyio.create_task_group() as tasks:
        service = Service(f"{'https' if tls else 'http'}://127.0.0.1:{listener.extra(SocketAttribute.local_port)}")
        door = TLSListener(listener, tls, standard_compatible=False) if tls else listener
        tasks.start_soon(door.serve, service.answer)
        async with aclosing(service.http):
            yield service
        tasks.cancel_scope.cancel()


@pytest.fixture
async def service():
    async with serving() as service:
        yield service


@pytest.fixture
async def secure(tmp_path, monkeypatch):
    """A service whose certificate nobody trusts yet."""
    for name in [name for name in os.environ if name.lower().endswith("_proxy")]:
        monkeypatch.delenv(name)
    for name in ("SSL_CERT_FILE", "SSL_CERT_DIR"):
        monkeypatch.delenv(name, raising=False)
    key, name = ec.generate_private_key(ec.SECP256R1()), x509.Name.from_rfc4514_string("CN=throw-away")
    valid = (datetime.now(UTC) - timedelta(days=1), datetime.now(UTC) + timedelta(days=1))
    address = x509.SubjectAlternativeName([x509.IPAddress(ip_address("127.0.0.1"))])
    unsigned = x509.CertificateBuilder(name, name, key.public_key(), 1, *valid).add_extension(address, critical=False)
    (tmp_path / "certificate.pem").write_bytes(unsigned.sign(key, SHA256()).public_bytes(Encoding.PEM))
    (tmp_path / "key.pem").write_bytes(key.private_bytes(Encoding.PEM, PrivateFormat.PKCS8, NoEncryption()))
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(tmp_path / "certificate.pem", tmp_path / "key.pem")
    async with serving(tls) as service:
        yield service


async def test_a_second_burst_opens_no_connection(service, monkeypatch):
    monkeypatch.setattr(network, "IDLE_SECONDS", 3600)
    first = await together(*(service.get() for _ in range(30)))
    assert set(await together(*(service.get() for _ in range(30)))) <= set(first) == set(range(1, 31))


async def test_a_connection_is_not_used_after_a_quiet_spell(service, monkeypatch):
    monkeypatch.setattr(network, "IDLE_SECONDS", -1)
    assert [await service.get(), await service.get()] == [1, 2]
    await until(lambda: service.closed == 2)


@pytest.mark.parametrize("path", ["/drop", "/hang", "/half"])
async def test_a_failed_request_frees_its_place_and_its_connection_is_not_used_again(service, monkeypatch, path):
    monkeypatch.setattr(network, "MAX_CONNECTIONS", 1)
    assert await service.get() == 1
    with pytest.raises(ReplyLost):
        await service.get(path, timeout=0.5)
    assert await service.get() == 2


async def test_with_every_connection_busy_a_request_is_known_not_to_have_been_sent(service, monkeypatch):
    monkeypatch.setattr(network, "MAX_CONNECTIONS", 1)
    monkeypatch.setattr(client, "CONNECT_SECONDS", 0.05)
    async with anyio.create_task_group() as tasks:
        tasks.start_soon(service.get, "/hang")
        await until(lambda: service.paths)
        with pytest.raises(NeverSent):
            await service.get()
        tasks.cancel_scope.cancel()
    assert await service.get() == 2


@pytest.mark.parametrize("truststore", [False, True])
async def test_nothing_is_sent_until_the_certificate_is_trusted(secure, tmp_path, monkeypatch, truststore):
    monkeypatch.setattr(outbound, "HAS_OWN_TRUST_STORE", truststore)
    with pytest.raises(NeverSent) as refused:
        await secure.get()
    assert (refused.value.details, secure.paths) == ({"cause": "certificate"}, [])
    assert "self-signed" in refused.value.message and refused.value.retry == "after_owner"

    monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "certificate.pem"))
    async with aclosing(Http()) as secure.http:
        assert [await secure.get(), await secure.get()] == [1, 1]


async def test_a_certificate_in_the_systems_store_is_trusted(secure, tmp_path, monkeypatch):
    system = ssl.get_default_verify_paths()._replace(cafile=str(tmp_path / "certificate.pem"))
    monkeypatch.setattr(ssl, "get_default_verify_paths", lambda: system)
    monkeypatch.setattr(outbound, "HAS_OWN_TRUST_STORE", False)
    assert await secure.get() == 1


@pytest.mark.parametrize(
    ("variable", "name"), [("SSL_CERT_FILE", "gone"), ("SSL_CERT_FILE", "key.pem"), ("SSL_CERT_DIR", "gone")]
)
async def test_certificates_that_cannot_be_loaded_are_named(secure, tmp_path, monkeypatch, variable, name):
    monkeypatch.setenv(variable, str(tmp_path / name))
    with pytest.raises(NeverSent, match=f"{variable} names .*{name}") as refused:
        await secure.get()
    assert (refused.value.retry, secure.opened) == ("after_owner", 0)


class Proxy:
    """Speaks HTTP CONNECT and SOCKS5, and makes tunnels only to the test's own service."""

    def __init__(self, port):
        self.port, self.tunnels, self.fault, self.login = port, 0, None, None

    async def answer(self, near):
        async with near:
            greeting = await near.receive()
            if self.fault == "stall":
                await anyio.sleep_forever()
            if self.fault == "hang up":
                return
            if greeting[0] == 5:
                await near.send(b"\5\0")
                assert (await near.receive()).endswith(self.port.to_bytes(2))
                await near.send(b"\5\0\0\1" + bytes(6))
            elif self.login and base64.b64encode(self.login) not in greeting:
                await near.send(b"HTTP/1.1 407 Who are you\r\ncontent-length: 0\r\n\r\n")
                return
            else:
                assert greeting.startswith(b"CONNECT 127.0.0.1:%d " % self.port)
                await near.send(b"HTTP/1.1 200 OK\r\n\r\n")
            self.tunnels += 1
            async with await anyio.connect_tcp("127.0.0.1", self.port) as far, anyio.create_task_group() as tasks:
                tasks.start_soon(self.copy, near, far, tasks)
                tasks.start_soon(self.copy, far, near, tasks)

    async def copy(self, source, target, tasks):
        with suppress(anyio.BrokenResourceError):
            async for data in source:
                await target.send(data)
        tasks.cancel_scope.cancel()


@pytest.fixture
async def proxy(secure, tmp_path, monkeypatch):
    monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "certificate.pem"))
    proxy = Proxy(int(secure.url.rpartition(":")[2]))
    async with await anyio.create_tcp_listener(local_host="127.0.0.1") as listener, anyio.create_task_group() as tasks:
        proxy.address = f"127.0.0.1:{listener.extra(SocketAttribute.local_port)}"
        tasks.start_soon(listener.serve, proxy.answer)
        yield proxy
        tasks.cancel_scope.cancel()


@pytest.mark.parametrize("variable", ["HTTPS_PROXY", "all_proxy"])
@pytest.mark.parametrize("scheme", ["", "http://", "socks5://", "socks5h://", "socks://"])
async def test_https_goes_through_the_users_proxy(secure, proxy, monkeypatch, variable, scheme):
    monkeypatch.setenv(variable, scheme + proxy.address)
    assert (await secure.get(), await secure.get(), proxy.tunnels) == (1, 1, 1)


async def test_no_proxy_is_respected(secure, proxy, monkeypatch):
    monkeypatch.setenv("ALL_PROXY", proxy.address)
    monkeypatch.setenv("NO_PROXY", "localhost,127.0.0.1")
    assert (await secure.get(), proxy.tunnels) == (1, 0)


@pytest.mark.parametrize("scheme", ["http://", "socks5://"])
@pytest.mark.parametrize("fault", ["hang up", "stall"])
async def test_a_proxy_that_makes_no_tunnel_has_sent_nothing(secure, proxy, monkeypatch, scheme, fault):
    monkeypatch.setenv("HTTPS_PROXY", scheme + proxy.address)
    monkeypatch.setattr(network, "CONNECT_SECONDS", 0.1)
    proxy.fault = fault
    with pytest.raises(NeverSent):
        await secure.get()


async def test_a_reply_lost_inside_a_tunnel_is_a_lost_reply(secure, proxy, monkeypatch):
    monkeypatch.setenv("HTTPS_PROXY", proxy.address)
    with pytest.raises(ReplyLost):
        await secure.get("/drop")


async def test_a_proxy_that_wants_a_password_says_so_and_takes_it(secure, proxy, monkeypatch):
    proxy.login = b"me:made-up-password"
    monkeypatch.setenv("HTTPS_PROXY", proxy.address)
    with pytest.raises(NeverSent, match="user name and password"):
        await secure.get()

    monkeypatch.setenv("HTTPS_PROXY", f"me:made-up-password@{proxy.address}")
    async with aclosing(Http()) as secure.http:
        assert await secure.get() == 1


@pytest.mark.parametrize("value", ["socks4://127.0.0.1:1", "http://", "127.0.0.1:port"])
async def test_a_proxy_that_cannot_be_used_is_named_and_not_bypassed(secure, monkeypatch, value):
    monkeypatch.setenv("HTTPS_PROXY", value)
    with pytest.raises(NeverSent, match="HTTPS_PROXY does not name"):
        await secure.get()
    assert secure.opened == 0

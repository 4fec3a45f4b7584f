"""What this computer says about leaving it: which proxy to use, and which certificates to trust."""

import os
import ssl
import sys
import urllib.request
from pathlib import Path

import certifi
import httpx

from pairwarden import redaction
from pairwarden.errors import NeverSent

# On Linux truststore reads OpenSSL's own files, and reads them again for every connection. We read them once.
HAS_OWN_TRUST_STORE = sys.platform in ("darwin", "win32")

_PROXY_SCHEMES = {"http": "http", "https": "https", "socks": "socks5", "socks5": "socks5", "socks5h": "socks5h"}


class Blocked(httpx.ConnectError):
    """Nothing was sent, and nothing can be until the owner changes something."""

    def __init__(self, cause: str, problem: str, fix: str) -> None:
        super().__init__(problem)
        self._cause, self._problem, self._fix = cause, problem, fix

    def about(self, service: str) -> NeverSent:
        return NeverSent(
            "UPSTREAM_UNAVAILABLE",
            f"{service} cannot be reached: {self._problem}.",
            next_step=f"Ask the owner to {self._fix}.",
            retry="after_owner",
            details={"cause": self._cause},
        )


def proxy_for(host: str, port: int | None) -> httpx.URL | None:
    """For HTTPS. As in curl, HTTPS_PROXY overrides ALL_PROXY, and an address with no scheme is an HTTP proxy."""
    proxies = urllib.request.getproxies()
    kind = next((kind for kind in ("https", "all") if proxies.get(kind, "").strip()), None)
    if kind is None or urllib.request.proxy_bypass(f"{host}:{port}" if port and ":" not in host else host):
        return None
    scheme, _, address = proxies[kind].strip().strip("\"'").rpartition("://")
    try:
        url = httpx.URL(f"{_PROXY_SCHEMES[scheme.lower() or 'http']}://{address}")
    except (KeyError, httpx.InvalidURL):
        url = httpx.URL()
    if not url.host or (url.port or 0) > 65535:
        variable = f"{kind.upper()}_PROXY"
        fix = f"write {variable} as http://HOST:PORT or socks5://HOST:PORT"
        raise Blocked("proxy", f"{variable} does not name an HTTP or SOCKS5 proxy", fix)
    if url.password:
        redaction.remember(url.password, permanent=True)
    return url


def trusted_certificates() -> ssl.SSLContext:
    """Those that SSL_CERT_FILE or SSL_CERT_DIR names; otherwise the system's, and Mozilla's list."""
    for variable, kind in (("SSL_CERT_FILE", "cafile"), ("SSL_CERT_DIR", "capath")):
        if path := os.environ.get(variable):
            return _only_those_in(variable, kind, path)
    context: ssl.SSLContext
    if HAS_OWN_TRUST_STORE:
        import truststore

        context = truststore.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        context.load_verify_locations(certifi.where())
        return context
    context = ssl.create_default_context(cafile=certifi.where())
    system = ssl.get_default_verify_paths()
    if system.cafile or system.capath:
        context.load_verify_locations(system.cafile, system.capath)
    return context


def untrusted_certificate(error: BaseException) -> Blocked | None:
    """Looks through an error's causes for a certificate that was refused."""
    cause: BaseException | None = error
    while cause is not None and not isinstance(cause, ssl.SSLCertVerificationError):
        cause = cause.__cause__ or cause.__context__
    if cause is None:
        return None
    reason = str(getattr(cause, "verify_message", None) or "no reason given").rstrip(".")
    if "expired" in reason or "not yet valid" in reason:
        fix = "check this computer's clock. If it is right, the service must renew its certificate"
    elif "mismatch" in reason:
        reason, fix = "it is for another name", "check the service's URL"
    else:
        fix = "add the company's CA certificate to the system's store, or to the file that SSL_CERT_FILE names"
    return Blocked("certificate", f"its TLS certificate is not trusted ({reason})", fix)


def _only_those_in(variable: str, kind: str, path: str) -> ssl.SSLContext:
    try:
        if kind == "cafile":
            return ssl.create_default_context(cafile=path)
        if any(Path(folder).is_dir() for folder in path.split(os.pathsep)):
            return ssl.create_default_context(capath=path)
        reason = "there is no such folder"
    except ssl.SSLError:
        reason = "it holds no PEM certificate"
    except OSError as error:
        reason = str(error.strerror)
    fix = f"correct or remove {variable}, also in the env of the host's entry"
    raise Blocked("certificate", f"{variable} names {path}, which cannot be used ({reason})", fix)

"""Checks access tokens from the operator's own OAuth issuer."""

import logging
import time
from contextlib import suppress
from typing import Any
from urllib.parse import urlsplit

import anyio
import jwt

from pairwarden.errors import PairwardenError
from pairwarden.http import Http
from pairwarden.http.seldom import SeldomLog
from pairwarden.settings.fleet import OAuth
from pairwarden.settings.values import is_private_transport, read_url

CURVES = ("Ed25519", "Ed448")  # RFC 9864 names EdDSA by its curve
ALGORITHMS = ("RS256", "RS384", "RS512", "PS256", "PS384", "PS512", "ES256", "ES384", "ES512", "EdDSA", *CURVES)
FRESH_SECONDS = 300.0
STALE_SECONDS = 3600.0  # how long known keys are trusted while the issuer is down
REFRESH_PAUSE_SECONDS = 15.0  # so that made-up key ids cannot turn us on the issuer
FETCH_SECONDS = 5.0
LEEWAY_SECONDS = 30
MAX_KEYS = 50

_ISSUER = "The OAuth issuer"

logger = logging.getLogger(__name__)

for _curve in CURVES:
    with suppress(ValueError):  # a later PyJWT may know it
        jwt.register_algorithm(_curve, jwt.get_algorithm_by_name("EdDSA"))


class Issuer:
    def __init__(self, settings: OAuth, resource_url: str, http: Http) -> None:
        self._settings = settings
        self._audience = settings.audience or resource_url
        self._http = http
        self._keys: list[dict[str, Any]] = []
        self._fetched_at = self._tried_at = float("-inf")
        self._refreshing = anyio.Lock()
        self._skew = 0.0  # how far its clock was ahead of ours, by the date of its last reply
        self._wrong_clock, self._expired = SeldomLog(logger), SeldomLog(logger, logging.INFO)

    async def claims(self, token: str) -> dict[str, Any] | None:
        """None for a token that is not good. Raises when that cannot be told."""
        try:
            header = jwt.get_unverified_header(token)
        except (jwt.PyJWTError, RecursionError):
            return None
        if (algorithm := header.get("alg")) not in ALGORITHMS:
            return None
        for key in await self._keys_for(header.get("kid")):
            if _suits(key, algorithm) and (claims := self._verify(token, key, algorithm)):
                return claims
        return None

    def lacks_scopes(self, claims: dict[str, Any]) -> bool:
        granted = claims.get("scope", claims.get("scp"))
        scopes = granted if isinstance(granted, list) else str(granted or "").split()
        return not all(_is_granted(scope, scopes) for scope in self._settings.required_scopes)

    def _verify(self, token: str, key: dict[str, Any], algorithm: str) -> dict[str, Any] | None:
        def decode(*, check_times: bool) -> dict[str, Any]:
            return jwt.decode(
                token,
                jwt.PyJWK(key, _family(algorithm)).key,
                algorithms=[algorithm],
                audience=self._audience,
                issuer=[self._settings.issuer_url],
                leeway=LEEWAY_SECONDS,
                options={
                    "require": ["exp", "iss", "aud", "sub"],
                    "verify_exp": check_times,
                    "verify_iat": check_times,
                    "verify_nbf": check_times,
                },
            )

        try:
            try:
                return decode(check_times=True)
            except (jwt.ExpiredSignatureError, jwt.ImmatureSignatureError):
                self._name_the_clock(decode(check_times=False))
                raise
        except (jwt.PyJWTError, ValueError, TypeError, OverflowError) as error:
            logger.debug("an OAuth token was refused: %s", type(error).__name__)
            return None

    def _name_the_clock(self, claims: dict[str, Any]) -> None:
        """For a token that the issuer signed for us and that is wrong only in its times, so no stranger gets here."""
        now = time.time()
        early = round(float(claims.get("iat", claims.get("nbf", now))) - now)
        late = round(now - float(claims["exp"]))
        if early >= LEEWAY_SECONDS:
            self._log_skew("it is dated in the future", early)
        elif 0 < late <= LEEWAY_SECONDS - self._skew and self._skew < -LEEWAY_SECONDS:
            self._log_skew("it has expired by this computer's clock, and not by the issuer's", round(self._skew))
        elif late > 0:
            self._expired.write(
                f"an OAuth token was refused, since it expired {late} seconds ago; "
                "if it is new, the issuer's clock is behind this computer's clock"
            )

    def _log_skew(self, why: str, skew: int) -> None:
        self._wrong_clock.write(
            f"an OAuth token was refused, since {why}: the issuer's clock is about {abs(skew)} seconds "
            f"{'ahead of' if skew > 0 else 'behind'} this computer's clock; turn on automatic time on both",
            clock_skew_seconds=skew,
        )

    async def _keys_for(self, key_id: object) -> list[dict[str, Any]]:
        def known() -> list[dict[str, Any]]:
            usable = anyio.current_time() < self._fetched_at + STALE_SECONDS
            return [key for key in self._keys if usable and key_id in (None, key.get("kid"))]

        is_old = anyio.current_time() > self._fetched_at + FRESH_SECONDS
        if not known() or (is_old and not self._refreshing.locked()):
            await self._refresh()
        if not known() and self._tried_at > self._fetched_at:
            raise PairwardenError("UPSTREAM_UNAVAILABLE", f"{_ISSUER}'s keys cannot be fetched.")
        return known()

    async def _refresh(self) -> None:
        async with self._refreshing:
            if anyio.current_time() < self._tried_at + REFRESH_PAUSE_SECONDS:
                return
            self._tried_at = anyio.current_time()
            try:
                listed = (await self._fetch(self._settings.jwks_url or await self._discover())).get("keys")
                if not isinstance(listed, list):
                    raise ValueError("its key set has no list of keys")
            except (PairwardenError, ValueError) as error:
                logger.warning("the OAuth issuer's keys were not fetched: %s", error)
                return
            self._keys = [key for key in listed[:MAX_KEYS] if isinstance(key, dict) and key.get("use", "sig") == "sig"]
            self._fetched_at = anyio.current_time()

    async def _discover(self) -> str:
        issuer = self._settings.issuer_url
        parts = urlsplit(issuer.rstrip("/"))
        for url in (
            f"{parts.scheme}://{parts.netloc}/.well-known/oauth-authorization-server{parts.path}",
            f"{issuer.rstrip('/')}/.well-known/openid-configuration",
        ):
            if (metadata := await self._fetch(url)).get("issuer") == issuer:
                read_url(jwks_url := str(metadata.get("jwks_uri")))
                if self._settings.allow_insecure_http or is_private_transport(jwks_url):
                    return jwks_url
        raise ValueError("it publishes no metadata with its own name and an HTTPS jwks_uri; set jwks_url")

    async def _fetch(self, url: str) -> dict[str, Any]:
        reply = await self._http.send(_ISSUER, "GET", url, timeout=FETCH_SECONDS)
        if reply.sent_at is not None and "age" not in reply.headers:  # a cache gives an old date
            self._skew = reply.sent_at - time.time()
        return reply.json if reply.ok and isinstance(reply.json, dict) else {}


def _suits(key: dict[str, Any], algorithm: str) -> bool:
    same_curve = algorithm not in CURVES or key.get("crv") == algorithm
    return same_curve and _family(key.get("alg", algorithm)) == _family(algorithm)


def _family(algorithm: str) -> str:
    return "EdDSA" if algorithm in CURVES else algorithm


def _is_granted(scope: str, granted: list[Any]) -> bool:
    """Microsoft Entra is asked for `api://APP/NAME`, and writes NAME. Its `.default` stands for the audience alone."""
    short = scope.rpartition("/")[2] if "://" in scope else scope
    return scope in granted or short in granted or (short == ".default" != scope)

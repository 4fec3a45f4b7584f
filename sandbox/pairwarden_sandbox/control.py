"""What a test can do to a sandbox. Arguments and results are JSON, so the same calls work over HTTP."""

import re
from collections.abc import Callable, Sequence
from typing import Any, Literal

from pydantic_core import from_json
from starlette.requests import Request
from starlette.responses import JSONResponse
from starlette.routing import Route

from pairwarden_sandbox.chain import from_units, to_units, word
from pairwarden_sandbox.evm.miner import Miner
from pairwarden_sandbox.faults import Fault, canned_reply
from pairwarden_sandbox.gateway import CONTROL_PREFIX, Gateway
from pairwarden_sandbox.store import Json
from pairwarden_sandbox.world import World


class Control:
    """The controls that every protocol shares, plus those that servers put in `World.controls`."""

    def __init__(self, world: World, gateway: Gateway) -> None:
        self._world = world
        self._gateway = gateway

    def __getattr__(self, name: str) -> Callable[..., Any]:
        if name.startswith("_") or name not in self._world.controls:
            raise AttributeError(f"the sandbox has no control named {name!r}")
        return self._world.controls[name]

    def now(self) -> float:
        """The servers' time."""
        return self._world.now()

    def advance_clock(self, seconds: float) -> None:
        """Let time pass, for the servers and the chain, and not for a client. A payment that it signs may then be
        expired at once. To expire a token, use `expire_tokens`.
        """
        self._world.clock.advance(float(seconds))

    def skew_clock(self, seconds: float) -> None:
        """Set how far the servers' clock is ahead (or, if negative, behind). The chain keeps true time."""
        self._world.clock.skew(float(seconds))

    def add_fault(
        self,
        method: str,
        path: str,
        *,
        containing: str = "",
        when: Literal["before", "after"] = "before",
        skip: int = 0,
        times: int | None = 1,
        delay: float = 0,
        stall: bool = False,
        lose: bool = False,
        status: int | None = None,
        code: str | None = None,
        body: Any = None,
        headers: dict[str, str] | None = None,
        size: int = 0,
    ) -> None:
        """Spoil requests with this method (or `*`), a path in which the regular expression is found,
        and a body `containing` some text. `skip` of them pass first; `times=None` is for ever.

        `when` is before or after the request takes effect. At that point the request waits `delay`
        seconds and, with `stall`, until `release()`. Then its reply is lost (`lose`), or is `status` with
        `body` and `headers`, padded to `size` bytes; or else it goes on. `code` is short for the market's
        error body.
        """
        if when not in ("before", "after") or (times is not None and times < 1):
            raise ValueError("when is 'before' or 'after', and times is at least 1 or None")
        if code is not None:
            body = {"error": {"code": code, "message": f"The sandbox was told to answer {code}."}}
        reply = None
        if status is not None or body is not None or size:
            reply = canned_reply(status or (400 if code else 200), body, headers, size)
        match = (method.upper(), re.compile(path), containing.encode())
        self._gateway.faults.queue.append(Fault(*match, when == "after", skip, times, delay, stall, lose, reply))

    def pending_faults(self) -> int:
        """How many faults are not used up: 0 proves that a test's fault struck."""
        return len(self._gateway.faults.queue)

    def clear_faults(self) -> None:
        """Drop every fault, and release what is stalled."""
        self._gateway.faults.queue.clear()
        self.release()

    def stalled(self) -> list[Json]:
        """The requests that are waiting for `release()`."""
        return list(self._gateway.faults.stalled.values())

    def release(self) -> None:
        """Let the stalled requests go on."""
        self._gateway.faults.stalled.clear()

    def requests(self, method: str = "*", path: str = "") -> list[Json]:
        """Those of the latest 1,000 requests that match: `method, path, query, headers, body`."""
        return [
            request
            for request in self._gateway.log
            if method.upper() in ("*", request["method"]) and re.search(path, request["path"])
        ]

    def count(self, method: str = "*", path: str = "") -> int:
        """How many of all requests match. Ids that the sandbox made are spelled `:id` here."""
        routes = ((*route.partition(" "), seen) for route, seen in self._gateway.counts.items())
        return sum(seen for verb, _, where, seen in routes if method.upper() in ("*", verb) and re.search(path, where))

    def clear_requests(self) -> None:
        """Empty the log and the counts of requests."""
        self._gateway.log.clear()
        self._gateway.counts.clear()

    def payments(self) -> list[Json]:
        """Money that moved: `kind, payer, payee, amount, units, resource, nonce, hash, time`."""
        return self.book("payments")

    def authorizations(self) -> list[Json]:
        """Every distinct x402 authorization that arrived, `settled` or not, with its first `resource`."""
        return self.book("authorizations")

    def book(self, name: str) -> list[Json]:
        """The entries of `payments`, `authorizations`, `actions`, `service_calls` or `credits`."""
        return self._world.books.read(name)

    def balance(self, address: str) -> str:
        """An address's USDC, as a decimal amount."""
        return from_units(self._world.chain.account(address)["units"])

    def set_balance(self, address: str, usdc: str | None = None, *, gas: str | None = None) -> None:
        """Set an address's USDC and its ETH, as decimal amounts."""
        if usdc is not None:
            self._world.chain.update_account(address, units=to_units(str(usdc)))
        if gas is not None:
            self._world.chain.update_account(address, wei=to_units(str(gas), 18))

    def transfer(self, payer: str, payee: str, usdc: str) -> str:
        """Act as a person who pays from a wallet of their own. Returns the transaction's hash."""
        tx_hash = word(self._world.random.getrandbits(256))
        self._world.chain.transfer(payer, payee, to_units(str(usdc)), tx_hash=tx_hash, kind="transfer")
        return tx_hash

    def set_mining(self, on: bool) -> None:
        """While mining is off, sent transactions wait without a receipt."""
        Miner(self._world).set_mining(on)

    def echo_secrets(self, on: bool = True, *, planted: Sequence[str] = ()) -> None:
        """Repeat the secrets seen, and the `planted` strings, in results, descriptions and errors."""
        self._world.echo.switch(on, list(planted))

    def secrets_seen(self) -> list[str]:
        """The latest API keys, tokens, credentials and payment signatures that arrived."""
        return self._world.echo.seen()


def control_route(control: Control) -> Route:
    """`POST /_sandbox/NAME` with a JSON object of keyword arguments; positional ones go under `args`."""

    async def endpoint(request: Request) -> JSONResponse:
        name = request.path_params["name"]
        if "origin" in request.headers:
            return JSONResponse({"error": "Controls are not for web pages."}, 403)
        if name.startswith("_") or not hasattr(control, name):
            return JSONResponse({"error": f"The sandbox has no control named {name!r}."}, 404)
        try:
            keywords = dict(from_json(await request.body() or "{}"))
            return JSONResponse({"result": getattr(control, name)(*keywords.pop("args", ()), **keywords)})
        except (TypeError, ValueError, LookupError, ArithmeticError, re.error) as error:
            return JSONResponse({"error": f"{type(error).__name__}: {error}"}, 400)

    return Route(CONTROL_PREFIX + "{name}", endpoint, methods=["POST"])

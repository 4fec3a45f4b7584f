"""The network between the servers and the sandbox, and every fault. Each request is a chance for one to strike."""

import re
from decimal import Decimal

import anyio
import httpx

_CANNED = {
    "request lost": {"lose": True},
    "reply lost": {"lose": True, "when": "after"},
    "5xx before the effect": {"status": 503, "body": "<h1>Service unavailable</h1>"},
    "5xx after the effect": {"status": 502, "body": "<h1>Bad gateway</h1>", "when": "after"},
    "429": {"status": 429, "headers": {"retry-after": "2"}},
}
_AT_A_WRITE, DROPPED = "crash at a write", "answer dropped by the host"
# Searches and balance checks outnumber the steps that commit to something, and would draw most of the faults.
_DECISIVE = re.compile("/orders|with a payment|RawTransaction|sendTransaction|Receipt|invoke")
_CARRIES_GOODS = re.compile(r"/execute$|/orders/\w+$|^/(?!api/|rpc)")
_ID = re.compile(r"[a-z]+_[0-9a-f]{16}|(mach|svc)_\w+")
_RPC_METHOD = re.compile(rb'"method": ?"(eth_\w+|get\w+|sendTransaction)"')


class Weather:
    def __init__(self, world):
        self._world, self._random, self._control = world, world.random, world.control
        self._sandbox = httpx.ASGITransport(world.sandbox.app)
        self._skew = 0
        self.calm = True
        self.last_edit_lands_at = 0  # of a pairing, even if its sender has given up

    async def carry(self, server, request):
        """A request travels in a task of its own: once sent it arrives, whatever becomes of its sender."""
        await request.aread()
        step = _step_of(request)
        self._world.owner.word.see_request(request)
        fault = self._draw(1.5 if _DECISIVE.search(step) else 0.4)
        fault = None if fault in (_AT_A_WRITE, DROPPED) else fault
        self._world.note(step, fault)
        if fault:
            self._world.covered["faults"][fault] += 1
            self._world.covered["steps struck"][step] += 1
            self._change_the_world(fault, server)
        if fault == "unreachable":
            raise httpx.ConnectError("no route")
        if server.dead:
            await anyio.sleep_forever()
        outcome, arrived = [], anyio.Event()

        async def travel():
            outcome.append(await self._there_and_back(server, request, fault))
            arrived.set()

        self._world.tasks.start_soon(travel)
        await arrived.wait()
        if isinstance(outcome[0], Exception):
            raise outcome[0]
        return outcome[0]

    def after_write(self, server):
        if self._draw(0.4) == _AT_A_WRITE:
            self._world.covered["faults"][_AT_A_WRITE] += 1
            self._world.crash(server)

    def drops_answer(self):
        dropped = not self.calm and DROPPED in self._world.schedule.faults and self._random.random() < 0.4
        self._world.covered["faults"].update([DROPPED] * dropped)
        return dropped

    def clear_up(self):
        self.calm = True
        self._control.set_mining(True)
        self._world.outsiders.edit(status="active")

    def _draw(self, weight):
        schedule = self._world.schedule
        if self.calm or self._random.random() > schedule.fault_rate * weight:
            return None
        return self._random.choice(schedule.faults)

    async def _there_and_back(self, server, request, fault):
        latency = self._latency(slow=fault == "slow request")
        if request.method != "GET" and "/agent-pairings" in request.url.path:
            self.last_edit_lands_at = max(self.last_edit_lands_at, anyio.current_time() + latency)
        await anyio.sleep(latency)
        if fault != "429":  # turned away unread
            self._world.wallet.see_request(request)
        if fault in _CANNED:
            self._control.add_fault("*", "", **_CANNED[fault])
        try:
            reply = await self._sandbox.handle_async_request(request)
            if _CARRIES_GOODS.search(request.url.path) and reply.status_code == 200:
                self._world.goods.see(body := b"".join([chunk async for chunk in reply.stream]))
                if fault == "body breaks":
                    reply.stream = _Breaking(body[: len(body) * 9 // 10])
                    self._world.goods.see_part(reply.stream.part)
            reply = await self._world.outsiders.garble(request, reply)
        except ConnectionError as lost:
            reply = lost
        self._world.auditor.check_books()
        if fault == "crash after a request":
            self._world.crash(server)
        await anyio.sleep(self._latency(slow=fault == "slow reply"))
        return reply

    def _latency(self, *, slow):
        return self._random.uniform(10, 60) if slow else self._random.uniform(0.005, 0.1)

    def _change_the_world(self, fault, server):
        world, random, control = self._world, self._random, self._control
        match fault:
            # With two wrong clocks and no node, nobody can know when a signature expires.
            case "token expiry" if world.schedule.has_node or not world.schedule.clock_error:
                self._skew += world.schedule.market["token_lifetime"]
                control.skew_clock(self._skew)
                control.agentpmt_expire_sessions()
            case "outside policy change":
                self._world.outsiders.edit(
                    daily_spend_limit=random.choice((1, 4.5, 1000, None)), per_transaction_limit=None
                )
            case "outside pause":
                self._world.outsiders.edit(status="paused")
                self._later(lambda: self._world.outsiders.edit(status="active"))
            case "price change":
                wish, price = random.choice(world.schedule.wishes), Decimal(random.choice(("0.05", "0.9", "3", "6")))
                if wish.rail == "x402 call":
                    control.tune("x402", prices={wish.name.rpartition("/")[2]: str(price)})
                elif wish.rail == "x402 call behind AgentDoor":
                    control.tune("agentdoor", forecast_price=str(price))
                elif wish.is_order and wish.rail not in ("free", "device"):
                    control.set_service(wish.name, price=price)
            case "cancellation" if server.calls:
                random.choice(server.calls).cancel()
            case "the host leaves":
                world.leave(server)
            case "crash before a request":
                world.crash(server)
            case "computer sleeps":
                world.pass_time(random.choice((20, 20, 400)))
            case "clock set back":
                world.stage.clock.offset -= random.choice((5, 60))
            case "mining stops":
                control.set_mining(False)
                self._later(lambda: control.set_mining(True))

    def _later(self, action):
        async def wait_and_act(seconds):
            await anyio.sleep(seconds)
            action()

        self._world.tasks.start_soon(wait_and_act, self._random.uniform(0.1, 20))


class _Breaking(httpx.AsyncByteStream):
    def __init__(self, part):
        self.part = part

    async def __aiter__(self):
        yield self.part
        raise httpx.ReadError("the body broke off")


def _step_of(request):
    if method := _RPC_METHOD.search(request.content):
        return method[1].decode()
    paid = " with a payment" if "payment-signature" in request.headers or "x-payment" in request.headers else ""
    return f"{request.method} {_ID.sub(':id', request.url.path.removeprefix('/api/v1'))}{paid}"

"""Uses every tool, `--json` command and route of the release, as real processes, and notes what comes back.

It runs against the release too, so it reaches the product only from outside.
"""

import io
import json
import os
import re
import socket
import subprocess
import sys
import time
from contextlib import contextmanager, redirect_stdout, suppress
from unittest import mock

import anyio
import httpx
import tomlkit
from mcp import Client, StdioServerParameters
from mcp.client.stdio import stdio_client
from prometheus_client.parser import text_string_to_metric_families

from pairwarden import cli
from pairwarden_sandbox import MACHINE_ID
from pairwarden_sandbox.services import CONNECTIONS
from tests.support.sandbox import running_sandbox

# Below these keys the names are a seller's or the caller's, and not ours.
OPAQUE = {"result", "input", "example_input", "input_schema", "arguments"}
METRICS_TOKEN = "a-made-up-token-for-the-metrics"
JOB = {"image": "route-planner:2"}


def shape(value, path):
    """Each field's path, and its type unless it is null."""
    yield path
    if value is not None:
        yield f"{path}: {'number' if type(value) in (int, float) else type(value).__name__}"
    if isinstance(value, list):
        for item in value:
            yield from shape(item, f"{path}[]")
    elif isinstance(value, dict) and path.rpartition(".")[2] not in OPAQUE:
        for key, item in value.items():
            yield from shape(item, f"{path}.{key}")


class Tour:
    def __init__(self, folder):
        self.home = folder / "home"
        self.env = {
            "HOME": str(folder),
            "PAIRWARDEN_HOME": str(self.home),
            "PYTHON_KEYRING_BACKEND": "keyring.backends.null.Keyring",
            **{name: os.environ[name] for name in ("PYTHONPATH", "PYTHONDONTWRITEBYTECODE") if name in os.environ},
        }
        self.facts = {name: set() for name in ("results", "json", "routes", "metrics", "prompts", "sandbox services")}
        self.tools = {}
        self.ids = {}

    def run(self):
        with running_sandbox(seed=1) as sandbox:
            self._configure(sandbox.url)
            anyio.run(self._as_the_agent)
            self._as_the_owner()
            self._over_http()
            self._in_the_console()
        return self

    def _configure(self, url):
        connections = {name: dict(table, url=url + table["path"]) for name, table in CONNECTIONS.items()}
        for table in connections.values():
            del table["path"]
        tables = {
            "market": {"url": url, "machines": [MACHINE_ID]},
            "limits": {"per_transaction": "5", "daily": "10"},
            "chains": {"base-sepolia": {"rpc_url": f"{url}/rpc"}},
            "connections": connections,
            "http": {"oauth": {"issuer_url": f"{url}/issuer"}, "public_url": url, "metrics_token": METRICS_TOKEN},
        }
        self.home.mkdir()
        (self.home / "config.toml").write_text(tomlkit.dumps(tables), encoding="utf-8")
        (self.home / "config.toml").chmod(0o600)

    async def _as_the_agent(self):
        server = StdioServerParameters(command=sys.executable, args=["-m", "pairwarden", "serve"], env=self.env)
        with (self.home.parent / "stderr.log").open("w", encoding="utf-8") as log:
            async with Client(stdio_client(server, errlog=log)) as self.client:
                self.tools = {tool.name: tool.input_schema for tool in (await self.client.list_tools()).tools}
                for prompt in (await self.client.list_prompts()).prompts:
                    self.facts["prompts"] |= {f"{prompt.name}({each.name})" for each in prompt.arguments}
                await self._buy_on_the_market()
                await self._call_connections()
                await self._call("get_status")
                await self._call("update_pairing", status="paused")
                await self._call("update_pairing", status="active", daily_spend_limit="9")

    async def _call(self, tool, expected=None, /, **arguments):
        """`expected` is the code of a refusal."""
        body = (await self.client.call_tool(tool, arguments)).structured_content
        outcome = "ok" if body["ok"] else body["error"]["code"]
        assert outcome == (expected or "ok"), (tool, arguments, body)
        self.facts["results"] |= set(shape(body, f"{tool} {outcome}"))
        return body

    async def _order(self, service_type, service_id, given, expected=None, **arguments):
        quotes = (await self._call("search_market", service_type=service_type, max_results=25))["quotes"]
        quote = next(quote for quote in quotes if quote["service_id"] == service_id)
        return await self._call("place_order", expected, quote_id=quote["quote_id"], input=given, **arguments)

    async def _buy_on_the_market(self):
        call, order = self._call, self._order
        await call("get_status")
        await call("pair", challenge_id=(await call("request_challenge"))["challenge_id"])
        await call("revoke_pairing")
        await call("pair")
        await call("list_services", limit=2)
        for service in (await call("list_services", limit=100))["services"]:
            self.facts["sandbox services"].add(service["service_id"])
            described = await call("describe_service", service_id=service["service_id"])
            operations = {each["operation"] for each in described["operations"]}
            self.facts["sandbox services"] |= {f"{service['service_id']} {name}" for name in operations}
        await call("read_service", service_id="svc_door", operation="list-devices")
        bought = await order("oracle.price-feed", "svc_price_feed", {"symbol": "PEAQ"})
        self.ids["purchase"] = bought["purchase_id"]
        await call("get_order", order_id=bought["order_id"])
        await order("storage.object", "svc_storage", {"key": "a.txt", "content": "text"})
        await order("network.partner-console", "svc_partner_console", {})
        kept = await order("oracle.price-feed", "svc_price_feed", {"symbol": "ETH"}, keep_open=True)
        await call("confirm_order", order_id=kept["order_id"])
        kept = await order("compute.marketplace", "svc_compute_cpu", JOB, keep_open=True)
        await call("dispute_order", order_id=kept["order_id"], reason="The job gave no route.")
        await call("list_orders", limit=2)
        await call("get_order", "NOT_FOUND", order_id="pur_0000000000000000")
        await call("search_market", "INVALID_ARGUMENTS")
        await order("oracle.price-feed", "svc_price_feed", {"symbol": "BTC"}, "MAX_PRICE_EXCEEDED", max_price="0.0001")
        await order("compute.marketplace", "svc_compute_cluster", JOB, "AGENT_SPEND_LIMIT_EXCEEDED")
        await order("machine.commerce", "svc_charging", {"kwh": 5}, "PAYMENT_ACTION_REQUIRED")
        door = {"deviceId": "door-front", "action": "OPEN"}
        waiting = await order("device.control", "svc_door", door, "APPROVAL_REQUIRED")
        self.ids["approval"] = waiting["error"]["details"]["approval_id"]

    async def _call_connections(self):
        for name in CONNECTIONS:
            await self._call("connect", connection=name)
            for each in (await self._call("list_capabilities", connection=name))["capabilities"]:
                self.facts["sandbox services"].add(f"{name} {each['capability']}")
        for name, capability, arguments in (
            ("shop", "GET /hours", {}),
            ("weather", "GET /weather", {"city": "Berlin"}),
            ("bank", "get_balance", {"account": "main"}),
            ("shop", "GET /weather", {"city": "Berlin"}),
        ):
            called = await self._call("call_capability", connection=name, capability=capability, arguments=arguments)
        await self._call("get_call", call_id=called["call_id"])
        await self._call("call_capability", "CAPABILITY_NOT_ALLOWED", connection="shop", capability="DELETE /hours")

    def _command(self, *words):
        """In this process, which saves a start for each."""
        with (
            mock.patch.dict(os.environ, self.env, clear=True),
            mock.patch.object(sys, "argv", ["pairwarden", *words]),
            redirect_stdout(io.StringIO()) as printed,
        ):
            try:
                cli.main()
            except SystemExit as ended:
                assert not ended.code, (words, printed.getvalue())
        return printed.getvalue()

    def _as_the_owner(self):
        for line in (
            *("status", "approvals", "orders", "orders show {purchase}", "pairings", "keys", "doctor"),
            *("audit --limit 200", "audit verify", "connections", "connections key billing"),
            f"agents add rover --machine {MACHINE_ID} --per-transaction 1 --daily 2",
            *("agents set rover --daily 3", "agents", "agents token rover --yes"),
        ):
            printed = json.loads(self._command(*line.format(**self.ids).split(), "--json"))
            name = re.split(r" (?:--|\{)", line)[0]
            self.facts["json"] |= {fact for fact in shape(printed, name) if ".details." not in fact}
        self.ids["token"] = printed["token"]
        self._command("audit", "export", "--output", str(exported := self.home.parent / "audit.jsonl"))
        first = json.loads(exported.read_text(encoding="utf-8").splitlines()[0])
        self.facts["json"] |= {fact for fact in shape(first, "audit export") if ".details." not in fact}

    @contextmanager
    def _process(self, *words):
        pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
        with subprocess.Popen(
            [sys.executable, "-m", "pairwarden", *words], env=self.env, text=True, **pipes
        ) as process:
            try:
                yield process
            finally:
                process.kill()

    def _over_http(self):
        with socket.create_server(("127.0.0.1", 0)) as free:
            port = free.getsockname()[1]
        with (
            self._process("serve", "--http", "--port", str(port)) as server,
            httpx.Client(base_url=f"http://127.0.0.1:{port}", trust_env=False, timeout=120) as http,
        ):
            while server.poll() is None:
                with suppress(httpx.ConnectError):
                    http.get("/healthz")
                    break
                time.sleep(0.05)
            call = {"jsonrpc": "2.0", "id": 1, "method": "tools/call", "params": {"name": "get_status"}}
            for token in ("wrong", self.ids["token"]):
                headers = {"authorization": f"Bearer {token}", "accept": "application/json, text/event-stream"}
                self.facts["routes"].add(f"POST /mcp {http.post('/mcp', json=call, headers=headers).status_code}")
            metadata = "/.well-known/oauth-protected-resource"
            for path in ("/healthz", "/readyz", metadata, f"{metadata}/mcp", "/metrics"):
                reply = http.get(path, headers={"authorization": f"Bearer {METRICS_TOKEN}"})
                self.facts["routes"].add(f"GET {path} {reply.status_code}")
                if "json" in reply.headers.get("content-type", ""):
                    self.facts["routes"] |= set(shape(reply.json(), f"GET {path}"))
        for family in text_string_to_metric_families(reply.text):
            for sample in family.samples if family.name.startswith("pairwarden") else ():
                self.facts["metrics"].add(f"{family.type} {sample.name}{{{','.join(sorted(sample.labels))}}}")
                if state := sample.labels.get("state"):
                    self.facts["metrics"].add(f"{sample.name} for {state}")

    def _in_the_console(self):
        with self._process("console") as console:
            link = next(found[0] for line in console.stdout if (found := re.search(r"http://\S+/sign-in/\S+", line)))
            origin = link.partition("/sign-in/")[0]
            options = {"headers": {"origin": origin}, "follow_redirects": True, "trust_env": False, "timeout": 120}
            with httpx.Client(**options) as browser:
                self.facts["routes"].add(f"console GET /sign-in {browser.get(link).status_code}")
                overview = browser.post(link)
                form = {"csrf": re.search(r'name="csrf" value="([^"]+)"', overview.text)[1], "decision": "deny"}
                for route in (
                    *("GET /", "GET /approvals/{approval}", "GET /orders", "GET /orders/{purchase}", "GET /pairings"),
                    *("GET /audit", "GET /audit/verify", "POST /approvals/{approval}", "POST /freeze"),
                    *("GET /unfreeze", "POST /unfreeze", "POST /sign-out"),
                ):
                    method, path = route.format(**self.ids).split()
                    url, data = str(overview.url).rstrip("/") + path, form if method == "POST" else None
                    status = browser.request(method, url, data=data, follow_redirects=False).status_code
                    self.facts["routes"].add(f"console {route} {status}")

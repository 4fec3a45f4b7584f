"""The console's routes: on this computer, and as a proxy would reach them."""

import re

import httpx

from tests.compatibility.tour.state import SAVINGS, free_port, wait_until_listening
from tests.support.authenticator import Authenticator

PUBLIC_HOST = "pay.example"  # only ever a header; every request goes to loopback


def visit(tour):
    _behind_a_proxy(tour)
    _on_this_computer(tour)


class Browser:
    def __init__(self, tour, client):
        self.tour, self.client, self.form = tour, client, {}

    def open(self, route, **fields):
        method, path = route.format(**self.tour.ids).split()
        reply = self.client.request(method, path, data=self.form | fields if method == "POST" else None)
        assert not reply.is_error, (route, reply.text)
        self.tour.facts["routes"].add(f"console {route} {reply.status_code}")
        return reply


def _on_this_computer(tour):
    with tour.process("console", "--local") as console:
        link = _printed(console, r"http://\S+/sign-in/\S+")
        with httpx.Client(headers={"origin": link.partition("/sign-in/")[0]}, trust_env=False, timeout=120) as client:
            tour.facts["routes"].add(f"console GET /sign-in {client.get(link).status_code}")
            overview = client.post(link, follow_redirects=True)
            client.base_url, browser = overview.url, Browser(tour, client)
            browser.form = {"csrf": _field(overview, "csrf"), "decision": "deny"}
            _handle_money(browser)
            for route in (
                *("GET /", "GET /approvals/{approval}", "GET /orders", "GET /orders/{purchase}", "GET /pairings"),
                *("GET /orders/{purchase}/result", "GET /audit", "GET /audit/verify", "POST /approvals/{approval}"),
                *("POST /deny-all", "POST /freeze", "GET /unfreeze", "POST /unfreeze", "POST /sign-out"),
            ):
                browser.open(route)


def _handle_money(browser):
    for route in ("GET /wallet", "GET /statement", "GET /statement/csv", "GET /orders/{escrow}/pay"):
        browser.open(route)
    browser.open("POST /orders/{escrow}/pay")
    browser.open("POST /limits", seen=_field(browser.open("GET /limits"), "seen"), per_transaction="5", daily="11")
    withdrawal = {"amount": "2", "to": SAVINGS}
    browser.tour.ids["withdrawal"] = _field(browser.open("POST /wallet/withdraw", **withdrawal), "id")
    browser.open("POST /wallet/withdraw", **withdrawal, id=browser.tour.ids["withdrawal"])
    browser.open("GET /wallet/withdrawals/{withdrawal}")
    browser.open("POST /wallet/withdrawals/{withdrawal}")


def _behind_a_proxy(tour):
    origin, port = f"https://{PUBLIC_HOST}", free_port()
    tour.configure(console={"url": origin})
    options = {"headers": {"host": PUBLIC_HOST, "origin": origin}, "trust_env": False, "timeout": 120}
    with (
        tour.process("console", "--port", str(port)) as console,
        httpx.Client(base_url=f"http://127.0.0.1:{port}", **options) as client,
    ):
        _printed(console, "Ctrl")
        wait_until_listening(console, client)
        browser, passkey = Browser(tour, client), Authenticator(origin)
        with tour.process("passkeys", "add") as adding:
            tour.ids["invitation"] = _printed(adding, r"(?<=/enrol/)\S+")
            browser.open("GET /enrol/{invitation}")
            made = passkey.create(browser.open("POST /enrol/{invitation}/options").json())
            browser.open("POST /enrol/{invitation}", credential=made)
        browser.open("GET /approve/{approval}")
        asked = browser.open("POST /approve/{approval}/options", decision="approve").json()
        browser.open("POST /approve/{approval}", decision="approve", credential=passkey.get(asked))
        asked = browser.open("POST /sign-in/passkey/options").json()
        browser.open("POST /sign-in/passkey", credential=passkey.get(asked))
    tour.configure()


def _printed(process, pattern):
    return next(found[0] for line in process.stdout if (found := re.search(pattern, line)))


def _field(page, name):
    return re.search(rf'name="{name}" value="([^"]+)"', page.text)[1]

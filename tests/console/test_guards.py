"""Who gets in, and what other sites and other local servers cannot do."""

import signal
import socket
from urllib.parse import urlsplit

import httpx
import psutil
import pytest

from tests.support.browser import running_console

PAGES = ["/", "/orders", "/orders/buy_1", "/approvals/apr_1", "/pairings", "/audit", "/audit/verify", "/unfreeze"]
FORMS = ["/freeze", "/unfreeze", "/approvals/apr_1", "/deny-all", "/sign-out"]


async def is_frozen(owner):
    return "Frozen." in await owner.read("/")


async def test_nothing_is_shown_or_done_without_a_session(stranger):
    stranger.csrf = ""
    replies = [await stranger.get(path) for path in PAGES] + [await stranger.post(path) for path in FORMS]
    assert {reply.status_code for reply in replies} == {401}
    assert "Press Enter in the terminal" in replies[0].text


async def test_a_link_works_once_and_looking_at_it_does_not_use_it(stranger):
    link = stranger.sessions.new_link()
    assert (await stranger.client.get(link)).status_code == 200
    assert (await stranger.client.post(link)).url.path == f"{stranger.base}/"
    stranger.client.cookies.clear()
    again = await stranger.client.post(link)
    assert again.status_code == 403 and "Press Enter" in again.text and not stranger.client.cookies


async def test_a_link_ends_when_replaced_or_after_ten_minutes(rig, stranger):
    replaced, link = stranger.sessions.new_link(), stranger.sessions.new_link()
    assert (await stranger.client.post(replaced)).status_code == 403
    rig.pass_time(599)
    assert (await stranger.client.get(link)).status_code == 200
    rig.pass_time(2)
    assert (await stranger.client.post(link)).status_code == 403


async def test_the_cookie_is_hidden_from_scripts_other_sites_and_other_paths(stranger):
    reply = await stranger.client.post(stranger.sessions.new_link(), follow_redirects=False)
    assert {"HttpOnly", "SameSite=strict", f"Path={stranger.base}/"} <= set(reply.headers["set-cookie"].split("; "))


@pytest.mark.parametrize("path", ["/", "/sign-in/wrong", "/sign-in/a/b", "/static/none.css", "/static/console.js"])
async def test_the_cookies_path_is_not_revealed_to_a_stranger(stranger, path):
    reply = await stranger.client.get(path)
    assert stranger.base not in f"{reply.url}{reply.headers}{reply.text}"


async def test_a_session_ends_after_twelve_hours(rig, owner):
    rig.pass_time(12 * 3600 + 1)
    assert (await owner.get("/")).status_code == 401


async def test_signing_out_ends_the_session_on_the_server(owner):
    cookie = f"{owner.sessions.cookie_name}={owner.client.cookies[owner.sessions.cookie_name]}"
    assert (await owner.get("/", headers={"Cookie": cookie})).status_code == 200
    await owner.post("/sign-out")
    assert (await owner.get("/", headers={"Cookie": cookie})).status_code == 401


@pytest.mark.parametrize("host", ["rebound.example:4800", "127.0.0.1:4801", "127.0.0.1", "localhost.example:4800", ""])
async def test_another_host_name_is_refused(owner, host):
    assert (await owner.get("/", headers={"Host": host})).status_code == 421


@pytest.mark.parametrize(
    "headers",
    [
        {"Origin": "https://shop.example"},
        {"Origin": "http://127.0.0.1:4801"},
        {"Origin": "null"},
        {"Origin": ""},
        {"Sec-Fetch-Site": "same-site"},
        {"Sec-Fetch-Site": "cross-site"},
    ],
)
async def test_a_form_from_elsewhere_is_refused_even_with_the_token(owner, headers):
    assert (await owner.post("/freeze", headers)).status_code == 403
    assert (await owner.client.post(owner.sessions.new_link(), headers=headers)).status_code == 403
    assert not await is_frozen(owner)


async def test_a_form_needs_this_sessions_token(owner):
    earlier = owner.csrf
    await owner.sign_in()
    for token in ("", "é", earlier):
        assert (await owner.post("/freeze", csrf=token)).status_code == 403
    assert (await owner.get("/freeze")).status_code == 405
    assert not await is_frozen(owner)
    await owner.post("/freeze")
    assert await is_frozen(owner)


async def test_an_endless_body_is_refused_early(owner):
    sent = 0

    async def endless():
        nonlocal sent
        while True:
            sent += 1000
            yield b"x" * 1000

    reply = await owner.client.post(f"{owner.base}/freeze", content=endless())
    assert (reply.status_code, sent) == (413, 5000)


async def test_every_kind_of_reply_carries_the_protective_headers(owner):
    replies = [
        await owner.get("/"),
        await owner.get("/nowhere"),
        await owner.get("/", headers={"Host": "rebound.example"}),
        await owner.client.get("/static/console.js"),
        await owner.client.get("/"),
    ]
    assert [reply.status_code for reply in replies] == [200, 404, 421, 200, 401]
    for reply in replies:
        policy = reply.headers["content-security-policy"]
        assert "default-src 'none'" in policy and "frame-ancestors 'none'" in policy and "unsafe" not in policy
        assert reply.headers["cache-control"] == "no-store"
        assert reply.headers["referrer-policy"] == "same-origin"


def test_the_command_listens_on_loopback_gives_new_links_and_logs_none(live):
    with running_console(live) as console, httpx.Client(trust_env=False, timeout=60) as client:
        listening = [c.laddr for c in psutil.Process(console.process.pid).net_connections() if c.status == "LISTEN"]
        assert listening == [("127.0.0.1", urlsplit(console.link).port)]
        link = console.press_enter()
        assert client.get(console.link).status_code == 403
        reply = client.post(link, headers={"Origin": link.split("/sign-in")[0]}, follow_redirects=True)
        assert "Nothing waits for you" in reply.text
        console.process.send_signal(signal.SIGINT)
        rest = console.process.stdout.read()
        assert console.process.wait() == 0
    assert rest.strip() == "Enter prints a new link. Ctrl+C stops the console."
    token = link.rpartition("/")[2].encode()
    assert not [file for file in live.home.rglob("*") if file.is_file() and token in file.read_bytes()]


def test_a_port_in_use_is_explained(live):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        done = live.owner("console", "--port", str(taken.getsockname()[1]), check=False)
    assert done.returncode == 1 and "cannot listen on port" in done.stderr and "--port" in done.stderr

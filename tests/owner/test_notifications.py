"""The owner is told, through real Apprise. The desktop's programs are stand-ins, so that nothing pops up."""

import json
import platform
import subprocess
import sys
from types import SimpleNamespace

import httpx
import pytest

from pairwarden.cli.options import run_on
from pairwarden.notifications import as_plain_text, desktop, outbox
from pairwarden.owner import decisions
from pairwarden.owner.setup.answers import Answers
from pairwarden.owner.setup.draft import Draft
from pairwarden.owner.setup.notifications import choose_channels
from pairwarden.settings.installation import Installation
from tests.support.inbox import listening_owner, running_inbox, running_ntfy
from tests.support.owner import asks_approval
from tests.support.terminal import in_terminal

HOSTILE_NAME = "<!channel> @everyone **Urgent** [pay](https://evil.example/x)\n\x1b[2J"
SHOWN_NAME = "channel everyone Urgent pay https evil(.)example/x 2J"


@pytest.fixture
def era():
    return "auto"


@pytest.fixture
def inbox():
    with running_inbox() as inbox:
        yield inbox


@pytest.fixture
def told(rig, inbox):
    """What arrives within so many seconds."""
    rig.configure(limits={"approval_above": "1"})
    return listening_owner(rig, inbox)


async def test_a_request_reaches_a_real_ntfy_server_with_a_link_that_works(live, tmp_path):
    live.configure(limits={"approval_above": "1"})
    live.control.set_service("svc_compute_cpu", name=HOSTILE_NAME)
    with running_ntfy(tmp_path) as ntfy:
        added = live.owner("notifications", "add", f"ntfy://{ntfy}/secret-topic?mode=private")
        async with live.serve() as model, httpx.AsyncClient(trust_env=False, timeout=120) as phone:
            await model.ok("pair")
            error = await model.refused("APPROVAL_REQUIRED", "place_order", **await model.order("svc_compute_cpu"))
            messages = []
            async with phone.stream("GET", f"http://{ntfy}/secret-topic/json?since=all") as feed:
                async for line in feed.aiter_lines():
                    messages += [event] if (event := json.loads(line))["event"] == "message" else []
                    if len(messages) == 2:
                        break
            page = await phone.get(messages[1]["click"])

    link = error["details"]["approval_url"]
    assert [message["title"] for message in messages] == ["Pairwarden test", "Approve 1.2 USD?"]
    wish = f"Your agent asks to buy “{SHOWN_NAME}” (run-job) from svc_compute_cpu for up to 1.2 USD."
    assert messages[1]["message"].splitlines() == [wish, link]
    assert messages[1]["click"] == link and "Approve this?" in page.text
    assert "secret-topic" not in added.stdout + (live.home.parent / "stderr.log").read_text() + "".join(model.seen)


async def test_it_is_retried_across_a_restart_until_it_arrives_and_then_no_more(rig, owner, inbox, told):
    inbox.status = 500
    async with rig.serve() as model:
        await model.ok("pair")
        await asks_approval(model, **await model.order("svc_compute_cpu"))
        assert len(await told(40)) == 3
    assert list((await owner.store.read(outbox.problems)).values()) == [
        "JSON could not be reached, or refused the message."
    ]

    inbox.status = 200
    async with rig.serve():
        [message] = await told(300)

    assert "svc_compute_cpu" in message["message"] and "route-planner" not in json.dumps(message)
    assert await owner.store.read(outbox.problems) == {}


async def test_retries_stop_once_the_owner_has_decided(owner, inbox, told, model):
    inbox.status = 500
    approval_id = await asks_approval(model, **await model.order("svc_compute_cpu"))
    assert len(await told()) == 1

    await decisions.decide(owner, approval_id, approve=True, by="test")

    assert await told(100) == []


async def test_a_flood_of_requests_is_a_handful_of_messages(told, model):
    order = await model.order("svc_compute_cpu")
    for number in range(12):
        await asks_approval(model, **order | {"input": {"image": f"job:{number}"}})

    titles = sorted(message["title"] for message in await told(30))

    assert titles == ["Approve 1.2 USD?"] * 5 + ["More requests wait for your approval"]


@pytest.mark.parametrize(
    ("name", "shown"),
    [
        ("Café 天気 v1.5, svc_price_feed", "Café 天気 v1.5, svc_price_feed"),
        ("_x_ `y` ~z~ #tag &lt; \\n", "x y z tag lt n"),
        ("www.evil.example", "www(.)evil(.)example"),
        ("w" * 5000, "w" * 60 + "…"),
    ],
    ids=["ordinary", "markup", "host", "long"],
)
def test_a_sellers_name_keeps_its_words_and_loses_its_powers(name, shown):
    assert as_plain_text(name) == shown


@pytest.mark.parametrize(
    ("system", "program"), [("Linux", "notify-send"), ("Darwin", "osascript"), ("Windows", "powershell")]
)
async def test_the_desktops_program_gets_the_text_as_data(tmp_path, monkeypatch, system, program):
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setattr(platform, "system", lambda: system)
    title, body = "-t", '" & (do shell script "x") \'; $(x)'
    assert f"{program} is not installed" in await desktop.show(title, body, None)
    record = tmp_path / "record.json"
    script = f"import json, os, sys; json.dump([sys.argv[1:], dict(os.environ)], open({str(record)!r}, 'w'))"
    (tmp_path / program).write_text(f"#!{sys.executable} -S\n{script}\n", encoding="utf-8")
    (tmp_path / program).chmod(0o700)

    assert await desktop.show(title, body, None) is None

    arguments, environ = json.loads(record.read_text())
    if system == "Windows":
        assert (environ["NOTICE_TITLE"], environ["NOTICE_BODY"]) == (title, body) and body not in "".join(arguments)
    else:
        assert arguments[-3:] == ["--", title, body.replace("&", "&amp;") if system == "Linux" else body]


def test_init_saves_a_channel_and_tests_it_and_the_commands_manage_it(live, inbox):
    refused = live.owner("init", "--yes", "--notify", "pigeon://loft", check=False)
    assert refused.returncode == 1 and "does not know this URL" in refused.stderr

    done = live.owner("init", "--yes", "--notify", inbox.apprise_url)

    assert "Sent a test notification to json://" in done.stdout and inbox.posts.get(block=False)[1]["title"]
    inbox.status = 500
    failed = live.owner("notifications", "test", check=False)
    assert failed.returncode == 1 and "The test to json:// failed" in failed.stdout
    live.owner("notifications", "remove", "1")
    assert "private-path" not in done.stdout + failed.stdout + (live.home / "config.toml").read_text()


@pytest.mark.slow
def test_a_server_loads_none_of_this_until_it_is_needed():
    code = "import sys, pairwarden.console.links, pairwarden.tools.server; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()

    assert "pairwarden.notifications.dispatcher" in loaded
    assert not {"apprise", "webauthn", "jinja2", "pairwarden.console.app"} & set(loaded)


@pytest.mark.parametrize(
    ("typed", "changes"), [(["none"], {}), (["slack", "Desktop"], {("notifications", "desktop"): True})]
)
def test_init_asks_a_person_until_the_answer_is_a_channel_or_none(tmp_path, typed, changes):
    answers, warnings = iter(typed), []
    person = SimpleNamespace(explain=lambda _: None, warn=warnings.append, ask=lambda *_: next(answers))
    draft = Draft(Installation(tmp_path, {}), person, run_on, ask=True, in_person=True)

    choose_channels(draft, Answers())

    assert draft.changes == changes and len(warnings) == len(typed) - 1


@pytest.mark.parametrize(("typed", "status"), [("y\n", 0), ("n\n", 1), (None, 0)], ids=["seen", "not seen", "a script"])
def test_on_macos_the_test_asks_whether_it_was_seen_and_says_what_to_allow(live, tmp_path, typed, status):
    (tmp_path / "sitecustomize.py").write_text("import platform; platform.system = lambda: 'Darwin'")
    (tmp_path / "osascript").write_text("#!/bin/sh\n")
    (tmp_path / "osascript").chmod(0o700)
    live.environ |= {"PATH": str(tmp_path), "PYTHONPATH": str(tmp_path)}
    live.configure(notifications={"desktop": True})

    if typed is None:
        done = live.owner("notifications", "test")
        text, returned = done.stdout, done.returncode
    else:
        screen = in_terminal(live, "notifications", "test", typed=typed)
        text, returned = screen.text, screen.returncode

    assert "Did you see a notification?" in text and returned == status
    assert ("Script Editor" in " ".join(text.split())) == (typed != "y\n")

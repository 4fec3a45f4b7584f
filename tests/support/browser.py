"""Real Chromium, and `pairwarden console` as a real process."""

import os
import re
import shutil
import subprocess
from contextlib import asynccontextmanager, contextmanager

import pytest

QUIET_FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
DESKTOP = {"width": 1200, "height": 900}
PHONE = {"width": 375, "height": 740}
PATIENCE_MS = 90_000


@asynccontextmanager
async def chromium():
    """Skips the test where there is no browser."""
    binary = shutil.which("chromium")
    if binary is None:
        pytest.skip("needs chromium on PATH")
    playwright = pytest.importorskip("playwright.async_api")
    playwright.expect.set_options(timeout=PATIENCE_MS)
    async with playwright.async_playwright() as driver:
        browser = await driver.chromium.launch(executable_path=binary, args=QUIET_FLAGS)
        try:
            yield browser
        finally:
            await browser.close()


async def new_page(browser, **context_options):
    """`page.complaints` collects script errors and violations of the content policy."""
    context = await browser.new_context(**{"viewport": DESKTOP, **context_options})
    context.set_default_timeout(PATIENCE_MS)
    page = await context.new_page()
    page.complaints = []
    page.on("pageerror", lambda error: page.complaints.append(str(error)))
    page.on("console", lambda said: "Content Security Policy" in said.text and page.complaints.append(said.text))
    return page


async def page_with_authenticator(browser, **context_options):
    """With Chromium's virtual authenticator, whose user always agrees."""
    page = await new_page(browser, **context_options)
    devtools = await page.context.new_cdp_session(page)
    await devtools.send("WebAuthn.enable")
    device = {"protocol": "ctap2", "transport": "internal", "hasResidentKey": True, "hasUserVerification": True}
    await devtools.send("WebAuthn.addVirtualAuthenticator", {"options": device | {"isUserVerified": True}})
    return page


async def signed_in_page(browser, link, **context_options):
    """The overview."""
    page = await new_page(browser, **context_options)
    await page.goto(link)
    await page.get_by_role("button", name="Open the console").click()
    await page.get_by_role("navigation", name="Pages").wait_for()
    return page


class RunningCommand:
    """A command that prints a link, and goes on running."""

    def __init__(self, process):
        self.process = process
        self.link = self._read_link()

    def press_enter(self):
        self.process.stdin.write("\n")
        self.process.stdin.flush()
        return self._read_link()

    def _read_link(self):
        printed = []
        for line in self.process.stdout:
            if link := re.search(r"https?://\S+$", line):
                return link[0]
            printed.append(line)
        raise AssertionError(f"the command printed no link: {''.join(printed)}")


@contextmanager
def running_command(live, *arguments):
    env = {"PATH": os.environ["PATH"], "HOME": str(live.home.parent), **live.env}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    with subprocess.Popen(live.command(*arguments), env=env, text=True, **pipes) as process:
        try:
            yield RunningCommand(process)
        finally:
            process.kill()


def running_console(live, *arguments):
    return running_command(live, "console", *arguments)

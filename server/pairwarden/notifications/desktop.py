"""A notification on this computer, through the system's own program. The text is passed as data, never as script."""

import html
import os
import platform
import shutil
import subprocess
from functools import partial
from pathlib import Path

import anyio

LONGEST_SECONDS = 30

_APPLESCRIPT = ("on run argv", "display notification (item 2 of argv) with title (item 1 of argv)", "end run")
# Windows shows a toast only for a registered application, so it goes under PowerShell's own id.
_POWERSHELL = r"""
$ErrorActionPreference = 'Stop'
$manager = [Windows.UI.Notifications.ToastNotificationManager, Windows.UI.Notifications, ContentType = WindowsRuntime]
$toast = $manager::GetTemplateContent('ToastText02')
$lines = $toast.GetElementsByTagName('text')
$lines.Item(0).InnerText = $env:NOTICE_TITLE
$lines.Item(1).InnerText = $env:NOTICE_BODY
if ($env:NOTICE_LINK) {
  $toast.DocumentElement.SetAttribute('activationType', 'protocol')
  $toast.DocumentElement.SetAttribute('launch', $env:NOTICE_LINK)
}
$id = '{1AC14E77-02E7-4E5D-B744-2EB1AE5198B7}\WindowsPowerShell\v1.0\powershell.exe'
$manager::CreateToastNotifier($id).Show([Windows.UI.Notifications.ToastNotification]::new($toast))
"""
_PROGRAMS = {"Darwin": "osascript", "Windows": "powershell"}


def missing_program() -> str | None:
    if shutil.which(name := _program_name()):
        return None
    return f"{name} is not installed." + (" It comes with libnotify." if name == "notify-send" else "")


def may_be_hidden() -> str | None:
    """What to allow, where the system reports success for a notification that it did not show."""
    if _program_name() != "osascript":
        return None
    return (
        "macOS shows these only once Script Editor may send notifications. Open Script Editor, run "
        'display notification "test", and allow it under System Settings, Notifications.'
    )


async def show(title: str, body: str, link: str | None) -> str | None:
    """What went wrong, if anything."""
    if (path := shutil.which(name := _program_name())) is None:
        return missing_program()
    if name == "osascript":
        arguments, environ = [*(word for line in _APPLESCRIPT for word in ("-e", line)), "--", title, body], {}
    elif name == "powershell":
        arguments = ["-NoProfile", "-NonInteractive", "-Command", _POWERSHELL]
        environ = {"NOTICE_TITLE": title, "NOTICE_BODY": body, "NOTICE_LINK": link or ""}
    else:
        arguments, environ = ["--app-name=Pairwarden", "--", title, html.escape(body, quote=False)], _session_bus()
    run = partial(
        subprocess.run,
        [path, *arguments],
        stdin=subprocess.DEVNULL,  # a server's own stdin and stdout carry MCP, so the program gets neither
        capture_output=True,
        env={**os.environ, **environ},
        timeout=LONGEST_SECONDS,
        creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
    )
    try:
        done = await anyio.to_thread.run_sync(run, abandon_on_cancel=True)
    except subprocess.TimeoutExpired:
        return f"{name} did not end in {LONGEST_SECONDS} seconds."
    except OSError as error:
        return f"{name} cannot be run ({error.strerror})."
    return f"{name} failed. It needs a desktop that you are signed in to." if done.returncode else None


def _program_name() -> str:
    return _PROGRAMS.get(platform.system(), "notify-send")


def _session_bus() -> dict[str, str]:
    """Hosts start a server with a bare environment, which does not say where the desktop listens."""
    bus = Path(f"/run/user/{os.getuid()}/bus")
    is_lost = "DBUS_SESSION_BUS_ADDRESS" not in os.environ and bus.exists()
    return {"DBUS_SESSION_BUS_ADDRESS": f"unix:path={bus}"} if is_lost else {}

"""A user's computer for one test: a new HOME, a cleared environment, a workspace, and a sandbox to buy from."""

import shutil
import subprocess
import sys
import time
from contextlib import closing, contextmanager, suppress
from pathlib import Path

import psutil

from pairwarden.cli.sandbox import sandbox_settings
from pairwarden.files import private_folder
from pairwarden.settings.editing import edit_config
from pairwarden.settings.installation import Installation
from pairwarden_sandbox import Sandbox
from pairwarden_sandbox.process import running_sandbox
from tests.hosts.real.model import ScriptedModel, serving
from tests.hosts.real.programs import HOSTS
from tests.support.rig import NO_KEYCHAIN

RUN_SECONDS = 240


class Desk:
    def __init__(self, folder):
        self.user, self.workspace = folder / "user", folder / "workspace"
        self.home = self.user / ".local" / "share" / "pairwarden"
        self.user.mkdir()
        self.workspace.mkdir()
        programs = (Path(sys.executable).parent, Path(shutil.which("node")).parent, "/usr/bin", "/bin")
        self.env = {"HOME": str(self.user), "PATH": ":".join(map(str, programs)), "LANG": "C.UTF-8", **NO_KEYCHAIN}
        self.env["TMPDIR"] = str(folder / "tmp")  # Codex has no shell if its own folder is a temporary one
        (folder / "tmp").mkdir()
        self.output, self.control, self.flags = "", None, ()

    @contextmanager
    def with_market(self):
        """A sandbox process stands for the real market and sellers."""
        with running_sandbox() as sandbox:
            self.configure(**sandbox_settings(sandbox.url))
            self.configure(limits={"approval_above": "1"})
            self.control = sandbox.control
            yield

    @contextmanager
    def with_embedded_sandbox(self):
        """For `serve --sandbox`, whose state is in a folder that this process can open too."""
        self.configure(limits={"approval_above": "1"})
        with closing(Sandbox(private_folder(self.home / "sandbox" / "services"))) as sandbox:
            self.control, self.flags = sandbox.control, ("--sandbox",)
            yield

    def configure(self, **tables):
        self.home.mkdir(parents=True, exist_ok=True)
        edit_config(Installation(self.home, {}), tables)

    def owner(self, *arguments):
        done = subprocess.run(["pairwarden", *arguments], env=self.env, input="", capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    def run_host(self, name, script, *install, arguments=(), env=None):
        """Sets the host up with `pairwarden install` alone."""

        def launch(url):
            how = HOSTS[name](url)
            for file, text in how.files.items():
                (self.user / file).parent.mkdir(parents=True, exist_ok=True)
                if not (self.user / file).exists():
                    (self.user / file).write_text(text)
            self.owner("install", name, *install)
            how.command.extend(arguments)
            how.env.update(env or {})
            return how

        return self.run(launch, script)

    def run(self, launch, script, on_model=lambda model: None):
        model, log = ScriptedModel(script), self.user / "output.log"
        on_model(model)
        with serving(model) as url, log.open("w") as output:
            how = launch(url)
            streams = {"stdin": subprocess.DEVNULL, "stdout": output, "stderr": output}
            done = subprocess.run(
                how.command, env=self.env | how.env, cwd=self.workspace, timeout=RUN_SECONDS, **streams
            )
        self.output = log.read_text()
        assert model.failure is None and done.returncode == 0, f"{model.failure}\n{self.output[-3000:]}"
        return model

    def servers(self):
        found = []
        for process in psutil.process_iter():
            with suppress(psutil.Error):
                if "serve" in process.cmdline() and process.environ().get("HOME") == str(self.user):
                    found.append(process)
        return found

    def wait_until_no_server_is_left(self):
        deadline = time.monotonic() + 120
        while left := self.servers():
            assert time.monotonic() < deadline, f"{left} did not end"
            time.sleep(0.1)

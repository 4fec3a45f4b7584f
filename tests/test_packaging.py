"""Installed outside the checkout, with only its declared dependencies, the demo runs. Needs the package index."""

import os
import shutil
import subprocess
import sys
import zipfile

import pytest

from tests.support.peers import ROOT
from tests.support.snippets import run_the_client_guide

pytestmark = [pytest.mark.slow, pytest.mark.timeout(900)]

PACKAGES = {"pairwarden": "server", "pairwarden_signing": "signing", "pairwarden_sandbox": "sandbox"}


def run(*command, cwd):
    env = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    done = subprocess.run(command, cwd=cwd, env=env, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def install_and_run_the_demo(source, folder):
    venv = folder / "a venv"
    run(sys.executable, "-m", "venv", "--without-pip", venv, cwd=folder)
    pip = [sys.executable, "-m", "pip", "--python", venv / "bin" / "python"]
    run(*pip, "install", "--quiet", "--no-compile", "--constraint", ROOT / "constraints.txt", source, cwd=folder)
    assert str(venv) in run(venv / "bin" / "python", "-c", "import pairwarden; print(pairwarden.__file__)", cwd=folder)
    assert "Delivered and confirmed" in run(venv / "bin" / "pairwarden", "demo", cwd=folder)
    return pip


def test_from_a_wheel(tmp_path):
    run(sys.executable, "-m", "pip", "wheel", "--quiet", "--no-deps", "--wheel-dir", tmp_path, ROOT, cwd=tmp_path)
    (wheel,) = tmp_path.glob("pairwarden-*-py3-none-any.whl")
    with zipfile.ZipFile(wheel) as archive:
        packed = {name for name in archive.namelist() if ".dist-info/" not in name}
        assert any(name.endswith("LICENSE") for name in archive.namelist())
    assert packed == {
        path.relative_to(ROOT / folder).as_posix()
        for package, folder in PACKAGES.items()
        for path in (ROOT / folder / package).rglob("*")
        if path.is_file() and "__pycache__" not in path.parts
    }
    pip = install_and_run_the_demo(wheel, tmp_path)
    run(*pip, "install", "--quiet", "--no-compile", "--constraint", ROOT / "constraints.txt", "pytest", cwd=tmp_path)
    run_the_client_guide(pip[-1], tmp_path)


def test_from_a_git_url(tmp_path):
    if shutil.which("git") is None or not (ROOT / ".git").exists():
        pytest.skip("needs git, and a checkout with its history")
    install_and_run_the_demo(f"git+{ROOT.as_uri()}", tmp_path)

"""The .mcpb bundle, built by the script and read by the official tool."""

import json
import os
import shutil
import subprocess
import sys
import tomllib
import zipfile

import pytest
from mcp import Client, StdioServerParameters

from pairwarden import __version__
from pairwarden.settings.home import home_folder
from pairwarden.settings.installation import Installation
from pairwarden.settings.loading import ENVIRONMENT
from tests.signing.samples import ask_node
from tests.support.peers import PEERS, ROOT, node_tool

PACKAGES = ("server", "signing", "sandbox")
LITTER = (
    ".env",
    "uv.lock",
    ".venv/lib/site.py",
    "server/pairwarden/.venv/lib/site.py",
    "server/pairwarden/wallet.key",
    "server/pairwarden/keystore.json",
    "server/pairwarden/config.toml",
    "bundle/uv.lock",
)


def build(checkout, output):
    path = os.pathsep.join([str(PEERS / "node_modules" / ".bin"), os.environ["PATH"]])
    command = [sys.executable, checkout / "scripts" / "build-bundle", output]
    return subprocess.run(command, env={**os.environ, "PATH": path}, capture_output=True, text=True)


def copy_checkout(folder):
    node_tool("mcpb")
    for name in (*PACKAGES, "bundle", "scripts"):
        shutil.copytree(ROOT / name, folder / name)
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, folder)
    return folder


@pytest.fixture(scope="module")
def bundle(tmp_path_factory):
    """The unpacked bundle of a checkout that someone has left keys and environments in."""
    checkout = copy_checkout(tmp_path_factory.mktemp("checkout"))
    for name in LITTER:
        (checkout / name).parent.mkdir(parents=True, exist_ok=True)
        (checkout / name).write_text("planted-litter")
    result = build(checkout, checkout / "out.mcpb")
    assert result.returncode == 0, result.stderr
    folder = tmp_path_factory.mktemp("an extension")
    with zipfile.ZipFile(checkout / "out.mcpb") as archive:
        archive.extractall(folder)
    return folder


def launch_config(bundle, **options):
    manifest = json.loads((bundle / "manifest.json").read_text())
    return ask_node("mcpb_config.mjs", {"manifest": manifest, "folder": str(bundle), "options": options})


@pytest.mark.slow
def test_the_official_tool_accepts_the_packed_manifest(bundle):
    subprocess.run([node_tool("mcpb"), "validate", bundle / "manifest.json"], check=True)
    assert json.loads((bundle / "manifest.json").read_text())["version"] == __version__


def test_a_bad_manifest_stops_the_build(tmp_path):
    manifest = copy_checkout(tmp_path) / "bundle" / "manifest.json"
    manifest.write_text(manifest.read_text().replace('"type": "uv"', '"type": "abacus"'))
    result = build(tmp_path, tmp_path / "out.mcpb")
    assert result.returncode == 1
    assert "server.type" in result.stderr
    assert not (tmp_path / "out.mcpb").exists()


def test_it_holds_no_key_environment_or_lock_file(bundle):
    files = [file for file in bundle.rglob("*") if file.is_file()]
    assert bundle / "server" / "pairwarden" / "__main__.py" in files
    assert [file for file in files if b"planted-litter" in file.read_bytes()] == []


def test_it_holds_every_file_of_the_packages(bundle):
    if not (ROOT / ".git").exists():
        pytest.skip("needs a git checkout")
    tracked = subprocess.check_output(["git", "ls-files", *PACKAGES], cwd=ROOT, text=True).splitlines()
    assert [name for name in tracked if not (bundle / name).exists()] == []


def test_unset_options_arrive_empty_and_change_no_setting(bundle, tmp_path):
    env = launch_config(bundle)["env"]
    assert env.pop("PAIRWARDEN_BUNDLE_SANDBOX") == "true"
    assert set(env.values()) == {""}
    assert env.keys() <= {*ENVIRONMENT, "PAIRWARDEN_HOME"}
    (tmp_path / "config.toml").write_text('[limits]\ndaily = "3"\n')
    assert Installation(tmp_path, env).settings == Installation(tmp_path, {}).settings
    assert home_folder(env) == home_folder({})


def test_options_become_settings(bundle, tmp_path):
    options = {
        "market_url": "https://market.example",
        "machine_id": "mach_1",
        "market_api_key": "key-1234567",
    }
    limits = {"per_transaction_limit": "2", "daily_limit": "$5", "approval_above": "1"}
    env = launch_config(bundle, home=str(tmp_path), **options, **limits)["env"]
    settings = Installation(home_folder(env), env).settings
    assert home_folder(env) == tmp_path
    assert (settings.market.url, settings.market.machines) == ("https://market.example", ("mach_1",))
    assert settings.market.api_key.get_secret_value() == "key-1234567"
    assert (settings.limits.per_transaction, settings.limits.daily, settings.limits.approval_above) == (
        2,
        5,
        1,
    )


def test_secret_options_go_to_the_keychain(bundle):
    options = json.loads((bundle / "manifest.json").read_text())["user_config"]
    secret = [name for name in options if name.endswith(("_key", "passphrase"))]
    assert len(secret) == 4
    assert all(options[name]["sensitive"] for name in secret)


@pytest.mark.parametrize("sandbox", [True, False])
@pytest.mark.slow
async def test_the_bundled_code_serves_tools(bundle, tmp_path, sandbox):
    config = launch_config(bundle, home=str(tmp_path), sandbox=sandbox)
    # uv would fetch the dependencies from a registry. Ours stand in, under the bundle's own packages.
    assert [config["command"], *config["args"]] == [
        "uv",
        "run",
        "--directory",
        str(bundle),
        "--extra",
        "solana",
        "main.py",
    ]
    assert "solana" in tomllib.loads((bundle / "pyproject.toml").read_text())["project"]["optional-dependencies"]
    env = {
        **config["env"],
        "PYTHONPATH": os.pathsep.join(str(bundle / package) for package in PACKAGES),
        "PYTHON_KEYRING_BACKEND": "keyring.backends.fail.Keyring",
    }
    server = StdioServerParameters(command=sys.executable, args=["main.py"], env=env, cwd=bundle)
    async with Client(server) as client:
        assert "place_order" in [tool.name for tool in (await client.list_tools()).tools]
        status = (await client.call_tool("get_status", {})).structured_content
    assert status.get("sandbox", False) is sandbox

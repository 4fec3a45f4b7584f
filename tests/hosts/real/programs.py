"""How each host and framework is pointed at a model on loopback, kept quiet, and run without a person."""

import json
from dataclasses import dataclass, field

from tests.support.peers import ROOT

NODE_MODULES = ROOT / "tests" / "hosts" / "programs" / "node_modules"
FRAMEWORKS = ROOT / ".venv-frameworks" / "bin" / "python"
KEY = "made-up-key"
TASK = "Buy what I need."


@dataclass(frozen=True)
class Launch:
    command: list
    env: dict
    files: dict = field(default_factory=dict)  # below HOME; written before `install`


def _binary(pattern):
    """Install scripts are not run, so the platform's package is used directly."""
    return next(iter(sorted(NODE_MODULES.glob(pattern))), NODE_MODULES / pattern)


def claude_code(url):
    env = {"ANTHROPIC_BASE_URL": url, "ANTHROPIC_API_KEY": KEY}
    env |= {"CLAUDE_CODE_DISABLE_NONESSENTIAL_TRAFFIC": "1", "DISABLE_AUTOUPDATER": "1"}
    return Launch([_binary("@anthropic-ai/claude-code-*/claude"), "-p", TASK], env)


def codex(url):
    settings = """\
model = "scripted"
model_provider = "loopback"
check_for_update_on_startup = false
analytics.enabled = false
otel.metrics_exporter = "none"

[model_providers.loopback]
name = "loopback"
env_key = "MODEL_KEY"
wire_api = "responses"
"""
    command = [_binary("@openai/codex-*/vendor/*/bin/codex"), "exec", "--json", "--skip-git-repo-check", TASK]
    command += ["--config", f'model_providers.loopback.base_url="{url}/v1"']
    return Launch(command, {"MODEL_KEY": KEY}, {".codex/config.toml": settings})


def gemini(url):
    settings = {
        "security": {"auth": {"selectedType": "gemini-api-key"}},
        "privacy": {"usageStatisticsEnabled": False},
        "general": {"enableAutoUpdate": False},
    }
    env = {"GEMINI_API_KEY": KEY, "GOOGLE_GEMINI_BASE_URL": url, "GEMINI_CLI_TRUST_WORKSPACE": "true"}
    command = [NODE_MODULES / ".bin" / "gemini", "-m", "gemini-2.5-pro", "-p", TASK]
    return Launch(command, env, {".gemini/settings.json": json.dumps(settings)})


def opencode(url):
    model = {"attachment": True, "modalities": {"input": ["text", "image", "pdf"], "output": ["text"]}}
    options = {"baseURL": f"{url}/v1", "apiKey": KEY}
    provider = {"npm": "@ai-sdk/openai-compatible", "options": options, "models": {"scripted": model}}
    env = {"OPENCODE_CONFIG_CONTENT": json.dumps({"provider": {"loopback": provider}, "model": "loopback/scripted"})}
    env |= {
        f"OPENCODE_DISABLE_{each}": "1" for each in ("AUTOUPDATE", "MODELS_FETCH", "DEFAULT_PLUGINS", "LSP_DOWNLOAD")
    }
    return Launch([_binary("opencode-*-*/bin/opencode"), "run", TASK], env)


def framework(program, url, *arguments, python=FRAMEWORKS):
    env = {"OPENAI_BASE_URL": f"{url}/v1", "OPENAI_API_KEY": KEY, "OPENAI_AGENTS_DISABLE_TRACING": "1"}
    env |= {"GOOGLE_GEMINI_BASE_URL": url, "GOOGLE_API_KEY": KEY, "FASTMCP_CHECK_FOR_UPDATES": "off"}
    return Launch([python, ROOT / program, TASK, *arguments], env)


HOSTS = {"claude-code": claude_code, "codex": codex, "gemini": gemini, "opencode": opencode}

"""Installing into a host's TOML settings, and uninstalling. The input is the file."""

import tomllib

from fuzz.support.host_files import NAME, Reading, check_edits
from fuzz.support.toml_comments import comments_in, comments_on, value_at
from fuzz.support.words import TOML_PIECES
from pairwarden.owner.hosts import HOSTS

MAX_BYTES = 1024
SEEDS = [
    '# Zoë\'s\nnotes = """\n[mcp_servers.pairwarden]\n"""\n\n[mcp_servers.files]  # a\nargs = [\n  ["x"], # b\n]\n\n'
    "# c\n[profiles.fast]\ntoken = 's3cret'\n\n[mcp_servers.mail]\nurl = \"x\"\n",
    '[mcp_servers.pairwarden] # a\r\ncommand = "uvx"\r\nargs = []\r\n\r\n# b\r\n[b]\r\nc = 1 # c\r\n'
    '[mcp_servers."pairwarden".env]\r\nK = "s3cret"',
    '[mcp_servers]\n# a\npairwarden = {command = "uvx", env = {K = "v"}}\nb.command = "y" # b\n',
    'mcp_servers = {a = {command = "x"}, pairwarden = {}} # a\n[b]\n',
    'mcp_servers = {a.command = "x"}\n',
    'mcp_servers.a.command = "x" # a\nmcp_servers.pairwarden.timeout = 90\nmodel = "x"\n',
    '[mcp_servers.pairwarden.env]\nK = "v"\n[[b]]\n[mcp_servers.a]\n[[b]]\n',
    'model = "x"'.encode("utf-16"),
]
WORDS = [
    *TOML_PIECES,
    *("mcp_servers", '"mcp_servers"', "pairwarden", "'pairwarden'", "env", "args", "command", "url", "PAIRWARDEN_HOME"),
    *("[mcp_servers]\n", "[mcp_servers.pairwarden]\n", "[mcp_servers.pairwarden.env]\n", "env.A = 1\n", "pairwarden."),
]


def check(data: bytes) -> None:
    check_edits(HOSTS["codex"], data, _read)


def _read(text: str) -> Reading:
    settings = tomllib.loads(text)
    return Reading(settings, comments_in(text), comments_on(text, lambda tables: value_at(tables, "mcp_servers", NAME)))

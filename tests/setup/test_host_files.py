"""A host's settings file belongs to the owner: all of it survives, or it is left alone."""

import json
import random
import stat
import tomllib
from pathlib import Path

import pytest

from pairwarden.errors import PairwardenError
from pairwarden.owner.hosts import HOSTS, install_entry, read_entry, uninstall_entry

CURSOR, CODEX = HOSTS["cursor"], HOSTS["codex"]
HOME = Path("/srv/pairwarden")

COMMENTED_JSON = """\
// Zoë's servers
{
\t"mcpServers": { // "pairwarden": {} is to come
\t\t"files": {"command": "npx", "args": ["//x", "/* y */", "\\u00e9", 1.50,]}, /* keep */
\t\t"mail": {"url": "https://mail.example/mcp"} // last
\t},
\t"projects": {"a": {"mcpServers": {"pairwarden": {"command": "old"}}}},
}
"""
COMMENTED_TOML = '''\
# Zoë's servers
notes = """
[mcp_servers.pairwarden]
"""

[mcp_servers.files]   # keep
args = [
  ["nested"],
]

# About the profile
[profiles.fast]
effort = 'low'

[mcp_servers.mail]
url = "https://mail.example/mcp"
'''
LAYOUTS = [
    (CURSOR, COMMENTED_JSON),
    (CURSOR, '{"mcpServers":{"a":{"command":"x"}}}'),
    (CURSOR, '{\n    "mcpServers": {\n        "a": {},\n    },\n}'),
    (CURSOR, '{\n  "mcpServers": {\n    // none yet\n  }\n}\n'),
    (CURSOR, '{\n  "mcpServers": {}\n}\n'),
    (CODEX, COMMENTED_TOML),
    (CODEX, COMMENTED_TOML.rstrip()),
    (CODEX, 'mcp_servers.files.command = "x"\n'),
]
# Removing the entry cannot tell what these looked like before, so the backup has to.
BARE_LAYOUTS = [
    *[(CURSOR, text) for text in ("", "// nothing", "{ }", '{"theme": "dark"}', '{"mcpServers": null}')],
    *[(CODEX, text) for text in ("", 'model = "x"', "[mcp_servers]\n", 'mcp_servers = {a = {command = "x"}}\n')],
]


@pytest.fixture
def file(tmp_path):
    return tmp_path / "settings"


def forget_backups(file):
    for backup in file.parent.glob("*backup*"):
        backup.unlink()


@pytest.mark.parametrize("newline", ["\n", "\r\n"])
@pytest.mark.parametrize(
    ("mark", "encoding"),
    [("", "utf-8"), ("\ufeff", "utf-8"), ("\ufeff", "utf-16-le"), ("\ufeff", "utf-16-be")],
)
@pytest.mark.parametrize(("host", "text"), LAYOUTS + BARE_LAYOUTS, ids=lambda value: getattr(value, "name", "-"))
def test_install_then_uninstall_gives_back_every_byte(file, host, text, mark, encoding, newline):
    original = (mark + text.replace("\n", newline)).encode(encoding)
    file.write_bytes(original)

    backup = install_entry(host, file, HOME).backup

    assert backup.read_bytes() == original
    assert read_entry(host, file).env == {"PAIRWARDEN_HOME": str(HOME)}
    installed = file.read_bytes().decode(encoding)
    assert installed.startswith(mark)
    if "\n" in text:
        assert installed.count("\n") == installed.count(newline)
    if (host, text) in LAYOUTS:
        remaining = iter(installed)
        assert all(character in remaining for character in original.decode(encoding))
        forget_backups(file)
    uninstall_entry(host, file)
    assert file.read_bytes() == original


def test_a_plain_file_stays_plain_json_in_its_own_indentation(file):
    file.write_text(json.dumps({"mcpServers": {"a": {"command": "x"}}, "theme": "dark"}, indent=4))
    install_entry(CURSOR, file, HOME)
    assert file.read_text() == json.dumps(json.loads(file.read_text()), indent=4)


@pytest.mark.parametrize(
    ("host", "before", "after"),
    [
        (CURSOR, '{"mcpServers": {"pairwarden": {}, "b": 1}}', '{"mcpServers": { "b": 1}}'),
        (CURSOR, '{"mcpServers": {"a": 1, // a\n"pairwarden": {}}}', '{"mcpServers": {"a": 1 // a\n}}'),
        (
            CURSOR,
            '{"mcpServers": {\n"pairwarden": 1 /* c */,\n"b": 1}}',
            '{"mcpServers": { /* c */\n"b": 1}}',
        ),
        (
            CODEX,
            '[a]\n\n[mcp_servers."pairwarden"]\nargs = [\n"x",\n]\n\n# About b\n[b]\n\n'
            '[mcp_servers.pairwarden.env]\nK = "v"\n',
            "[a]\n\n# About b\n[b]\n",
        ),
        (
            CODEX,
            '[mcp_servers]\npairwarden = {command = "x"}\nb.command = "y"\n',
            '[mcp_servers]\nb.command = "y"\n',
        ),
    ],
)
def test_an_entry_written_by_hand_is_removed_without_its_neighbours(file, host, before, after):
    file.write_text(before)
    uninstall_entry(host, file)
    assert file.read_text() == after


@pytest.mark.parametrize(("host", "text"), [(CURSOR, COMMENTED_JSON), (CODEX, COMMENTED_TOML)], ids=["json", "toml"])
def test_edits_made_after_install_survive_uninstall(file, host, text):
    file.write_text(text, encoding="utf-8")
    install_entry(host, file, HOME)
    file.write_bytes(file.read_bytes().replace(b"mail.example", b"post.example"))
    uninstall_entry(host, file)
    assert file.read_text(encoding="utf-8") == text.replace("mail.example", "post.example")


@pytest.mark.parametrize(
    ("host", "owner_lines"),
    [(CURSOR, '"HTTPS_PROXY": "proxy", // mine\r\n'), (CODEX, "HTTPS_PROXY = 'proxy' # mine\r\n")],
    ids=["json", "toml"],
)
def test_the_owners_additions_to_our_entry_survive_a_reinstall(file, host, owner_lines):
    file.write_bytes(b"\r\n")
    install_entry(host, file, HOME)
    variable = b'"PAIRWARDEN_HOME"' if host is CURSOR else b"PAIRWARDEN_HOME"
    edited = file.read_bytes().replace(variable, owner_lines.encode() + variable)
    file.write_bytes(edited)

    install_entry(host, file, Path("/srv/moved"))

    assert file.read_bytes() == edited.replace(b"/srv/pairwarden", b"/srv/moved")
    assert read_entry(host, file).env == {"HTTPS_PROXY": "proxy", "PAIRWARDEN_HOME": "/srv/moved"}


@pytest.mark.parametrize(
    "text",
    [
        '[mcp_servers.pairwarden]\ncommand = "uvx"\ntool_timeout_sec = 90\n\n# About b\n[b]\n',
        '[mcp_servers]\npairwarden = {command = "uvx", tool_timeout_sec = 90}\n',
        "mcp_servers.pairwarden.tool_timeout_sec = 90\n",
        '[mcp_servers.pairwarden]\ntool_timeout_sec = 90\n[b]\n[mcp_servers.pairwarden.env]\nPAIRWARDEN_HOME = "x"\n',
    ],
    ids=["table", "inline", "dotted", "split"],
)
def test_a_toml_entry_written_by_hand_is_brought_up_to_date(file, text):
    file.write_text(text)
    install_entry(CODEX, file, HOME)
    entry = tomllib.loads(file.read_text())["mcp_servers"]["pairwarden"]
    assert (entry["tool_timeout_sec"], entry["env"]) == (90, {"PAIRWARDEN_HOME": str(HOME)})
    assert entry["args"][-1] == "serve"


def test_comments_survive_wherever_they_stand(file):
    chance = random.Random(5)
    for _ in range(150):
        members = [[f'"{name}"', ":", "{", "}", ","] for name in chance.sample("abc", chance.randrange(4))]
        if chance.random() < 0.5:
            members.insert(chance.randint(0, len(members)), ['"pairwarden":{}', ","])
        inner = [token for member in members for token in member][: chance.choice([None, -1])]
        tokens = ["{", '"mcpServers"', ":", "{", *inner, "}", "}"]
        gaps = ["", "", " ", "\n", "\r\n  ", " // keep },\n", '/* keep " */']
        text = "".join(token + chance.choice(gaps) for token in tokens)
        file.write_bytes(text.encode())
        forget_backups(file)
        if chance.random() < 0.5:
            install_entry(CURSOR, file, HOME)
            assert read_entry(CURSOR, file), text
            forget_backups(file)
        uninstall_entry(CURSOR, file)
        assert "pairwarden" not in file.read_text(), text
        assert file.read_text().count("keep") == text.count("keep"), text


@pytest.mark.parametrize(
    ("host", "content", "message", "fix"),
    [
        (CURSOR, b'{\n"token": "s3cret"\n"b": 1}', "line 2: a comma", "Add it"),
        (CURSOR, b'{\n"a": {\n"b": 1', "line 2: the { here is never closed", "Add the missing }"),
        (CURSOR, b'{\n\n"path": "C:\\Users"}', "line 3: a backslash", "Double"),
        (CURSOR, "{\n“a”: 1}".encode(), "line 2: the character U+201C", "Retype"),
        (CURSOR, b"{\n/* s3cret", "line 2: a comment is never closed", "*/"),
        (CURSOR, b"{}\n{}", "line 2: text follows", "Remove"),
        (CURSOR, b"[]", "line 1: the settings are not a JSON object", "Start the file"),
        (CURSOR, b'{\n"mcpServers": []}', 'line 2: "mcpServers" is not an object', "Write it as"),
        (CURSOR, b'{"mcpServers": {},\n"mcpServers": {}}', 'line 2: "mcpServers" appears twice', "Merge"),
        (CURSOR, b'{"mcpServers": {"pairwarden": {"url": "s3cret"}}}', "remote server", "Rename"),
        (CURSOR, b'{"a":' * 5000, "nested more than 100", "Remove"),
        (CURSOR, b'{\n"a": "Zo\xeb"}', "line 2 is not valid UTF-8", "save the file as UTF-8"),
        (CODEX, b"a = 1\ntoken = s3cret\n", "line 2: this is not valid TOML", "Correct"),
        (CODEX, b'\npath = "C:\\Users"\n', "line 2: this is not valid TOML", "single quotes"),
        (CODEX, b"\n[[mcp_servers]]\n", "line 2: mcp_servers is not a table", "[mcp_servers]"),
        (CODEX, b"a = " + b"[" * 60_000, "nested too deeply", "Remove"),
        (CURSOR, b"```json\n{}\n```", "line 1: a Markdown fence", "Remove the lines"),
        (CODEX, b"```toml\na = 1\n```", "line 1: a Markdown fence", "Remove the lines"),
        (CODEX, b"# old Mac\ra = 1\r", "line 1: a line ends with CR alone", "LF or CRLF"),
        (CODEX, "\r\na =\u00a01\r\n".encode(), "line 2: the character U+00A0", "Retype"),
        (CODEX, b"[s3cret]\n[s3cret]\n", "line 2: this repeats a key or a table", "only one"),
        (CODEX, b"a = {s3cret = 1, s3cret = 2}\n", "line 1: this repeats a key or a table", "only one"),
    ],
    ids=range(22),
)
def test_a_broken_file_is_explained_and_left_alone(file, host, content, message, fix):
    file.write_bytes(content)
    with pytest.raises(PairwardenError) as failure:
        install_entry(host, file, HOME)
    assert str(file) in failure.value.message
    assert message in failure.value.message
    assert fix in failure.value.next_step
    assert "s3cret" not in str(failure.value.as_dict("no"))
    assert file.read_bytes() == content
    assert list(file.parent.iterdir()) == [file]


def test_a_folder_a_read_only_file_and_a_huge_file_are_refused(file):
    file.write_text("{}")
    file.chmod(0o444)
    with file.with_name("huge").open("wb") as huge:
        huge.truncate(2**26)
    problems = {
        file.parent: "not a file",
        file: "read-only",
        file / "below": "cannot be read",
        file.with_name("huge"): "32 MiB",
    }
    for path, problem in problems.items():
        with pytest.raises(PairwardenError, match=problem):
            install_entry(CURSOR, path, HOME)
    assert file.read_text() == "{}"


def test_backups_are_private_and_never_overwritten(file):
    backups = []
    for version in range(3):
        file.write_text(f'{{"version": {version}}}')
        backups.append(install_entry(CURSOR, file, HOME).backup)
    assert [json.loads(backup.read_text())["version"] for backup in backups] == [0, 1, 2]
    assert {stat.S_IMODE(backup.stat().st_mode) for backup in backups} == {0o600}


def test_a_link_and_its_targets_permissions_are_kept(file, tmp_path):
    target = tmp_path / "dotfiles" / "mcp.json"
    target.parent.mkdir()
    target.write_text("{}")
    target.chmod(0o640)
    file.symlink_to(target)

    with target.open() as reader_from_before:
        install_entry(CURSOR, file, HOME)
        assert reader_from_before.read() == "{}"  # replaced whole, never rewritten in place

    assert file.readlink() == target
    assert stat.S_IMODE(target.stat().st_mode) == 0o640
    assert read_entry(CURSOR, target)
    assert list(target.parent.iterdir()) == [target]


def test_an_entry_is_updated_among_repeated_tables_that_stand_apart(file):
    file.write_text('[[skills]]\nname = "a"\n[mcp_servers.pairwarden]\ncommand = "uvx"\n[[skills]]\nname = "b"\n')
    install_entry(CODEX, file, HOME)
    assert read_entry(CODEX, file).env == {"PAIRWARDEN_HOME": str(HOME)}
    assert tomllib.loads(file.read_text())["skills"] == [{"name": "a"}, {"name": "b"}]
    assert not install_entry(CODEX, file, HOME).changed


def test_a_comment_keeps_the_spaces_at_its_end(file):
    file.write_text('{"mcpServers": {// none yet  \n}}')
    install_entry(CURSOR, file, HOME)
    assert "// none yet  \n" in file.read_text()
    forget_backups(file)
    uninstall_entry(CURSOR, file)
    assert file.read_text() == '{"mcpServers": {// none yet  \n}}'


def test_a_value_of_very_many_lines_does_not_stall_the_edit(file):
    text = 'notes = """\n' + "[x]\n" * 50_000 + '"""\n'
    file.write_text(text)
    install_entry(CODEX, file, HOME)
    assert file.read_text().startswith(text + "\n[mcp_servers.pairwarden]\n")


@pytest.mark.parametrize(
    ("text", "problem"),
    [("a." * 1500 + "a = 1", "nested too deeply"), ("a = 0x" + "f" * 5000, "a number has thousands of digits")],
    ids=["dotted keys", "digits"],
)
def test_toml_that_python_cannot_write_out_is_explained(file, text, problem):
    file.write_text(text)
    with pytest.raises(PairwardenError, match=problem):
        install_entry(CODEX, file, HOME)

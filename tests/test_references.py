"""The generated parts of the docs say what the code says."""

import re
import tomllib

import pytest

from pairwarden.market.refusals import MARKET_CODES
from pairwarden.settings.environment import OTHER_VARIABLES
from pairwarden.settings.loading import ENVIRONMENT
from scripts.references import limits
from scripts.references.blocks import BLOCKS, DOCS, MARKED, refreshed

PAGES = {page.relative_to(DOCS).as_posix(): page.read_text(encoding="utf-8") for page in sorted(DOCS.rglob("*.md"))}


@pytest.mark.parametrize("name", [name for name, text in PAGES.items() if MARKED.search(text)])
def test_a_generated_page_is_current(name):
    assert PAGES[name] == refreshed(PAGES[name]), "run `python -m scripts.generate_docs`"


def test_every_block_stands_once():
    assert sorted(marked[2] for text in PAGES.values() for marked in MARKED.finditer(text)) == sorted(BLOCKS)


def test_the_settings_page_names_every_variable_that_the_code_reads():
    source = "".join(path.read_text(encoding="utf-8") for path in (DOCS.parent / "server").rglob("*.py"))
    variables = set(re.findall(r'"((?:PAIRWARDEN|PEAQOS|OWS)_[A-Z_]+)"', source)) - set(MARKET_CODES)
    assert variables == {*ENVIRONMENT, *OTHER_VARIABLES}
    assert [name for name in variables if f"`{name}`" not in PAGES["reference/settings.md"]] == []


def test_the_limits_page_states_every_maximum_in_the_code_that_input_can_meet():
    found = set()
    for root in (DOCS.parent / "server", DOCS.parent / "signing"):
        for path in root.rglob("*.py"):
            module = ".".join(path.relative_to(root).with_suffix("").parts).removesuffix(".__init__")
            names = re.findall(r"^(MAX_\w+) =", path.read_text(encoding="utf-8"), re.MULTILINE)
            found |= {f"{module}.{name}".removeprefix("pairwarden.") for name in names}
    source = limits.SOURCE.read_text(encoding="utf-8")
    stated, inner = {path for _, path in limits.FIGURE.findall(source)}, set(tomllib.loads(source)["inner"].split())
    assert found - stated == inner, "give it a row in scripts/references/limits.toml, or list it there as inner"

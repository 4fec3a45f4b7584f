"""The generated parts of the docs say what the code says."""

import re

import pytest

from pairwarden.market.refusals import MARKET_CODES
from pairwarden.settings.environment import OTHER_VARIABLES
from pairwarden.settings.loading import ENVIRONMENT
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

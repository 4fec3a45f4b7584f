"""The fixture `pairwarden_sandbox`. pytest loads this in every project beside us, so it imports nothing until used."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import pytest

if TYPE_CHECKING:
    from pairwarden.testing import SandboxHome


@pytest.fixture
def pairwarden_sandbox(tmp_path_factory: pytest.TempPathFactory) -> Iterator["SandboxHome"]:
    """A sandbox with play money, its controls, a fresh home and the command that serves it."""
    from pairwarden.testing import sandbox_home

    with sandbox_home(tmp_path_factory.mktemp("pairwarden") / "home") as made:
        yield made

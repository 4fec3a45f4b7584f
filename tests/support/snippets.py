"""The Python in the manual, run as a reader would run it."""

import re
import subprocess

from tests.support.peers import ROOT


def snippets_of(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.MULTILINE | re.DOTALL)


def run_the_client_guide(python, folder):
    """In a folder outside the checkout."""
    with_pytest, without, *_ = snippets_of(ROOT / "docs" / "guides" / "test-a-client.md")
    (folder / "test_buying.py").write_text(with_pytest)
    (folder / "refusal.py").write_text(without)
    for arguments, printed in (
        (["-m", "pytest", "test_buying.py"], "1 passed"),
        (["refusal.py"], "MACHINE_NOT_ACTIVE"),
    ):
        done = subprocess.run(
            [python, *arguments], cwd=folder, env={"HOME": str(folder)}, capture_output=True, text=True
        )
        assert done.returncode == 0 and printed in done.stdout, done.stdout + done.stderr

"""Rewrites the generated parts of the docs from the code: `python -m scripts.generate_docs`."""

from scripts.references.blocks import DOCS, refreshed

if __name__ == "__main__":
    for page in sorted(DOCS.rglob("*.md")):
        if (fresh := refreshed(kept := page.read_text(encoding="utf-8"))) != kept:
            page.write_text(fresh, encoding="utf-8", newline="\n")
            print(f"Rewrote {page.relative_to(DOCS.parent)}")

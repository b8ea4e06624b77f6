"""Finds the project's Markdown files, and reads their headings and links."""

import re
from collections import Counter

from tests.pages import DOCS

ROOT = DOCS.parent
FOLDERS = ("deploy", "docs", "manetd", "mininet-wifi", "scripts", "systemd", "tests")
PAGES = sorted(
    [*ROOT.glob("*.md"), *(page for name in FOLDERS for page in (ROOT / name).rglob("*.md"))]
)
FENCE = re.compile(r"^ *```.*?^ *```", re.DOTALL | re.MULTILINE)


def name_of(page):
    return str(page.relative_to(ROOT))


def prose(page):
    """The page without its code blocks."""
    return FENCE.sub("", page.read_text())


def sections(page):
    """The prose under each heading, by the anchor that GitHub gives that heading."""
    _, *parts = re.split(r"^#+ (.*)\n", prose(page), flags=re.MULTILINE)
    found, seen = {}, Counter()
    for heading, text in zip(parts[::2], parts[1::2], strict=True):
        anchor = re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-")
        found[f"{anchor}-{seen[anchor]}" if seen[anchor] else anchor] = text
        seen[anchor] += 1
    return found


def links(page, text=None):
    """The file and the anchor of each relative link in the page, or in this part of it."""
    for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", text or prose(page)):
        if not re.match(r"[a-z]+:", target):
            yield (page.parent / target).resolve() if target else page, anchor

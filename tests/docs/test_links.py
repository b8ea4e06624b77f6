"""Every link in the Markdown files leads somewhere, and every page can be reached."""

import pytest

from tests.docs.markdown_pages import PAGES, ROOT, links, name_of, sections


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_every_link_and_anchor_resolves(page):
    broken = [
        f"{file}#{anchor}"
        for file, anchor in links(page)
        if not file.exists() or (anchor and anchor not in sections(file))
    ]
    assert broken == []


def test_the_readme_links_to_every_page_of_the_docs():
    linked = {file for file, _ in links(ROOT / "README.md")}
    assert {ROOT / "CONTRIBUTING.md", *(ROOT / "docs").glob("*.md")} - linked == set()

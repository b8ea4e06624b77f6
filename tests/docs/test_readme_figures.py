"""The README's figures are those of the benchmark sections that it links to."""

import re

from tests.docs.markdown_pages import ROOT, links, prose, sections

README, BENCHMARKS = ROOT / "README.md", ROOT / "docs" / "benchmarks.md"


def numbers(text):
    return set(re.findall(r"\d+(?:[.,]\d+)*", text))


def test_each_figure_stands_in_the_section_that_is_linked():
    measured, checked = sections(BENCHMARKS), 0
    for claim in re.findall(r"^\|.*|^- .*(?:\n  .*)*", prose(README), re.MULTILINE):
        anchors = [anchor for file, anchor in links(README, claim) if file == BENCHMARKS and anchor]
        if anchors:
            checked += 1
            source = numbers(" ".join(measured[anchor] for anchor in anchors))
            assert numbers(claim) - source == set(), claim
    assert checked >= 5

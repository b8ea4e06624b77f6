"""Reading the docs, for the tests that keep them true to the code."""

from pathlib import Path

DOCS = Path(__file__).parents[1] / "docs"


def documented(page: str, heading: str) -> dict[str, list[str]]:
    """The rows of the table under a heading, by their first cell."""
    section = (DOCS / page).read_text().split(f"## {heading}\n")[1].split("\n## ")[0]
    rows = (line.split("|")[1:-1] for line in section.splitlines() if line.startswith("| `"))
    return {row[0].strip(" `"): [cell.strip(" `") for cell in row[1:]] for row in rows}

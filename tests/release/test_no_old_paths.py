"""The package, the docs and the other tests use today's paths, so that readers find the files."""

import ast
import re
import subprocess

import pytest

from manetd.moved_modules import MOVED
from tests.release.releases import REPOSITORY, TODAY

MODULES = TODAY.modules()
GONE = {f"manetd.{old}" for old in MOVED} - MODULES.keys()
FACADES = {f"manetd.{old}" for old in MOVED} & MODULES.keys()
"""Paths that still have a file, and serve further names only for the sake of old programs."""
EXEMPT = ("tests/release/", "manetd/moved_modules.py")


@pytest.fixture(scope="module")
def files():
    listing = ["git", "-C", REPOSITORY, "ls-files", "--cached", "--others", "--exclude-standard"]
    names = subprocess.run(listing, check=True, capture_output=True, text=True).stdout.splitlines()
    return {
        name: (REPOSITORY / name).read_text(errors="replace")
        for name in names
        if (REPOSITORY / name).is_file()
    }


def dotted_names(name, text):
    """Each `manetd.a.b` in a text, and each name that its `from` imports come to."""
    yield from re.findall(r"(?<![\w./-])manetd(?:\.\w+)+", text)
    if name.endswith(".py"):
        imports = (each for each in ast.walk(ast.parse(text)) if isinstance(each, ast.ImportFrom))
        yield from (f"{each.module}.{alias.name}" for each in imports for alias in each.names)
    else:
        for module, names in re.findall(r"from (manetd[\w.]*) import (.+)", text):
            yield from (f"{module}.{each}" for each in re.findall(r"(?:^|, )(\w+)", names))


def needs_the_hook(dotted):
    parts = dotted.split(".")
    for length in range(2, len(parts) + 1):
        path, parent = ".".join(parts[:length]), ".".join(parts[: length - 1])
        if path in GONE:
            return True
        if parent in FACADES and path not in MODULES:
            return not re.search(rf"\b{parts[length - 1]}\b", MODULES[parent].read_text())
    return False


def test_nothing_imports_or_names_an_old_module_path(files):
    found = {
        f"{name}: {dotted}"
        for name, text in files.items()
        if not name.startswith(EXEMPT)
        for dotted in dotted_names(name, text)
        if needs_the_hook(dotted)
    }
    assert len(files) > 300 and not found, "\n".join(sorted(found))


def test_nothing_names_a_file_that_has_moved(files, releases):
    def endings(paths):
        split = [path.split("/") for path in paths]
        return {"/".join(parts[first:]) for parts in split for first in range(len(parts))}

    released = (
        str(file.relative_to(release.root))
        for release in releases.values()
        for file in release.modules().values()
    )
    moved = endings(released) - endings(files)
    found = {
        f"{name}: {mention}"
        for name, text in files.items()
        if not name.startswith(EXEMPT)
        for mention in re.findall(r"\w[\w/]*\.py\b", text)
        if mention in moved
    }
    assert moved and not found, "\n".join(sorted(found))

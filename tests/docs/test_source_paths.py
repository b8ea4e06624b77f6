"""Every source file, folder and module that a Markdown file names exists, by its present name."""

import re
from importlib import import_module
from importlib.util import find_spec

import pytest

from manetd.moved_modules import MOVED
from tests.docs.markdown_pages import FOLDERS, PAGES, ROOT, name_of

PATH = re.compile(r"(?<![\w./~$-])[a-z_][a-z0-9_@./-]*(?![\w./-])")
MODULE = re.compile(r"(?<![\w./-])(?:manetd|tests)(?:\.\w+)+")
NOT_MODULES = {"manetd.toml", "manetd.conf", "manetd.lua", "manetd.service"}
SOURCES = [
    f"/{name_of(path)}{'/' * path.is_dir()}"
    for name in FOLDERS
    for path in (ROOT / name, *(ROOT / name).rglob("*"))
    if "__pycache__" not in path.parts and (path.is_file() or any(path.glob("[!_]*")))
] + [f"/{path.name}" for path in ROOT.glob("*.py")]
"""A folder that holds only Python's cache is what a move leaves behind, and does not count."""


def is_source_path(word):
    return word.endswith((".py", "/")) or ("/" in word and word.split("/")[0] in FOLDERS)


def exists(word):
    """A page may give just the end of a path, such as `sensing/liveness.py`."""
    return any(source.endswith((f"/{word}", f"/{word}/")) for source in SOURCES)


def is_wireshark_field(dotted):
    dissector = (ROOT / "manetd/monitoring/manetd.lua").read_text()
    return f'"{dotted}"' in dissector or f'"{dotted.removeprefix("manetd.")}"' in dissector


def is_current(dotted):
    """Whether it is a module under its present name, or a name in one."""
    if dotted.removeprefix("manetd.") in MOVED:
        return (ROOT / dotted.replace(".", "/") / "__init__.py").exists()
    parent, _, name = dotted.rpartition(".")
    if not parent:
        return True
    if not is_current(parent):
        return False
    module = import_module(parent)
    return bool(hasattr(module, "__path__") and find_spec(dotted)) or hasattr(module, name)


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_every_path_exists(page):
    words = {word.rstrip(".") for word in PATH.findall(page.read_text())}
    assert {word for word in words if is_source_path(word) and not exists(word)} == set()


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_every_module_goes_by_its_present_name(page):
    named = set(MODULE.findall(page.read_text())) - NOT_MODULES
    if page.name == "captures.md":
        named = {dotted for dotted in named if not is_wireshark_field(dotted)}
    assert {dotted for dotted in named if not is_current(dotted)} == set()

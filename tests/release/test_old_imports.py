"""The import hook, on a small package that has one module of each kind that the table can hold.

Each case is a program of its own, since what an import does depends on those before it.
"""

import shutil
from textwrap import dedent

import pytest

from tests.release.releases import REPOSITORY, Version

TABLE = {
    "part.renamed": "part.new_name",
    "part.split": "part.second part.first",
    "part.grown": "part.grown.inner",
    "part.shrunk": "part.offshoot part.shrunk",
    "dissolved": "part.remains",
    "dissolved.child": "part.orphan",
}
MODULE = "LIMIT = 1\nclass Thing: pass\ndef limit(): return LIMIT\n"
FILES = {
    "moved_modules.py": f"MOVED = {TABLE}",
    "part/__init__.py": "",
    "part/data.txt": "data",
    "part/new_name.py": MODULE,
    "part/first.py": "from manetd.part.second import LIMIT\ndef twice(): return 2 * LIMIT\n",
    "part/second.py": MODULE,
    "part/grown/__init__.py": "__all__ = []",
    "part/grown/inner.py": MODULE,
    "part/grown/sibling.py": "",
    "part/shrunk.py": "KEPT = 1",
    "part/offshoot.py": MODULE,
    "part/remains.py": MODULE,
    "part/orphan.py": MODULE,
    # What an upgrade may leave behind.
    **dict.fromkeys(
        ["part/renamed.py", "part/split.py", "part/grown.py", "dissolved/__init__.py"],
        "raise SystemExit('a stale file ran')",
    ),
}
HOMES = {f"manetd.{old}": f"manetd.{new.split()[0]}" for old, new in TABLE.items()}

USES = {
    "import": "import OLD; assert OLD.Thing.__module__ == 'NEW'",
    "import as": "import OLD as old, NEW as new; assert old.Thing is new.Thing",
    "from the package": "from PARENT import CHILD; assert CHILD.limit() == 1",
    "from the module": "from OLD import Thing; import NEW; assert Thing is NEW.Thing",
    "star": "from OLD import *; assert (LIMIT, limit(), Thing.__name__) == (1, 1, 'Thing')",
    "attribute of the package": "import PARENT; assert OLD.limit() == 1",
    "dir": "import OLD; assert {'LIMIT', 'Thing', 'limit'} <= set(dir(OLD))",
    "unknown name": "import OLD; assert not hasattr(OLD, 'other') and not hasattr(PARENT, 'other')",
    "the new module keeps its name": """
        import OLD, NEW
        assert NEW.__name__ == NEW.__spec__.name == 'NEW'
    """,
    "reload": """
        import importlib, sys, manetd, OLD
        finders = list(sys.meta_path)
        for module in (manetd, PARENT, OLD):
            assert importlib.reload(module) is module
        assert OLD.limit() == 1 and sys.meta_path == finders
    """,
    "find_spec": """
        from importlib.util import find_spec, module_from_spec
        spec = find_spec('OLD')
        spec.loader.exec_module(module := module_from_spec(spec))
        assert module.limit() == 1 and find_spec('OLD') and not find_spec('PARENT.other')
    """,
    "pickle": r"""
        import pickle
        assert type(pickle.loads(b'cOLD\nThing\n)R.')).__module__ == 'NEW'
    """,
    "mock.patch": """
        from unittest.mock import patch
        from NEW import limit
        for create in (False, True):
            with patch('OLD.LIMIT', 2, create=create):
                with patch('OLD.LIMIT', 3):
                    assert limit() == 3
                assert limit() == 2
            assert limit() == 1
    """,
    "assignment": """
        import OLD, NEW
        for value in (2, 1):
            OLD.LIMIT = value
            assert OLD.LIMIT == NEW.limit() == value
        NEW.LIMIT = 3
        assert OLD.LIMIT == 3
    """,
}


@pytest.fixture(scope="module")
def package(tmp_path_factory):
    root = tmp_path_factory.mktemp("hook")
    for name, text in FILES.items():
        (root / "manetd" / name).parent.mkdir(parents=True, exist_ok=True)
        (root / "manetd" / name).write_text(text)
    for name in ("__init__.py", "old_imports.py"):
        shutil.copy(REPOSITORY / "manetd" / name, root / "manetd")
    return Version("the small package", root)


def run(package, program):
    package.python("-S", "-c", dedent(program))


@pytest.mark.parametrize("old", HOMES)
@pytest.mark.parametrize("use", USES)
def test_an_old_path_serves_every_use(package, use, old):
    parent, _, child = old.rpartition(".")
    program = USES[use]
    for blank, text in {"OLD": old, "NEW": HOMES[old], "PARENT": parent, "CHILD": child}.items():
        program = program.replace(blank, text)
    run(package, program)


def test_a_patch_reaches_every_part_of_a_split_module(package):
    program = """
        from unittest.mock import patch
        from manetd.part.split import limit, twice
        with patch('manetd.part.split.LIMIT', 5):
            assert (limit(), twice()) == (5, 10)
        assert (limit(), twice()) == (1, 2)
    """
    run(package, program)


def test_a_module_that_lost_some_names_keeps_the_rest(package):
    run(package, "from manetd.part.shrunk import *; assert KEPT == LIMIT")


def test_new_paths_load_nothing_for_the_old_ones(package):
    program = """
        import sys
        from manetd.part import shrunk
        from manetd.part.grown import sibling
        loaded = {name for name in sys.modules if name.startswith('manetd.part.')}
        assert loaded == {shrunk.__name__, 'manetd.part.grown', sibling.__name__}, loaded
    """
    run(package, program)


def test_a_package_with_moved_modules_still_gives_its_data(package):
    program = """
        import importlib.resources, pkgutil
        assert pkgutil.get_data('manetd.part', 'data.txt') == b'data'
        assert (importlib.resources.files('manetd.part') / 'data.txt').read_text() == 'data'
    """
    run(package, program)

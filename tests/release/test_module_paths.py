"""Every module path of a release can be imported, and through the one table."""

import ast

from manetd.moved_modules import MOVED
from tests.release.comparing import assert_none
from tests.release.probes import interfaces
from tests.release.releases import TODAY

ROWS = {f"manetd.{old}": [f"manetd.{new}" for new in MOVED[old].split()] for old in MOVED}


def test_every_module_of_the_release_is_importable(release):
    paths = sorted(release.modules().keys() - {"manetd.__main__"})  # That one runs the command.
    assert len(paths) >= 250
    assert_none(TODAY.ask(interfaces.missing_names, dict.fromkeys(paths, ("__name__",))))
    assert "0." in TODAY.manetd("--version")


def test_every_row_leads_from_a_released_path_to_modules_of_today(releases):
    released = {path for release in releases.values() for path in release.modules()}
    today = TODAY.modules()
    assert_none(ROWS.keys() - released)
    assert_none([new for row in ROWS.values() for new in row if new not in today])
    assert_none([old for old, row in ROWS.items() if row in ([], [old])])


def test_no_row_hides_a_module_of_today():
    """The hook takes a file at an old path for a leftover, unless the row names that path too."""
    files = {path: file for path, file in TODAY.modules().items() if file.stem != "__init__"}
    assert_none([old for old, row in ROWS.items() if old in files and old not in row])


def test_no_old_path_is_kept_by_a_stub(release):
    def only_imports(file):
        body = ast.parse(file.read_text()).body
        return all(
            isinstance(statement, ast.Import | ast.ImportFrom | ast.Expr)
            or ast.unparse(statement).startswith(("__all__", "sys.modules["))
            for statement in body
        )

    today = TODAY.modules()
    kept = [today[path] for path in release.modules() if path in today]
    code = [file for file in kept if not file.stem.startswith("__")]
    assert code
    assert_none([file for file in code if only_imports(file)])

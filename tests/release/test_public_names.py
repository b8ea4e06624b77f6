"""Each public class, function and constant of a release is still found under its old path."""

import tomllib
from pathlib import Path

from tests.release.probes import interfaces
from tests.release.releases import TODAY
from tests.release.source_names import defined_names

LIST = Path(__file__).with_name("removed_internals.toml")
ENTRIES = tomllib.loads(LIST.read_text())["removed"]
REMOVED = {f"manetd.{name}" for entry in ENTRIES for name in entry["names"]}


def public_names(release):
    modules = release.modules()
    return {path: defined_names(modules[path]) for path in modules if path != "manetd.__main__"}


def test_every_public_name_is_found_under_its_old_path(release):
    names = public_names(release)
    assert sum(map(len, names.values())) > 800
    lost = set(TODAY.ask(interfaces.missing_names, names)) - REMOVED
    assert not lost, (
        "If a name has moved, add its new module to the old path's row in manetd/moved_modules.py. "
        f"If it was internal and is gone, list it in {LIST.name}.\n" + "\n".join(sorted(lost))
    )


def test_the_list_holds_only_released_names_that_are_gone_and_says_why(releases):
    released = {}
    for release in releases.values():
        for path, names in public_names(release).items():
            released.setdefault(path, []).extend(n for n in names if f"{path}.{n}" in REMOVED)
    listed = {path: names for path, names in released.items() if names}
    assert set(TODAY.ask(interfaces.missing_names, listed)) == REMOVED
    assert all(entry["why"].endswith(".") for entry in ENTRIES)

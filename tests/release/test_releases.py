"""Getting a release's source in a shallow clone, as CI may make one."""

import subprocess

import pytest

from tests.release.releases import MissingRelease, export


def git(folder, *arguments):
    identity = ["-c", "user.name=test", "-c", "user.email=test@localhost"]
    command = ["git", "-C", folder, *identity, "-c", "commit.gpgsign=false", *arguments]
    return subprocess.run(command, check=True, capture_output=True, text=True).stdout.strip()


@pytest.fixture
def shallow(tmp_path):
    """A clone of depth 1, and the commit before the one that it has."""
    origin = tmp_path / "origin"
    git(tmp_path, "init", origin)
    for text in ("released", "later"):
        for name in ("manetd/__init__.py", "docs/page.md", "mininet-wifi/README.md", "README.md"):
            (origin / name).parent.mkdir(exist_ok=True)
            (origin / name).write_text(text)
        git(origin, "add", ".")
        git(origin, "commit", "-m", text)
    git(tmp_path, "clone", "--depth=1", origin.as_uri(), "clone")
    (tmp_path / "export").mkdir()
    return tmp_path / "clone", git(origin, "rev-parse", "HEAD^")


def test_a_shallow_clone_gets_the_release_from_its_origin(shallow, tmp_path):
    clone, commit = shallow
    version = export(commit, tmp_path / "export", clone)
    assert version.modules()["manetd"].read_text() == "released"
    assert git(clone, "rev-list", "--all", "--count") == "1"


@pytest.mark.parametrize("change", [("remove", "origin"), ("set-url", "origin", "../nowhere")])
def test_without_an_origin_the_error_says_what_to_do(shallow, tmp_path, change):
    clone, commit = shallow
    git(clone, "remote", *change)
    with pytest.raises(MissingRelease, match=rf"(?s)release {commit[:7]} .*git fetch --unshallow"):
        export(commit, tmp_path / "export", clone)

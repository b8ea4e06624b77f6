"""The bridge is compiled once, and a machine that cannot compile it is told what to install."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from manetd.lab.media import MediumError
from manetd.lab.mesh import privilege
from manetd.lab.ns3 import bridge_build
from manetd.lab.ns3.bridge_build import bridge_program

FINDS_NS3 = "case $1 in -print-file-name*) echo /usr/lib/libns3-wifi.so; exit;; esac\n"


@pytest.fixture(autouse=True)
def empty_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))


def test_a_missing_compiler_is_named(tmp_path, monkeypatch):
    monkeypatch.setattr(privilege, "search_path", lambda: str(tmp_path))
    with pytest.raises(MediumError, match=r"sudo apt install g\+\+"):
        bridge_program()


def test_a_missing_ns3_is_named(replace_program):
    replace_program("g++", 'echo "${1#*=}"')
    with pytest.raises(MediumError, match="sudo apt install libns3-dev"):
        bridge_program()


def test_a_failed_build_gives_the_error_and_leaves_nothing_to_run(replace_program):
    replace_program(
        "g++", FINDS_NS3 + 'echo half >$5; printf "In x:\\nx: error: no\\n" >&2; exit 1'
    )
    for _ in "12":
        with pytest.raises(MediumError, match=r"cannot compile the bridge.*: x: error: no$"):
            bridge_program()


def test_runs_share_one_build_until_the_source_changes(replace_program, tmp_path, monkeypatch):
    builds = tmp_path / "builds"
    replace_program("g++", FINDS_NS3 + f"echo >>{builds}; sleep 0.2; echo whole >$5")
    with ThreadPoolExecutor(4) as threads:
        found = set(threads.map(lambda _: bridge_program().read_text(), range(4)))
    assert (found, builds.read_text().count("\n")) == ({"whole\n"}, 1)

    (tmp_path / "new.cc").write_text("// changed\n")
    monkeypatch.setattr(bridge_build, "SOURCE", tmp_path / "new.cc")
    bridge_program()
    assert builds.read_text().count("\n") == 2

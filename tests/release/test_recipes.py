"""The released recipes for a driver, a scheme, a battery source and a benchmark still work.

A recipe edits manetd's own source, so it is followed in a copy of the package.
"""

import json
import re
import shutil
from pathlib import Path

import pytest

from tests.release.comparing import assert_none, broken
from tests.release.probes import driving, extending
from tests.release.releases import TODAY, Version

ADDITIONS = Path(__file__).with_name("additions")


def cut(scheme, links=("S-A-B-C-D", "B-K-D", "K-C"), **protocol):
    """S sends to D, and B loses C. K comes late, so that it is not on the first path."""
    return {
        "duration": 8,
        "scheme": scheme,
        "protocol": protocol,
        "links": links,
        "nodes": {"K": {"start": 1.5}},
        "flows": [{"from": "S", "to": "D", "rate": 20, "start": 0.5}],
        "events": [{"at": 4, "do": "cut", "link": "B-C"}],
    }


STEP_CASES = {
    "helper": cut("qlr"),
    "helper, known from hellos": cut("auto"),
    "bridge": cut("auto", ["S-A-B-C-D", "B-K-C"]),
    "previous": cut("qlr-modified", ["S-A-B-C-D", "A-K-C"]),
    "search": cut("auto", repair=["search"]),
    "patch": cut("patch"),
    "offers": cut("lsnec"),
    "request": cut("lsnec", repair=["request"]),
    "directed": cut("drsr"),
    "query": cut("abr"),
    "local_repair": cut("aodv", local_repair=True),
}


def test_a_driver_of_ones_own_still_drives_the_core(release):
    old = release.ask(driving.drive_a_line)
    assert old["path"] == [True, True] and len(old["actions"]) == 13
    assert (old["forwarded"], old["rejected"]) == (["for c"], ["for nobody"])
    assert_none(broken(old, TODAY.ask(driving.drive_a_line)))


def test_the_releases_own_step_files_mend_routes_unchanged(release):
    sources = release.ask(extending.step_sources)
    steps = {case: case.split(",")[0] for case in STEP_CASES}
    assert set(steps.values()) == sources.keys()
    for case, outcome in TODAY.ask(extending.mend_with, sources, STEP_CASES).items():
        assert steps[case] in outcome["called"], (case, outcome)
        assert steps[case] in outcome["mended_by"], (case, outcome)
        assert "-K-" in outcome["final_path"], (case, outcome)


@pytest.fixture(scope="module")
def extended(tmp_path_factory):
    """Today's package, after somebody has followed all three recipes."""
    root = tmp_path_factory.mktemp("extended")
    package = Path(shutil.copytree(TODAY.root / "manetd", root / "manetd"))

    def add(file, folder):
        shutil.copy(ADDITIONS / file, package / folder)

    def insert(folder, opening, addition, imports=""):
        """Add an item to the one table under `folder` that opens so, and an import above it."""
        pattern = re.compile(opening, re.MULTILINE)
        (file,) = (f for f in (package / folder).rglob("*.py") if pattern.search(f.read_text()))
        file.write_text(pattern.sub(rf"{imports}\n\g<0>{addition}", file.read_text()))

    add("sidestep.py", "protocol/repair")
    imports = "from manetd.protocol.repair.sidestep import sidestep"
    insert("protocol", r"^STEPS\b.*= \{", '"sidestep": sidestep,', imports)
    insert("protocol", r"^Step\b.*= Literal\[", '"sidestep",')
    insert(
        "protocol", r"^SCHEMES\b.*= \{", '"mine": {"extensions": True, "repair": ("sidestep",)},'
    )

    add("tenths.py", "sensors")
    case = """
        case ("tenths", _, path):
            from manetd.sensors.tenths import read_tenths
            return lambda: read_tenths(path)"""
    insert("sensors", r"^    match text.partition.*:(?=\n +case \(.auto.)", case)

    add("line_path.py", "lab/bench")
    imports = "from manetd.lab.bench.line_path import line_path"
    insert("lab/bench", r"^BENCHMARKS\b.*= \{", '"line-path": Benchmark(line_path, 1),', imports)
    return Version("today's code with additions", root)


def test_a_new_scheme_mends_a_route(extended):
    run = ("lab", "run", "link-cut", "--medium=sim", "--scheme=mine", "--json")
    report = json.loads(extended.manetd(*run))
    repairs = [each for each in report["repairs"] if each["node"] == "B"]
    assert [(each["step"], each["outcome"]) for each in repairs] == [("sidestep", "repaired")]
    assert report["flows"][0]["final_path"] == "A-B-K-D-E"


def test_a_config_can_name_the_new_step_and_the_new_battery_source(extended, tmp_path):
    config = tmp_path / "manetd.toml"
    config.write_text('battery = "tenths:/run/charge"\n[protocol]\nrepair = ["sidestep"]\n')
    said = extended.manetd("check", "--config", config)
    assert "sidestep" in said and "tenths:/run/charge" in said


def test_a_new_battery_source_gives_a_percentage_or_its_error(extended, tmp_path):
    source = f"tenths:{tmp_path / 'charge'}"
    assert extended.ask(extending.read_battery, source) == "the gauge is unplugged"
    (tmp_path / "charge").write_text("425")
    assert extended.ask(extending.read_battery, source) == 42.5


@pytest.mark.kernel
def test_a_new_benchmark_runs_on_real_daemons(extended):
    document = json.loads(extended.manetd("lab", "bench", "line-path", "--json"))
    assert document.keys() >= {"format", "version", "machine", "seed", "jobs"}
    assert document["benchmarks"]["line-path"] == {
        "seed": 1,
        "jobs": 6,
        "rows": [{"trial": "scenario", "path": "A-B-C"}, {"trial": "live", "path": "A-B-C"}],
        "targets": [{"text": "both trials find the path", "met": True}],
    }

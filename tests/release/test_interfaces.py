"""What a release exported or documented is called as before, and its names are all still there."""

import json
import re

import pytest

from manetd.lab.mesh.routing_process import READY_TIMEOUT
from tests.release.comparing import assert_none, broken, broken_calls, shape
from tests.release.probes import interfaces
from tests.release.releases import TODAY
from tests.release.source_names import defined_names

DOCUMENTED = {
    "manetd.lab.bench": ["BENCHMARKS", "Benchmark"],
    "manetd.lab.bench.harness": ["Plan", "Trial", "play", "play_live"],
    "manetd.lab.bench.result": ["Column", "Result", "Target", "figures"],
    "manetd.lab.media": ["MediumError", "RunOptions"],
    "manetd.lab.netns.air": ["Air"],
    "manetd.lab.netns.journal": ["Journal.wait"],
    "manetd.lab.netns.medium": ["Frame", "Medium", "Tap", "both_ways"],
    "manetd.lab.netns.mesh": ["Mesh"],
    "manetd.lab.netns.programs": [
        *("Babeld", "Batmand", "BatmanAdv", "Manetd", "Program", "StaticRoutes"),
    ],
    "manetd.lab.netns.stage": ["Stage", "play_together"],
    "manetd.lab.netns.station": ["Station"],
    "manetd.lab.netns.udp": ["UdpStream"],
    "manetd.protocol.node": ["Node.__init__", "Node.handle", "Node.deadline"],
    "manetd.protocol.repair.attempt": ["Repair.call", "Repair.splice"],
    "manetd.protocol.schemes": ["SCHEMES", "settings_for"],
    "manetd.sensors": ["BatteryError"],
    "manetd.sensors.battery": ["parse_source"],
}
"""What the docs' examples, tables and recipes use, beyond each `__all__`."""
WHOLLY_DOCUMENTED = r"manetd\.protocol\.(base\.)?(events|actions)"
LOOKED_UP_WHEN_CALLED = {("wait_ready", "timeout"): READY_TIMEOUT}
"""Parameters whose default has become None, with the value that None stands for."""

NOW_REPEATABLE = (
    r"/commands/(run|doctor)/flags/(-i|--interface)/multiple was 'False', and is 'True'"
)
"""Given once, it means what it did. Each further one adds an interface."""

JSON_COMMANDS = {
    "lab run": ["lab", "run", "handover", "--medium=sim", "--json"],
    "lab compare": [
        "lab",
        "compare",
        "link-cut",
        "--scheme=auto",
        "--seeds=2",
        "--jobs=1",
        "--json",
    ],
    "lab list": ["lab", "list", "--json"],
}


def assert_called_as_before(release, names):
    old, new = (version.ask(interfaces.signatures, names) for version in (release, TODAY))
    for name, parameters in (*old.items(), *new.items()):
        for each in (each for each in parameters or () if each["default"] == "None"):
            key = name.rpartition(".")[2], each["name"]
            each["default"] = LOOKED_UP_WHEN_CALLED.get(key, "None")
    assert old
    assert_none(old.keys() - new.keys())
    assert_none([f"{name} {why}" for name in old for why in broken_calls(old[name], new[name])])


def test_each_all_keeps_its_names_and_their_signatures(release):
    paths = [path for path, file in release.modules().items() if "\n__all__" in file.read_text()]
    old, new = (version.ask(interfaces.exported, paths) for version in (release, TODAY))
    assert_none([f"{path}.{name}" for path in old for name in old[path] if name not in new[path]])
    assert_called_as_before(release, old)


def test_what_the_docs_name_keeps_its_signature(release):
    files = release.modules().items()
    whole = {
        path: defined_names(file) for path, file in files if re.fullmatch(WHOLLY_DOCUMENTED, path)
    }
    assert len(whole) == 2
    assert_called_as_before(release, DOCUMENTED | whole)


@pytest.mark.parametrize("probe", [interfaces.commands, interfaces.vocabulary])
def test_commands_flags_and_event_names_stay(release, probe):
    changes = broken(release.ask(probe), TODAY.ask(probe))
    assert_none([change for change in changes if not re.fullmatch(NOW_REPEATABLE, change)])


def test_events_keep_their_fields(release):
    old, new = (version.ask(interfaces.event_fields) for version in (release, TODAY))
    assert {"handover", "repair", "warning_sent", "route_lost"} <= old.keys()
    assert_none(shape(old) - shape(new))


@pytest.mark.parametrize("command", JSON_COMMANDS)
def test_the_labs_json_keeps_its_fields(newest, command):
    old, new = (json.loads(each.manetd(*JSON_COMMANDS[command])) for each in (newest, TODAY))
    assert_none(shape(old) - shape(new))


def test_the_shipped_scenarios_and_experiments_keep_their_names(release):
    def shipped(version):
        files = (version.root / "manetd/lab").rglob("*.toml")
        return {f"{file.parent.name}/{file.stem}" for file in files}

    assert shipped(release)
    assert_none(shipped(release) - shipped(TODAY))

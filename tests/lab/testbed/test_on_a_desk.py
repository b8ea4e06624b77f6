"""The testbed medium through a real sshd and sudo, on hosts that all hear each other."""

import json
import signal
import subprocess
import time
from contextlib import ExitStack, closing, contextmanager
from itertools import groupby

import pytest
from scapy.utils import RawPcapReader

from manetd.lab.media import RunOptions
from manetd.lab.mesh.medium_interface import both_ways
from manetd.lab.netns import Stage, VethMedium
from manetd.lab.report import make_report
from manetd.lab.scenario import load_scenario
from manetd.lab.scenario.scenario_loader import find_scenario
from manetd.lab.stage.scenario_stage import play_together
from manetd.lab.traffic.control_frames import control_in
from tests.kernel.waiting import eventually
from tests.lab.testbed.desk import LAN, ODD_FOLDER, PASSWORD, Desk

pytestmark = [pytest.mark.kernel, pytest.mark.root]

SCENARIOS = ["handover", "handover-four", "link-cut", "relay-off"]
IN_SERVICE = ["pi-2", "pi-3"]
ODD_NAME = "pi-5 'the \"odd\" one' $(touch made)"
LINE = """
format = 1
duration = {duration}
links = ["A-B-C"]
flows = [{{ from = "A", to = "C", rate = 50, kind = "{kind}" }}]
"""


@pytest.fixture(scope="module")
def desk(tmp_path_factory):
    with closing(Desk(tmp_path_factory.mktemp("desk"), 9, VethMedium)) as desk:
        untouched = {name: desk.state(name) for name in desk.names}
        for name in IN_SERVICE:
            desk.service(name, "start")
        desk.as_it_was = {name: (desk.state(name), desk.programs(name)) for name in desk.names}
        yield desk
        for name in IN_SERVICE:
            desk.service(name, "stop")
        assert {name: desk.state(name) for name in desk.names} == untouched


@pytest.fixture(autouse=True)
def all_in_range(desk):
    desk.join_all()


@pytest.fixture(scope="module")
def on_netns():
    options = RunOptions(overhear="off")
    scenarios = [options.applied_to(load_scenario(find_scenario(name))) for name in SCENARIOS]
    with ExitStack() as stack:
        records = play_together([stack.enter_context(Stage(each)) for each in scenarios])
    return {name: make_report(r).to_json() for name, r in zip(SCENARIOS, records, strict=True)}


def limited_to(count):
    return [f"--limit=pi-{number}" for number in range(1, count + 1)]


def scenario_file(folder, more="", duration=2, kind="udp"):
    (folder / "line.toml").write_text(LINE.format(duration=duration, kind=kind) + more)
    return folder / "line.toml"


def finished(run, status=0):
    output, errors = run.communicate(timeout=150)
    assert run.returncode == status, errors + output
    assert PASSWORD not in output + errors
    return output, errors


def wait_for_line(run, text):
    assert any(text in line for line in run.stderr), f"the lab never said {text!r}"


def changed(desk, names):
    """The hosts that are not as they were. A service's own routes and rules come and go."""

    def is_back(name):
        state, programs = desk.as_it_was[name]
        if name not in IN_SERVICE:
            return (desk.state(name), desk.programs(name)) == (state, programs)
        now = desk.state(name)
        ours = "manetd_lab" in now or "manetd-agent" in now
        return desk.programs(name) == programs and not ours and "manet-radio0" in now

    return [name for name in names if not is_back(name)]


@contextmanager
def untouched(desk):
    """No service is even restarted."""
    calls = desk.sh("pi-2", "cat /run/service.calls")
    yield
    assert desk.sh("pi-2", "cat /run/service.calls") == calls
    assert changed(desk, desk.names) == []


def outcome(report):
    (flow,) = report["flows"]
    return {
        "counts": [flow[key] for key in ("sent", "lost", "duplicates")],
        "paths": [path for path, _ in groupby(change["path"] for change in flow["paths"])],
        "rerouting": {
            (each["node"], each["destination"], each["event"], each["new_next_hop"])
            for each in report["repairs"]
            if each["destination"] == flow["destination"] and each["outcome"] != "failed"
        },
        "deaths": list(report["deaths"]),
        "verdicts": [(each["check"], each["passed"]) for each in report["expectations"]],
    }


@pytest.mark.parametrize("name", SCENARIOS)
def test_a_scenario_has_the_results_of_netns(desk, on_netns, name, tmp_path):
    expected, pcap, logs = on_netns[name], tmp_path / "all frames.pcap", tmp_path / "the logs"
    hosts = limited_to(expected["nodes"])
    began = time.time()
    run = desk.lab("run", name, "--json", "--pcap", pcap, "--logs", logs, *hosts)
    report = json.loads(finished(run)[0])
    assert outcome(report) == outcome(expected)
    assert report["totals"]["lost"] == 0 and report.keys() == expected.keys()
    assert changed(desk, desk.names) == []

    testbed = report["testbed"]
    assert (report["overhear"], testbed["links"]) == ("off", "imposed") and testbed["authenticated"]
    assert all(len(host["hears"]) == report["nodes"] - 1 for host in testbed["hosts"].values())

    # The clocks are minutes apart, but every time is on one clock, and no worse than stated.
    error, (flow,) = testbed["clock_error"], report["flows"]
    assert 0 < error < 0.1 and -2 * error < flow["delay"] < 0.1 and flow["on_time"] == flow["sent"]
    assert all(abs(host["clock_offset"]) < error for host in testbed["hosts"].values())
    zeros = []
    for node in testbed["hosts"]:
        lines = [json.loads(line) for line in (logs / f"{node}.jsonl").read_text().splitlines()]
        assert "ready" in [line["event"] for line in lines]
        zeros.append(max(line["time"] - line["at"] for line in lines))
    assert max(zeros) - min(zeros) < 0.1  # The hosts share a time of day, which shows the truth.

    with RawPcapReader(str(pcap)) as reader:
        frames = [(meta.sec + meta.usec / 1e6, data) for data, meta in reader]
    times = [when for when, _ in frames]
    assert began < times[0] and times == sorted(times) and times[-1] < time.time()
    data = sum(control_in(frame) is None for _, frame in frames)
    assert data == pytest.approx(flow["sent"] * flow["hops"], rel=0.1)


def test_hosts_put_themselves_back_when_the_controller_is_killed(desk, tmp_path):
    """One host is switched off just then. Another has lost its cable, and so hears only silence."""
    off = 'events = [{ at = 0.5, do = "power-off", node = "B" }]'
    run = desk.lab("run", scenario_file(tmp_path, off, duration=600), *limited_to(4))
    wait_for_line(run, "power-off B")
    assert changed(desk, desk.names) == desk.names[:4]
    assert desk.service("pi-3", "is-active") == "inactive"
    desk.controller.configure("ip", "link", "set", "port3", "nomaster")
    run.send_signal(signal.SIGKILL)
    try:
        assert eventually(lambda: not changed(desk, desk.names[:4]), 60)
    finally:
        desk.controller.configure("ip", "link", "set", "port3", "master", "lan")
    assert [
        name for name in desk.names if desk.service(name, "is-active") == "active"
    ] == IN_SERVICE


def test_a_host_whose_agent_dies_is_named_and_put_back(desk, tmp_path):
    news = 'events = [{ at = 0.5, do = "battery", node = "B", level = 90 }]'
    scenario = scenario_file(tmp_path, news, duration=600)
    run = desk.lab("run", scenario, "--logs", tmp_path, *limited_to(3))
    wait_for_line(run, "battery B")
    # The worker is the youngest process that has the agent's command line.
    processes = desk.sh("pi-2", "ps -eo pid=,args= --sort=-pid").splitlines()
    worker = next(line.split()[0] for line in processes if "-m manetd agent" in line)
    desk.sh("pi-2", f"kill -KILL {worker}")
    _, errors = finished(run, 1)
    assert "pi-2: the connection to its agent was lost" in errors
    assert sorted(file.name for file in tmp_path.glob("*.jsonl")) == ["A.jsonl", "C.jsonl"]
    assert changed(desk, desk.names) == []


def test_every_host_that_cannot_take_part_is_named_before_anything_changes(desk, tmp_path):
    through_mesh = {
        "ansible_host": desk.mesh["pi-3"].address,
        "ansible_ssh_extra_args": "-J jump",
    }
    inventory = desk.inventory(
        **{
            "pi-3": through_mesh,
            "pi-4": {"ansible_port": 23},
            "pi-5": {"ansible_become_password": "not it"},
            "pi-6": {"ansible_become_password": None},
            "pi-7": {"manetd_lab_config": "/etc/nowhere.toml"},
            "pi-8": {"manetd_lab_program": "nothing"},
            "pi-9": None,
        }
    )
    with untouched(desk):
        _, errors = finished(desk.lab("run", scenario_file(tmp_path), inventory=inventory), 1)
    heading, *lines = errors.partition("Error: ")[2].splitlines()
    causes = dict(line.strip().split(": ", 1) for line in lines)
    assert "no node was changed" in heading
    expected = {
        "pi-3": "reached through the mesh",
        "pi-4": "ssh cannot reach it",
        "pi-5": "sudo refused the password",
        "pi-6": "give --ask-become-pass",
        "pi-7": "no config /etc/nowhere.toml",
        "pi-8": "run the playbook first",
    }
    assert causes.keys() == expected.keys(), errors
    assert all(text in causes[name] for name, text in expected.items()), errors


def test_a_link_that_the_radios_lack_cannot_be_imposed(desk, tmp_path):
    desk.mesh.cut("pi-2", "pi-3")
    with untouched(desk):
        _, errors = finished(desk.lab("run", scenario_file(tmp_path), *limited_to(3)), 1)
    assert "pi-3: it does not hear pi-2, as C must hear B" in errors


def test_real_links_are_left_as_they_are_and_odd_names_stay_text(desk, tmp_path):
    """The scenario says A-B-C, and the radios A-C-B. A is off for a while."""
    desk.mesh.set_links(both_ways([("pi-5", "pi-2"), ("pi-2", "pi-1")]))
    desk.controller.configure(
        "nft",
        "add table netdev leaks; add chain netdev leaks in "
        "{ type filter hook ingress device port5 priority 0; }; "
        "add rule netdev leaks in ip daddr 10.77.0.0/16 counter",
    )
    odd = {
        "ansible_host": f"{LAN}.5",
        "manetd_lab_program": str(ODD_FOLDER / "program"),
        "manetd_lab_config": str(ODD_FOLDER / "config"),
        "ansible_become_password": "the prompt wins",
    }
    inventory = desk.inventory(**{ODD_NAME: odd, "pi-5": None, "pi-1": {"ansible_user": "root"}})
    scenario = tmp_path / "real.toml"
    scenario.write_text(
        """
        format = 1
        duration = 4
        links = ["A-B-C"]
        flows = [{ from = "A", to = "B", rate = 50, start = 0 }]
        events = [
            { at = 0.1, do = "power-off", node = "A" },
            { at = 0.6, do = "start", node = "A" },
        ]
        """
    )
    hosts = [f"--limit={name}" for name in (ODD_NAME, "pi-1", "pi-2")]
    flags = ["--json", "--links=real", "-K", *hosts]
    run = desk.lab("run", scenario, *flags, inventory=inventory, stdin=subprocess.PIPE)
    run.stdin.write(f"{PASSWORD}\n")
    report = json.loads(finished(run)[0])
    assert report["flows"][0]["final_path"] == "A-C-B"
    assert 20 < report["totals"]["lost"] < report["totals"]["sent"]
    assert (report["testbed"]["links"], report["overhear"]) == ("real", "auto")
    hosts = report["testbed"]["hosts"]
    assert (hosts["A"]["host"], hosts["A"]["hears"]) == (ODD_NAME, ["C"])
    assert "counter packets 0 " in desk.controller.configure("nft", "list table netdev leaks")
    assert desk.sh("pi-5", "find /run -name made") == ""
    assert changed(desk, desk.names) == []


def test_schemes_are_compared(desk, tmp_path):
    scenario, out = scenario_file(tmp_path, duration=3, kind="tcp"), tmp_path / "results"
    run = desk.lab("compare", scenario, "--scheme=aodv,auto", "--out", out, *limited_to(3))
    output, _ = finished(run)
    assert "Filters imposed the links" in output
    runs = json.loads((out / "results.json").read_text())["runs"]
    assert [(run["scheme"], run["lost"]) for run in runs] == [("aodv", 0), ("auto", 0)]
    assert {run["testbed"]["links"] for run in runs} == {"imposed"}
    assert all(run["sent"] > 40 for run in runs)

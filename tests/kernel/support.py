"""What the tests on real daemons share."""

import signal
import subprocess
import time
from collections.abc import Iterable, Mapping
from contextlib import ExitStack
from typing import TypeVar

from manetd.lab.mesh.routing_process import Entry
from manetd.lab.mesh.routing_programs import FOLDER, MANETD
from manetd.lab.mesh.station import Station
from manetd.lab.netns import Stage
from manetd.lab.report import Report, format_report, make_report
from manetd.lab.scenario import Scenario
from manetd.lab.stage.scenario_stage import play_together
from manetd.lab.traffic.air_log import Air
from manetd.lab.traffic.udp_stream import UdpStream

K = TypeVar("K")

PATIENT = {"probe_timeout": 0.2, "repair_timeout": 0.2}
"""For tests of what the daemons do, and not of how soon. Dozens that share a processor, and meet
their faults in step, answer more slowly than nodes that have one each."""


def wait_for_hellos(air: Air, names: Iterable[str], rounds: int = 2) -> None:
    """After two rounds, neighbours know each other, and know that they are known."""
    names = list(names)
    for _ in range(rounds):
        since = time.monotonic()
        for name in names:
            assert air.messages.wait(
                lambda m: m.time > since and (m.transmitter, m.kind) == (name, "hello"),  # noqa: B023
                timeout=10,
            ), f"{name} sends no hellos"


def play(scenarios: Mapping[K, Scenario]) -> dict[K, Report]:
    with ExitStack() as stack:
        stages = [stack.enter_context(Stage(scenario)) for scenario in scenarios.values()]
        return dict(zip(scenarios, map(make_report, play_together(stages)), strict=True))


def assert_passed(report: Report) -> None:
    assert report.passed and report.expectations, format_report(report)


KERNEL_STATE = {
    "routes": "ip -4 route show table all",
    "rules": "ip rule",
    "links": "ip -details link",
    "addresses": "ip -4 address",
    "neighbours": "ip neighbour show nud permanent",
    "nftables": "nft list ruleset",
    "sysctls": r"sysctl --all --pattern ^net\.ipv4\.(conf|neigh|ip_|icmp)",
}


def kernel_state(station: Station) -> dict[str, str]:
    answers = {name: station.run(*command.split()) for name, command in KERNEL_STATE.items()}
    assert all(answer.returncode == 0 for answer in answers.values()), answers
    return {name: answer.stdout for name, answer in answers.items()}


def assert_nothing_lost(stream: UdpStream) -> None:
    """Nothing that it has sent so far, nor the next 20 packets, is lost or duplicated."""
    last = stream.wait_for_delivery(10, packets=20)
    assert last, "the stream has stopped arriving"
    assert stream.damage(0, last.number)[:2] == (0, 0)


def reload(station: Station) -> Entry:
    since = time.monotonic()
    station.send_signal(signal.SIGHUP)
    return station.wait_for("reloaded", since=since)


def ip(station: Station, script: str) -> None:
    station.namespace.configure("ip", "-batch", "-", script=script)


def pings(station: Station, address: str, *options: str) -> bool:
    return station.run("ping", "-c1", "-W5", *options, address).returncode == 0


def logged(station: Station, event: str) -> list[Entry]:
    return [entry for entry in station.log if entry.event == event]


def manetd(station: Station, *arguments: str) -> subprocess.CompletedProcess[str]:
    return station.run(*MANETD, *arguments)


def with_key(station: Station) -> str:
    """The flag for a key that every node shares."""
    station.namespace.path(FOLDER / "key").write_text("5a" * 32)
    return f"--key-file={FOLDER / 'key'}"

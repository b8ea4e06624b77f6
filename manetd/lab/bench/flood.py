"""A flow crosses relay B, while a neighbour floods B with RREQs, or its source scans a /16.

A - B - C - D
    |
    X
"""

import contextlib
import socket
import time
from collections.abc import Callable
from itertools import pairwise

from manetd.lab.bench.bench_result import Result, figures
from manetd.lab.bench.cost_meters import megabytes
from manetd.lab.bench.scripted_neighbor import Voice
from manetd.lab.bench.trial_harness import Plan
from manetd.lab.media import MediumError
from manetd.lab.mesh.medium_interface import both_ways
from manetd.lab.mesh.routing_programs import Manetd
from manetd.lab.netns import Mesh
from manetd.lab.scenario.scenario_model import PREFIX
from manetd.lab.traffic.udp_stream import UdpStream
from manetd.wire.address import format_address

RATE = 10_000


def flood(plan: Plan) -> Result:
    result = figures()
    for trouble, victim in (("flood", "B"), ("scan", "A")):
        plan.progress(trouble)
        with Mesh("ABCDX") as mesh, Voice(mesh["X"]) as voice:
            mesh.set_links(both_ways([*pairwise("ABCD"), ("B", "X")]))
            mesh.start(dict.fromkeys("ABCD", Manetd(cold=True)))
            with mesh["A"].namespace.socket(socket.AF_INET, socket.SOCK_DGRAM) as scanner:
                scanner.setblocking(False)
                send = voice.request_from if trouble == "flood" else _scanning(scanner)
                _endure(mesh, victim, send, plan.duration or 60, trouble, result)
    return result


def _scanning(scanner: socket.socket) -> Callable[[int], None]:
    def knock(number: int) -> None:
        with contextlib.suppress(OSError):
            scanner.sendto(b"?", (format_address(PREFIX.network + 9 + number % 65_000), 9))

    return knock


def _endure(
    mesh: Mesh,
    victim: str,
    send: Callable[[int], object],
    seconds: float,
    name: str,
    result: Result,
) -> None:
    node, sizes, logged = mesh[victim], [], []
    node.wait_for("overhear_mode")
    with UdpStream(mesh["A"], mesh["D"], rate=100) as stream:
        stream.wait_for_delivery(10, packets=50)
        before, began, sent = megabytes(node), time.monotonic(), 0
        for half in (1, 2):
            while (elapsed := time.monotonic() - began) < half * seconds / 2:
                for number in range(sent, sent := round(elapsed * RATE)):
                    send(number)
                time.sleep(0.002)
            sizes.append(megabytes(node))
            logged.append(len(node.log))
        last = stream.wait_for_delivery(10, packets=50)
    mesh.check()
    if last is None:
        raise MediumError(f"the flow did not outlast the {name}")
    result.note(
        f"{name}: packets lost by the flow", stream.damage(0, last.number).lost, "", at_most=0
    )
    result.note(f"{name}: growth in the daemon's memory", sizes[1] - before, "MB", at_most=20)
    result.note(
        f"{name}: growth in memory in the second half of the run", sizes[1] - sizes[0], "MB"
    )
    lines = (logged[1] - logged[0]) / (seconds / 2)
    result.note(f"{name}: log lines in the second half of the run", lines, "per second")

"""Which breaks each scheme repairs locally: Tables 1 and 2 of the modified-QLRS paper, and more.

"Locally" is judged from the air alone: packets arrive again, yet no RERR has reached the
source and no RREQ has flooded the mesh. Breaks are found by missed hellos, so a row takes
about ten seconds, nearly all of it waiting. Several meshes therefore run side by side, and each
plays a few rows, returning to the paper's route in between.
"""

import socket
import time
from concurrent.futures import Future
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from itertools import pairwise

import pytest

from manetd.lab.mesh.medium_interface import both_ways
from manetd.lab.mesh.routing_programs import Manetd
from manetd.lab.netns import Mesh
from manetd.lab.traffic.air_log import Air, Message
from manetd.lab.traffic.udp_stream import UdpStream
from tests.kernel.support import PATIENT, wait_for_hellos
from tests.kernel.waiting import eventually, side_by_side

pytestmark = pytest.mark.kernel


@dataclass(frozen=True)
class Network:
    route: str
    bystanders: tuple[str, ...]
    """Each is a name, followed by those that it hears."""


TABLE_1 = Network("1 2 3 4 5 6 7 8", ("9 1 2 3", "10 2 3 4", "11 5 6 7", "12 6 7 8"))
TABLE_1_JOINED = Network(TABLE_1.route, ("9 1 2 3", "10 2 3 4 11", "11 5 6 7", "12 6 7 8"))
TABLE_2 = Network("S X Y Z D", ("p X Y Z", "q X Y Z"))
TRIANGLE = Network("S X Y D", ("h X Y",))

# A fault is a link to cut or a node to power off. With it: is the repair local?
SESSIONS = [
    ("qlr", TABLE_1, {"1-2": True, "2-3": True, "3-4": False, "4": False}),
    ("qlr", TABLE_1, {"5-6": True, "6-7": True, "7-8": False}),
    ("qlr-modified", TABLE_1, {"1-2": True, "2-3": True, "3-4": True, "4": False}),
    ("qlr-modified", TABLE_1, {"5-6": True, "6-7": True, "7-8": True}),
    ("qlr", TABLE_2, {"X-Y": True, "Y-Z": False, "Z": False}),
    ("qlr-modified", TABLE_2, {"X-Y": True, "Y-Z": True, "Z": False}),
    ("auto", TABLE_1_JOINED, {"4": True}),
    ("patch", TRIANGLE, {"X-Y": True, "Y": False}),
]
WIDEST_LOCAL_SEARCH = 5

Alarms = dict[str, list[Message]]
"""By fault, the messages which show that its repair was not local."""


class Session:
    """One mesh, one flow along its route, and one fault after another."""

    def __init__(self, stack: ExitStack, scheme: str, network: Network) -> None:
        self.route = tuple(network.route.split())
        self.source, self.destination = self.route[0], self.route[-1]
        hears = {name: heard for name, *heard in map(str.split, network.bystanders)}
        self.line = both_ways(pairwise(self.route))
        self.everything = {**self.line, **both_ways((a, b) for a in hears for b in hears[a])}
        self.mesh = stack.enter_context(Mesh([*self.route, *hears]))
        self.mesh.set_links(self.line)
        self.mesh.start(Manetd(scheme, protocol=PATIENT))

    def play(self, faults: list[str]) -> Alarms:
        ends = self.mesh[self.source], self.mesh[self.destination]
        with Air(self.mesh) as self.air, UdpStream(*ends, rate=20) as self.stream:
            outcomes = {fault: self._alarms_after(fault) for fault in faults}
        self.mesh.check()
        return outcomes

    def _alarms_after(self, fault: str) -> list[Message]:
        self._take_the_papers_route()
        since = time.monotonic()
        if "-" in fault:
            self.mesh.cut(*fault.split("-"))
        else:
            self.mesh.power_off(fault)

        def alarms() -> list[Message]:
            return [m for m in self.air.messages if m.time > since and self._is_alarm(m)]

        first = len(self.stream.sent)
        assert eventually(lambda: alarms() or any(a.number >= first for a in self.stream.arrivals))
        if not alarms():
            # The far side of the break may notice it later, and must not undo the repair.
            wait_for_hellos(self.air, [self.source])
            assert self.stream.wait_for_delivery(5), f"the repair of {fault} did not last"
        return alarms()

    def _take_the_papers_route(self) -> None:
        """The bystanders offer paths as short, so they come into range once the route stands."""
        self.mesh.set_links(self.line)
        assert self.stream.wait_for_delivery(30)
        self.mesh.set_links(self.everything)
        wait_for_hellos(self.air, (station.name for station in self.mesh))
        assert self.mesh.route(self.source, self.destination) == self.route

    def _is_alarm(self, message: Message) -> bool:
        """Read straight from the layouts in RFC 3561 sections 5.1 and 5.3."""
        source, destination = (
            socket.inet_aton(self.mesh[name].address) for name in (self.source, self.destination)
        )
        payload = message.payload
        if message.kind == "request":
            return payload[16:20] == source or message.ttl > WIDEST_LOCAL_SEARCH
        if message.kind == "error":
            unreachable = [payload[4 + 8 * n : 8 + 8 * n] for n in range(payload[3])]
            in_range = (message.transmitter, self.source) in self.mesh.links
            return (
                destination in unreachable and in_range and message.receiver in (None, self.source)
            )
        return False


@pytest.fixture(scope="module")
def outcomes() -> dict[int, Future[Alarms]]:
    with ExitStack() as stack:
        jobs = {
            number: partial(Session(stack, scheme, network).play, list(rows))
            for number, (scheme, network, rows) in enumerate(SESSIONS)
        }
        return side_by_side(jobs)


@pytest.mark.parametrize(
    ("session", "fault", "local"),
    [
        pytest.param(number, fault, local, id=f"{scheme}:{fault}")
        for number, (scheme, _, rows) in enumerate(SESSIONS)
        for fault, local in rows.items()
    ],
)
def test_row(outcomes: dict[int, Future[Alarms]], session: int, fault: str, local: bool) -> None:
    alarms = outcomes[session].result()[fault]
    assert (not alarms) == local, alarms

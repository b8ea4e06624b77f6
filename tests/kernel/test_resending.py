r"""What a sudden break loses is sent again, so that programs get every packet, and get it once.

A - B - C - D       Traffic between A and D goes through C until that fails.
     \     /        Then B and D each turn one direction to K.
      - K -
"""

import socket
import threading
from collections import Counter
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import pytest
from click.testing import CliRunner

from manetd.cli import main
from manetd.lab.mesh.child_processes import readable
from manetd.lab.mesh.station import Station
from manetd.lab.mesh.waitable_list import Journal
from tests.kernel.detour import Detour, daemon
from tests.kernel.waiting import eventually, side_by_side

pytestmark = pytest.mark.kernel

IP_MTU_DISCOVER, IP_PMTUDISC_DO, UDP_SEGMENT = 10, 2, 103
SERVER = "192.168.1.10"


class Flow:
    """Datagrams from one socket to another. Each `send` is of `pieces`, joined for an offload."""

    def __init__(self, sender, receiver, target, *, size=64, pieces=1, identical=False):
        self.sent, self.arrivals = [], Journal()
        self.sender, self.receiver, self.target = sender, receiver, target
        self._size, self._pieces, self._identical = size, pieces, identical
        if identical:  # On a socket that is not connected, every packet then has identifier 0.
            sender.setsockopt(socket.IPPROTO_IP, IP_MTU_DISCOVER, IP_PMTUDISC_DO)
        if pieces > 1:
            sender.setsockopt(socket.SOL_UDP, UDP_SEGMENT, size)

    def send(self):
        numbers = [0 if self._identical else len(self.sent) + n for n in range(self._pieces)]
        self.sender.sendto(b"".join(map(self._payload, numbers)), self.target)
        self.sent += map(self._payload, numbers)

    def receive(self):
        with suppress(BlockingIOError):
            while True:
                self.arrivals.append(self.receiver.recv(65535, socket.MSG_DONTWAIT))

    def damage(self):
        """How many are lost, and how many doubled."""
        sent, arrived = Counter(self.sent), Counter(self.arrivals)
        return (sent - arrived).total(), (arrived - sent).total()

    def _payload(self, number):
        return number.to_bytes(4) * (self._size // 4)


def udp(stack, station):
    sock = stack.enter_context(station.namespace.socket(socket.AF_INET, socket.SOCK_DGRAM))
    sock.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1 << 22)
    sock.bind(("", 0))
    return sock


def flow(stack, source, destination, **kind):
    receiver = udp(stack, destination)
    target = (destination.address, receiver.getsockname()[1])
    return Flow(udp(stack, source), receiver, target, **kind)


def both_ways(stack, mesh, **kind):
    return [flow(stack, mesh[one], mesh[other], **kind) for one, other in ("AD", "DA")]


@contextmanager
def sending(flows, also=lambda: None):
    """Each sends 20 times a second."""
    stopped = threading.Event()

    def send():
        while not stopped.wait(0.05):
            for each in flows:
                each.send()
                each.receive()
            also()

    thread = threading.Thread(target=send)
    thread.start()
    try:
        yield
    finally:
        stopped.set()
        thread.join()


def more_arrive(flows, count):
    goals = [len(each.arrivals) + count for each in flows]
    return eventually(lambda: all(len(f.arrivals) >= n for f, n in zip(flows, goals, strict=True)))


def settled(flows):
    """The damage to each, once nothing more is to be expected."""

    def all_in():
        for each in flows:
            each.receive()
        return not any(each.damage()[0] for each in flows)

    eventually(all_in, timeout=5)
    return [each.damage() for each in flows]


def cross_a_break(detour, flows, *, cut=False, also=lambda: None):
    """Returns the damage. The flows go on until several rounds of resending could have passed."""
    with sending(flows, also):
        assert more_arrive(flows, 1)
        detour.open()
        detour.fail(cut=cut)
        detour.repair()
        assert more_arrive(flows, 40)
    detour.mesh.check()
    return settled(flows)


def resent(station):
    return station.ask("status")["counters"].get("resent", 0)


def has_ring(station):
    return "socket:[" in Path(f"/proc/{station.pid}/maps").read_text()


def plain_and_fragmented_datagrams(stack, detour):
    mesh = detour.mesh
    mesh.start(daemon())
    flows = both_ways(stack, mesh) + both_ways(stack, mesh, size=4000)
    assert cross_a_break(detour, flows) == [(0, 0)] * 4
    assert detour.repair().fields["resent"] > 0 and detour.repair().fields["unrecovered"] == 0
    assert resent(mesh["D"]) > 0 and has_ring(mesh["B"])


def identical_datagrams(stack, detour):
    detour.mesh.start(daemon())
    assert cross_a_break(detour, both_ways(stack, detour.mesh, identical=True)) == [(0, 0)] * 2


def a_cut_link_with_a_key(stack, detour):
    key = Path(stack.enter_context(TemporaryDirectory()), "mesh.key")
    assert CliRunner().invoke(main, ["keygen", str(key)]).exit_code == 0
    detour.mesh.start(daemon(f"--key-file={key}"))
    assert cross_a_break(detour, both_ways(stack, detour.mesh), cut=True) == [(0, 0)] * 2
    assert detour.mesh["B"].ask("status")["keys"] == 1 and resent(detour.mesh["B"]) > 0


def offloaded_segments(stack, detour):
    """The rings then hold long packets, and ones whose checksums are unfinished."""
    mesh = detour.mesh
    for name in "ABCD":
        offloads = "tx on tso on gso on gro on tx-udp-segmentation on"
        mesh[name].namespace.configure("ethtool", "--offload", "radio0", *offloads.split())
    mesh.start(daemon())
    tcp = (socket.AF_INET, socket.SOCK_STREAM)
    listener, client = (stack.enter_context(mesh[name].namespace.socket(*tcp)) for name in "DA")
    listener.bind(("", 80))
    listener.listen()
    client.settimeout(30)
    client.connect((mesh["D"].address, 80))
    server = stack.enter_context(listener.accept()[0])
    written, read = bytearray(), bytearray()

    def drain():
        with suppress(BlockingIOError):
            read.extend(server.recv(1 << 20, socket.MSG_DONTWAIT))
        return len(read) >= len(written)

    def write():
        data = len(written).to_bytes(4) * 1000
        with suppress(BlockingIOError):
            written.extend(data[: client.send(data)])
        drain()

    client.setblocking(False)
    flows = both_ways(stack, mesh, size=1000, pieces=3)
    assert cross_a_break(detour, flows, also=write) == [(0, 0)] * 2
    assert eventually(drain) and read == written


def nat_at_a_gateway(stack, detour):
    mesh, gateway, host = detour.mesh, detour.mesh["D"], Station("host", SERVER, "")
    stack.callback(host.close)
    peer = f"peer name eth0 netns {gateway.namespace.pid}"
    for station, script in (
        (host, f"link add lan up type veth {peer}\naddress add {SERVER}/24 dev lan"),
        (gateway, "address add 192.168.1.1/24 dev eth0\nlink set eth0 up"),
    ):
        station.namespace.configure("ip", "-batch", "-", script=script)
    mesh.start({name: daemon(*["--announce=192.168.1.0/24"] * (name == "D")) for name in "ABCDK"})
    mesh["A"].wait_for("networks")
    flows = []
    for size in (64, 4000):
        out = flow(stack, mesh["A"], host, size=size)
        out.sender.sendto(b"hello", out.target)
        assert readable(out.receiver, 15)
        _, disguise = out.receiver.recvfrom(99)
        assert disguise[0] == "192.168.1.1"
        flows += [out, Flow(out.receiver, out.sender, disguise, size=size)]
    assert cross_a_break(detour, flows) == [(0, 0)] * 4
    assert resent(mesh["B"]) > 0 and resent(gateway) > 0


def a_flow_that_ends_as_the_relay_dies(stack, detour):
    detour.mesh.start(daemon())
    last = flow(stack, detour.mesh["A"], detour.mesh["D"])
    with sending([last]):
        assert more_arrive([last], 1)
        detour.open()
    detour.silence()
    for _ in range(3):
        last.send()
    detour.repair()
    assert settled([last]) == [(0, 0)] and resent(detour.mesh["B"]) >= 3


def resending_turned_off(stack, detour):
    mesh = detour.mesh
    mesh.start(daemon(resend=False))
    flows = both_ways(stack, mesh)
    with sending(flows):
        assert more_arrive(flows, 1)
        detour.open()
        detour.fail()
        assert detour.repair().fields["resent"] == 0
        assert more_arrive(flows, 20)
    assert all(each.damage()[0] > 1 and not each.damage()[1] for each in flows)
    assert not any(resent(mesh[name]) or has_ring(mesh[name]) for name in "ABDK")


ROUNDS = [
    [plain_and_fragmented_datagrams, offloaded_segments, nat_at_a_gateway, resending_turned_off],
    [identical_datagrams, a_cut_link_with_a_key, a_flow_that_ends_as_the_relay_dies],
]
"""The cases of a round play side by side."""


@pytest.fixture(scope="module")
def played():
    def play(case):
        with ExitStack() as stack:
            case(stack, Detour(stack))

    outcomes = {}

    def outcome(case):
        if case not in outcomes:
            cases = next(each for each in ROUNDS if case in each)
            jobs = {each: partial(play, each) for each in cases}
            outcomes.update(side_by_side(jobs))
        return outcomes[case]

    return outcome


@pytest.mark.parametrize("case", [case for cases in ROUNDS for case in cases])
def test_across_a_break(played, case):
    played(case).result()

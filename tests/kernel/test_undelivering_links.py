"""Real daemons, and links or relays that answer but do not deliver."""

import json
import signal
import time
from contextlib import contextmanager

import pytest

from manetd.daemon.config.key_file import write_key
from manetd.lab.mesh.medium_interface import INTERFACE, both_ways
from manetd.lab.mesh.routing_programs import FOLDER, MANETD, Manetd
from manetd.lab.netns import Mesh
from manetd.lab.traffic.tcp_transfer import TcpTransfer
from manetd.lab.traffic.udp_stream import UdpStream
from tests.kernel.support import PATIENT, assert_nothing_lost
from tests.kernel.waiting import eventually

pytestmark = [pytest.mark.kernel, pytest.mark.light]

RATE = 100
TRIANGLE = ["AD", "AB", "BD"]
SHORT_AND_LONG = ["AB", "BD", "AC", "CE", "ED"]
DROP_ALL, ONLY_ICMP = "policy drop;", "policy drop; ip protocol icmp accept;"
KEY_FILE = FOLDER / "key"
DAEMON = Manetd(overhear="off", protocol=PATIENT)


@contextmanager
def linked(pairs):
    with Mesh(sorted(set("".join(pairs)))) as mesh:
        mesh.set_links(both_ways(pairs))
        yield mesh
        mesh.check()


def add_chain(station, family, hook, rules):
    chain = f"add chain {family} wall through {{ type filter hook {hook} priority 0; {rules} }}"
    station.namespace.configure("nft", "-f", "-", script=f"add table {family} wall\n{chain}\n")


def block_relaying(station, rules=DROP_ALL):
    add_chain(station, "inet", "forward", rules)


def assert_settles(stream, hops, packets=RATE):
    """Soon, so many packets in a row all arrive, once each, over so many hops."""

    def settled():
        latest = list(stream.arrivals)[-packets:]
        expected = [(latest[0].number + n, hops) for n in range(packets)] if latest else None
        fresh = latest and latest[-1].number >= sent_before + packets - 1
        return fresh and [(each.number, each.hops) for each in latest] == expected

    sent_before = len(stream.sent)
    assert eventually(settled, 30), [each.hops for each in stream.arrivals][-packets:]


def test_tcp_goes_round_a_link_that_drops_large_frames():
    with linked(TRIANGLE) as mesh:
        a, d = mesh["A"], mesh["D"]
        for hearer, sender in ((a, d), (d, a)):
            large = f"ether saddr {sender.link_address} meta length > 1000 drop;"
            add_chain(hearer, "netdev", f"ingress device {INTERFACE}", large)
        mesh.start(DAEMON)
        with TcpTransfer(a, d, rate=RATE, size=4000) as transfer:
            assert transfer.arrivals.wait(lambda block: block.number >= RATE, 30)
            assert mesh.route("A", "D") == ("A", "B", "D")
        a.wait_for("link_changed", neighbor=d.address, reason="large_frames")


@pytest.mark.parametrize("rules", [DROP_ALL, ONLY_ICMP], ids=["drops all", "passes ICMP"])
def test_a_relay_whose_firewall_drops_data_says_so_and_is_passed_over(rules):
    with linked(SHORT_AND_LONG) as mesh:
        a, b, d = mesh["A"], mesh["B"], mesh["D"]
        block_relaying(b, rules)
        mesh.start(DAEMON)
        with UdpStream(a, d, rate=RATE) as stream:
            assert_settles(stream, hops=3)
        assert b.wait_for("forwarding_blocked").fields["cause"] == "the chain wall/through"
        assert "not relaying" in b.run(*MANETD, "status").stdout


def test_a_firewall_that_comes_and_goes_under_a_flow_in_a_mesh_with_a_key(tmp_path):
    write_key(tmp_path / "key", add=False)
    with linked(SHORT_AND_LONG) as mesh:
        a, b, d = mesh["A"], mesh["B"], mesh["D"]
        for station in mesh:
            station.namespace.path(KEY_FILE).write_text((tmp_path / "key").read_text())
        mesh.start(Manetd(protocol=PATIENT, flags=(f"--key-file={KEY_FILE}",)))
        with UdpStream(a, d, rate=RATE) as stream:
            assert_settles(stream, hops=2)
            block_relaying(b)
            assert_settles(stream, hops=3)
            warning = b.wait_for("forwarding_blocked").fields
            doctor = b.run(*MANETD, "doctor", "--json", "--config=/dev/null", f"-i{INTERFACE}")
            failures = [f["fix"] for f in json.loads(doctor.stdout) if f["verdict"] == "fail"]
            assert failures == [warning["fix"]]

            assert b.run("sh", "-ec", warning["fix"]).returncode == 0
            b.wait_for("forwarding_restored", timeout=30)
            assert not b.ask("status")["relaying_blocked"]
            mesh.cut("C", "E")
            assert_settles(stream, hops=2)
        counters = [name for station in mesh for name in station.ask("status")["counters"]]
        assert not [name for name in counters if name.startswith("dropped.echo")]


def test_a_node_that_cannot_relay_still_sends_and_receives():
    with linked(["AB", "BC"]) as mesh:
        a, c = mesh["A"], mesh["C"]
        block_relaying(c)
        mesh.start(DAEMON)
        with UdpStream(a, c, rate=RATE) as there:
            c.wait_for("forwarding_blocked")
            assert_settles(there, hops=2, packets=3 * RATE)
        with UdpStream(c, a, rate=RATE) as back:
            assert_settles(back, hops=2)


def test_a_flow_leaves_a_lossy_link_for_two_clean_hops_and_stays_there():
    with linked(TRIANGLE) as mesh:
        a, d = mesh["A"], mesh["D"]
        mesh.set_links(mesh.links | both_ways(["AD"], loss=0.15))
        mesh.start(DAEMON)
        with UdpStream(a, d, rate=RATE) as stream:
            assert_settles(stream, hops=2)
            first = len(stream.sent)
            last = stream.wait_for_delivery(30, packets=10 * RATE).number
            assert {each.hops for each in stream.arrivals if each.number >= first} == {2}
            assert stream.damage(first, last)[:2] == (0, 0)


def test_a_relay_whose_daemon_stalls_goes_on_forwarding():
    with linked(["AB", "BC", "CD"]) as mesh:
        mesh.start(DAEMON)
        with UdpStream(mesh["A"], mesh["D"], rate=RATE) as stream:
            assert_settles(stream, hops=3, packets=2 * RATE)
            began = time.monotonic()
            for seconds in (1, 6):
                mesh["B"].send_signal(signal.SIGSTOP)
                try:
                    assert stream.wait_for_delivery(seconds + 10, packets=seconds * RATE)
                finally:
                    mesh["B"].send_signal(signal.SIGCONT)
                assert stream.wait_for_delivery(10, packets=2 * RATE)
            assert_nothing_lost(stream)
            # Packets that a node held for a while would all have arrived too, but late.
            since = [entry for station in mesh for entry in station.log if entry.time > began]
            target = mesh["D"].address
            changes = [e for e in since if e.event in ("route_lost", "route_changed")]
            assert not [e for e in changes if e.fields["destination"] == target]

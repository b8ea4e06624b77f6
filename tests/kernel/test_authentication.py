"""Real daemons with a key, a stranger in range of them, and a reload."""

import signal
import socket
import time

import pytest

from manetd.daemon.config.key_file import write_key
from manetd.lab.mesh.medium_interface import INTERFACE, both_ways
from manetd.lab.mesh.routing_programs import FOLDER, Manetd
from manetd.lab.netns import Mesh
from manetd.lab.traffic.air_log import Air
from manetd.lab.traffic.udp_stream import UdpStream
from manetd.wire.address import BROADCAST, parse_address
from manetd.wire.codec import encode
from manetd.wire.messages import PORT, Error, Hello
from tests.kernel.support import PATIENT, assert_nothing_lost, reload
from tests.kernel.waiting import eventually
from tests.linux.bench import udp_packet

pytestmark = [pytest.mark.kernel, pytest.mark.light]

KEY_FILE = FOLDER / "key"
KEYED = Manetd(protocol=PATIENT, flags=(f"--key-file={KEY_FILE}",))


def new_key(path):
    write_key(path, add=False)
    return path.read_text()


@pytest.fixture
def keyed(tmp_path):
    """A-B-C-D share a key. X hears all of them, and so would make the shorter way."""
    with Mesh("ABCDX") as mesh, Air(mesh) as air:
        mesh.set_links(both_ways(["AB", "BC", "CD", "XA", "XB", "XD"]))
        key = new_key(tmp_path / "key")
        for name in "ABCD":
            mesh[name].namespace.path(KEY_FILE).write_text(key)
        mesh.start(dict.fromkeys("ABCD", KEYED))
        yield mesh, air, key
        mesh.check()
        said = str([(entry.event, entry.fields) for station in mesh for entry in station.log])
        assert key.split()[-1] not in said + str(mesh["A"].ask("status"))


def counted(station, reason):
    return station.ask("status")["counters"].get(f"dropped.{reason}", 0)


def send_as(mesh, name, payload, ttl=1):
    """X broadcasts in another node's name."""
    packet = udp_packet(parse_address(mesh[name].address), BROADCAST, payload, PORT, ttl)
    with mesh["X"].namespace.socket(socket.AF_PACKET, socket.SOCK_DGRAM) as radio:
        radio.sendto(packet, (INTERFACE, 0x0800, 0, 0, b"\xff" * 6))


@pytest.mark.parametrize("reason", ["unsealed", "bad_mac"])
def test_a_node_without_the_key_is_no_part_of_the_mesh(keyed, tmp_path, reason):
    mesh, _, _ = keyed
    mesh["X"].namespace.path(KEY_FILE).write_text(new_key(tmp_path / "other"))
    mesh.start({"X": KEYED if reason == "bad_mac" else Manetd()})
    with UdpStream(mesh["A"], mesh["D"], rate=50) as stream:
        assert stream.wait_for_delivery(10, packets=50)
        assert mesh.route("A", "D") == tuple("ABCD")
    assert counted(mesh["A"], reason) > 0
    assert [each["address"] for each in mesh["A"].ask("neighbors")] == [mesh["B"].address]
    warned = {station.name for station in mesh for e in station.log if e.event == "unauthenticated"}
    assert warned == ({"X"} if reason == "unsealed" else set())


def test_forged_altered_and_replayed_messages_change_no_route(keyed):
    mesh, air, _ = keyed
    a, b, d = mesh["A"], mesh["B"], mesh["D"]
    with UdpStream(a, d, rate=50) as stream:
        assert stream.wait_for_delivery(10)
        # B's true goodbye is the most harmful thing that could be played back.
        b.stop()
        goodbye = air.messages.wait(
            lambda m: (m.transmitter, m.kind, m.payload[16:20]) == ("B", "hello", bytes(4)), 5
        )
        mesh.start({"B": KEYED})
        assert stream.wait_for_delivery(3, packets=25)

    with UdpStream(a, d, rate=50) as stream:
        assert stream.wait_for_delivery(5)
        since, before = time.monotonic(), counted(a, "unproven")
        hello = air.messages.wait(
            lambda m: m.time > since and (m.transmitter, m.kind) == ("B", "hello"), 5
        ).payload
        send_as(mesh, "B", encode(Error(((parse_address(d.address), 2**20),))))
        send_as(mesh, "B", encode(Hello(parse_address(b.address), 1, 0)))
        send_as(mesh, "B", hello[:16] + bytes(4) + hello[20:])
        send_as(mesh, "B", hello)
        send_as(mesh, "B", goodbye.payload)
        wanted = {"unsealed": 2, "bad_mac": 1, "replayed": 1, "unproven": before + 1}
        assert eventually(lambda: {reason: counted(a, reason) for reason in wanted} == wanted)
        assert_nothing_lost(stream)
    assert [entry.event for entry in a.log if entry.time > since] == []
    assert b.link_address in a.run("ip", "neighbour", "show", b.address).stdout


def test_a_rotation_under_traffic_loses_nothing(keyed, tmp_path):
    mesh, _, old = keyed
    new = new_key(tmp_path / "new")
    with UdpStream(mesh["A"], mesh["D"], rate=200) as stream:
        for text, count in ((old + new, 2), (new, 1)):
            for name in "BDAC":
                mesh[name].namespace.path(KEY_FILE).write_text(text)
                assert reload(mesh[name]).fields["keys"] == count
                assert stream.wait_for_delivery(5, packets=60)
        assert_nothing_lost(stream)
    assert [counted(mesh[name], "bad_mac") for name in "ABCD"] == [0] * 4


def test_a_reload_takes_what_it_can_and_refuses_a_bad_file_whole(keyed):
    mesh, _, key = keyed
    relay = mesh["B"]
    config = relay.namespace.path(FOLDER / "manetd.toml")
    with UdpStream(mesh["A"], mesh["D"], rate=100) as stream:
        assert stream.wait_for_delivery(10)
        config.write_text(f'position = "3,4"\n{config.read_text()}hello_interval = 2\n')
        assert reload(relay).fields["needs_restart"] == ["protocol.hello_interval"]
        assert eventually(lambda: relay.ask("status")["position"] == [3, 4])

        config.write_text('position = "5,6"\n')
        relay.namespace.path(KEY_FILE).write_text(key.strip()[:-1])
        relay.send_signal(signal.SIGHUP)
        assert f"{KEY_FILE}: line 2: is not 64" in relay.wait_for("reload_refused").fields["error"]
        assert_nothing_lost(stream)
    status = relay.ask("status")
    assert (status["position"], status["keys"]) == ([3, 4], 1)

"""What real daemons do on simulated Wi-Fi radios. It runs where those are: usually in a guest.

Each trial asserts for itself. One boot serves them all, and they share three meshes, because under
software emulation a radio is costly. For the same reason this does not import pytest.

    S - Y - D
     \\  |  /
        H
"""

import errno
import json
import select
import signal
import socket
import time
import traceback
from contextlib import contextmanager
from dataclasses import replace

from scapy.layers.dot11 import RadioTap

from manetd.daemon.config.key_file import write_key
from manetd.lab.bench.cost_meters import megabytes
from manetd.lab.hwsim.hwsim_medium import HwsimMedium, wifi_in
from manetd.lab.mesh.live_mesh import Mesh
from manetd.lab.mesh.medium_interface import INTERFACE, both_ways
from manetd.lab.mesh.routing_programs import FOLDER, MANETD, Manetd
from manetd.lab.traffic.udp_stream import UdpStream
from manetd.linux.packets.socket_buffers import ETH_P_ALL
from manetd.linux.wifi.ibss import Cell
from manetd.linux.wifi.monitor_interface import monitor_name
from manetd.linux.wifi.nl80211 import Mode
from manetd.wire.captured_frames import parse_link_address
from manetd.wire.dot11 import parse_dot11
from tests.kernel.waiting import eventually, side_by_side
from tests.wifi.several_radios import WITH_SEVERAL_RADIOS

LINKS = both_ways(["SY", "YD", "SH", "HD", "YH"])
RATE = 20
IP_RECVERR = 11
RIDGE, IN_RIDGE = Cell.parse("ridge", 6), ("--cell=ridge", "--channel=6")
LOW_BSSID, HIGH_BSSID = "02:00:00:00:00:01", "f6:aa:00:00:00:01"
BEST_LEGACY_RATE = 54e6
BRIEF_SEARCH = {"net_diameter": 3, "request_retries": 1, "hold_time": 1}


def reaches(mesh, source, destination, timeout):
    with UdpStream(mesh[source], mesh[destination], rate=RATE) as stream:
        return stream.wait_for_delivery(timeout) is not None


def interfaces(station):
    with wifi_in(station.namespace) as wifi:
        return wifi.interfaces()


def mesh_radio(station):
    return next(each for each in interfaces(station) if each.name == INTERFACE)


def only_peer(station):
    with wifi_in(station.namespace) as wifi:
        (peer,) = wifi.peers(mesh_radio(station).index).values()
    return peer


@contextmanager
def flowing(mesh, daemon, size=64):
    """A flow from S to D, its relay, and the other node that could be one."""
    mesh.set_links(LINKS)
    assert reaches(mesh, "S", "Y", 10), "the radios are not in one cell"
    assert not reaches(mesh, "S", "D", 0.5), "no daemon is needed"
    for station in mesh:
        station.set_battery(100)
    mesh.start(daemon)
    try:
        with UdpStream(mesh["S"], mesh["D"], rate=RATE, size=size) as stream:
            assert stream.wait_for_delivery(10, packets=3 * RATE // 2)
            [route] = (r for r in mesh["S"].ask("routes") if r["destination"] == mesh["D"].address)
            relay, spare = sorted("YH", key=lambda name: mesh[name].address != route["next_hop"])
            yield stream, mesh[relay], mesh[spare]
        mesh.check()
    finally:
        statuses = side_by_side({station.name: station.stop for station in mesh})
    assert {status.result() for status in statuses.values()} == {0}
    assert all(len(interfaces(station)) == 1 for station in mesh), "a monitor was left behind"


def missing_and_repeated(stream):
    last = stream.wait_for_delivery(10, packets=RATE // 2).number
    return stream.damage(0, last)[:2]


def turned(mesh, event, spare, **fields):
    since = mesh["S"].started
    return mesh["S"].wait_for(event, since=since, new_next_hop=spare.address, **fields).fields


def hand_over(mesh):
    with flowing(mesh, Manetd()) as (stream, relay, spare):
        relay.set_battery(8)
        turned(mesh, "handover", spare)
        mesh.cut("S", relay.name)
        assert missing_and_repeated(stream) == (0, 0)
        return mesh["S"].ask("status")


def a_handover_loses_nothing(mesh):
    assert hand_over(mesh)["overhear"] == "monitor"


def a_sudden_cut_loses_no_full_size_packet(mesh):
    with flowing(mesh, Manetd(), size=1472) as (stream, relay, spare):
        mesh.cut("S", relay.name)
        assert turned(mesh, "repair", spare)["trigger"] == "feedback"
        assert missing_and_repeated(stream) == (0, 0)
        assert stream.wait_for_delivery(10, packets=RATE)  # By now its reports have been counted.
        status = mesh["S"].ask("status")
        assert status["feedback"] == "status" and status["counters"]["salvaged"] > 0


def a_bound_socket_finds_its_route_or_is_told_that_there_is_none(mesh):
    mesh.set_links(LINKS)
    mesh.start(Manetd(overhear="off", protocol=BRIEF_SEARCH))
    try:
        with mesh["S"].namespace.socket(socket.AF_INET, socket.SOCK_DGRAM) as bound:
            bound.setsockopt(socket.SOL_SOCKET, socket.SO_BINDTODEVICE, INTERFACE.encode())
            bound.connect(("10.77.9.9", 9))
            bound.setsockopt(socket.IPPROTO_IP, IP_RECVERR, 1)
            bound.send(b"for nobody")
            ping = mesh["S"].run(
                "ping", "-I", INTERFACE, "-c1", "-W20", "-s4000", mesh["D"].address
            )
            assert "4008 bytes from" in ping.stdout, ping
            assert select.select([bound], [], [], 30)[0], "no error came"
            assert bound.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR) == errno.EHOSTUNREACH
    finally:
        statuses = side_by_side({station.name: station.stop for station in mesh})
    assert {status.result() for status in statuses.values()} == {0}


def qlr_repairs_by_what_it_overheard(mesh):
    """Under `qlr`, a node that has a monitor helps only with flows that it heard there."""
    with flowing(mesh, Manetd("qlr")) as (stream, relay, spare):
        assert spare.ask("status")["overhear"] == "monitor"
        mesh.cut("S", relay.name)
        assert turned(mesh, "repair", spare)["step"] == "helper"
        assert stream.wait_for_delivery(5)


def a_fading_link_is_replaced_before_it_breaks(mesh):
    with flowing(mesh, Manetd()) as (stream, relay, spare):
        try:
            for dbm in range(-32, -90, -2):
                mesh.medium.set_signal(relay.name, dbm)
                if mesh["S"].log.wait(lambda e: e.fields.get("trigger") == "fading", 0.2):
                    break
            assert dbm > -82
            turned(mesh, "repair", spare, trigger="fading")
            assert missing_and_repeated(stream) == (0, 0)
        finally:
            mesh.medium.set_signal(relay.name, -30)


def without_a_monitor_handover_and_repair_still_work(mesh):
    for station in mesh:  # The kernel refuses an interface whose name is taken.
        name = monitor_name(interfaces(station)[0].index)
        station.namespace.configure("ip", "link", "add", name, "type", "dummy")
    status = hand_over(mesh)
    assert (status["overhear"], status["feedback"]) == ("off", "counters")
    assert "the driver refused it" in status["overhear_reason"]
    with flowing(mesh, Manetd()) as (stream, relay, spare):
        mesh.cut("S", relay.name)
        turned(mesh, "repair", spare)
        assert missing_and_repeated(stream)[0] < RATE / 2


def findings_on(station, *flags):
    done = station.run(*MANETD, "doctor", "--json", "--config=/dev/null", *flags)
    findings = json.loads(done.stdout)
    assert done.returncode == any(f["verdict"] == "fail" for f in findings)
    return findings


def doctor_on(station, *flags):
    """What fails, with its fix."""
    return {f["check"]: f["fix"] for f in findings_on(station, *flags) if f["verdict"] == "fail"}


def the_doctor_sees_what_stops_a_new_adapter(mesh):
    switch = "echo {} > $(echo /sys/class/net/radio0/phy80211/rfkill*/soft)"
    mesh["B"].run("sh", "-c", switch.format(1))
    try:
        assert doctor_on(mesh["B"]) == {
            "interface": "ip link set radio0 up",
            "cell": "run with --cell NAME",
            "rfkill": "rfkill unblock wifi",
        }
    finally:
        mesh["B"].run("sh", "-c", switch.format(0))
    assert doctor_on(mesh["B"], "--cell=ridge") == {}


def a_daemon_joins_its_cell_and_stays_in_it(mesh):
    mesh.set_links(both_ways(["AB"]))
    for station in mesh:
        station.namespace.configure("ip", "address", "flush", "dev", INTERFACE)
        assert interfaces(station)[0].mode == Mode.CLIENT

    def joining(station):
        return Manetd(flags=(*IN_RIDGE, f"--address={station.address}/16"))

    mesh.start({station.name: joining(station) for station in mesh})
    a = mesh["A"]
    radio = mesh_radio(a)
    assert (radio.mode, radio.network, radio.frequency) == (Mode.AD_HOC, "ridge", 2437)
    with UdpStream(a, mesh["B"], rate=100) as there, UdpStream(mesh["B"], a, rate=100) as back:
        assert eventually(lambda: only_peer(a).bits_per_second > BEST_LEGACY_RATE), "no HT"
        assert there.wait_for_delivery(10, packets=200) and back.wait_for_delivery(10)

    since = time.monotonic()
    a.namespace.configure("ip", "link", "set", INTERFACE, "down")
    a.wait_for("interface_down", since=since)  # Or it may never notice, and keep its monitor.
    a.namespace.configure("ip", "link", "set", INTERFACE, "up")
    a.wait_for("cell_joined", since=since)
    # A reorder window from before the join would swallow 10 s of either flow.
    with UdpStream(a, mesh["B"], rate=RATE) as there, UdpStream(mesh["B"], a, rate=RATE) as back:
        assert there.wait_for_delivery(5, packets=RATE) and back.wait_for_delivery(2, packets=RATE)

    a.wait_for("overhear_mode", mode="monitor", since=since)
    a.stop(signal.SIGKILL)
    assert eventually(lambda: len(interfaces(a)) == 1), "the monitor outlived its daemon"
    mesh.start({"A": Manetd(flags=("--cell=valley",))})
    assert a.wait_for("cell_differs").fields["cell"] == "ridge"
    assert reaches(mesh, "A", "B", 10)


def hello_rate(sender, hearer):
    """In Mbit/s, as the hearer's monitor interface shows it."""
    hearer.wait_for("overhear_mode", mode="monitor", since=hearer.started)
    radio = mesh_radio(hearer)
    addresses = b"\xff" * 6 + parse_link_address(sender.link_address)
    with hearer.namespace.socket(socket.AF_PACKET, socket.SOCK_RAW) as monitor:
        monitor.settimeout(10)
        monitor.bind((monitor_name(radio.index), ETH_P_ALL))
        for _ in range(1000):
            frame = monitor.recv(4096)
            if addresses in frame and parse_dot11(frame):  # a beacon is no data frame
                return RadioTap(frame).Rate
    return None


def broadcasts_go_at_the_rate_that_is_asked_for(mesh):
    a, b = mesh
    assert hello_rate(a, b) == 1
    a.stop()
    flags = (*IN_RIDGE, "--broadcast-rate=5.5", "--no-ht")
    mesh.start({"A": Manetd(flags=flags)})
    assert hello_rate(a, b) == 5.5
    since = time.monotonic()
    a.namespace.configure("ip", "-batch", "-", script="link set radio0 down\nlink set radio0 up\n")
    a.wait_for("cell_joined", since=since)
    assert reaches(mesh, "A", "B", 10)
    assert hello_rate(a, b) == 5.5
    # A join resets the entry for each station, which then has no rate until data is sent to it.
    with UdpStream(a, b, rate=100) as stream:
        assert stream.wait_for_delivery(10, packets=100)
        peer = only_peer(a)  # This join was made with --no-ht, and B's was not.
    assert 1e6 <= peer.bits_per_second <= BEST_LEGACY_RATE and peer.retries is not None


@contextmanager
def meeting_in(mesh, bssid, daemons):
    """B is put into an IBSS by hand, these daemons start anew, and then B comes into A's range."""
    a, b = mesh
    mesh.set_links(both_ways([]))
    side_by_side({name: mesh[name].stop for name in daemons})
    with wifi_in(b.namespace) as wifi:
        wifi.leave(index := mesh_radio(b).index)
        wifi.join(index, replace(RIDGE, bssid=parse_link_address(bssid)))
    mesh.start({name: Manetd(flags=(*IN_RIDGE, *flags)) for name, flags in daemons.items()})
    mesh.set_links(both_ways(["AB"]))
    met = time.monotonic()
    split = a.wait_for("cell_split", since=met, timeout=30).fields
    assert (split["others"], split["movable"]) == ([bssid], True)
    yield met
    a.wait_for("cell_joined", since=met, bssid=bssid, timeout=30)
    assert reaches(mesh, "A", "B", 30)
    took = time.monotonic() - met
    print(f"traffic flowed in {bssid} after {took:.1f} s", flush=True)
    assert took < 30
    assert not b.log.wait(lambda entry: entry.event == "cell_joined" and entry.time > met, 0)


def two_cells_become_one_though_one_cannot_move(mesh):
    """First B is in the better BSSID. Then it is in the worse, which it must not leave because it
    did not join it. A may leave its own, which its earlier run joined."""
    b = mesh["B"]
    with meeting_in(mesh, HIGH_BSSID, {"B": [f"--bssid={HIGH_BSSID}"]}):
        pass
    with meeting_in(mesh, LOW_BSSID, {"A": [], "B": []}) as met:
        assert b.wait_for("cell_split", since=met).fields["movable"] is False
        found = {finding["check"]: finding for finding in findings_on(b)}
        assert found["split"]["verdict"] == "warn" and HIGH_BSSID in found["split"]["text"]
        assert "mac80211_hwsim" in found["driver"]["text"] and "uses it" in found["HT"]["text"]


def a_daemon_with_a_monitor_and_everything_on_stays_within_80_mb(mesh):
    a = mesh["A"]
    a.stop()
    write_key(a.namespace.path(FOLDER / "key"), add=False)
    flags = (f"--key-file={FOLDER}/key", "--mqtt=mqtts://127.0.0.1", "--announce=default")
    a.start(Manetd(cold=True, flags=(*flags, "--position=1,2", "--cell=ridge")))
    a.wait_ready()
    a.wait_for("overhear_mode", mode="monitor", since=a.started)
    a.wait_for("mqtt_unavailable", since=a.started)
    assert megabytes(a) <= 80


IN_A_CELL = [
    a_handover_loses_nothing,
    a_sudden_cut_loses_no_full_size_packet,
    a_bound_socket_finds_its_route_or_is_told_that_there_is_none,
    qlr_repairs_by_what_it_overheard,
    a_fading_link_is_replaced_before_it_breaks,
    without_a_monitor_handover_and_repair_still_work,
]
ON_NEW_ADAPTERS = [
    the_doctor_sees_what_stops_a_new_adapter,
    a_daemon_joins_its_cell_and_stays_in_it,
    broadcasts_go_at_the_rate_that_is_asked_for,
    two_cells_become_one_though_one_cannot_move,
    a_daemon_with_a_monitor_and_everything_on_stays_within_80_mb,
]
MESHES = (
    ("SYHD", True, IN_A_CELL),
    ("AB", False, ON_NEW_ADAPTERS),
    ("AMB", False, WITH_SEVERAL_RADIOS),
)


def run_all(progress, meshes=MESHES):
    """By name, the traceback of each trial, or None if it passed."""
    outcomes = {}
    for names, join, trials in meshes:
        with Mesh(names, lambda join=join: HwsimMedium(join=join)) as mesh:
            for trial in trials:
                progress(None, trial.__name__)
                try:
                    outcomes[trial.__name__] = trial(mesh)
                except Exception:
                    lines = [f"{e.event} {e.fields}" for e in next(iter(mesh)).log][-15:]
                    outcomes[trial.__name__] = "\n".join([traceback.format_exc(), *lines])
    return outcomes

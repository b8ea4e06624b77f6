"""Wireshark's dissector and ours read what real daemons put on the air."""

import subprocess
from pathlib import Path

import pytest

from manetd.lab.mesh.medium_interface import both_ways
from manetd.lab.mesh.routing_programs import Manetd
from manetd.lab.netns import Mesh
from manetd.lab.traffic.air_log import Air
from manetd.lab.traffic.udp_stream import UdpStream
from tests.interop.dissector import assert_every_field_is_shown
from tests.kernel.support import wait_for_hellos

pytestmark = [pytest.mark.kernel, pytest.mark.light]

RFC_TYPES = {"request": "1", "reply": "2", "hello": "2", "error": "3"}
FIELDS = ("aodv.type", "aodv.orig_ip", "aodv.dest_ip", "aodv.unreach_dest_ip")


def tshark(pcap: Path, wanted: str) -> list[tuple[str, ...]]:
    columns = [f"-e{field}" for field in FIELDS]
    checks = ["-oip.check_checksum:TRUE", "-oudp.check_checksum:TRUE"]
    command = ["tshark", "-nr", pcap, *checks, "-Y", wanted, "-Tfields", *columns]
    output = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    return [tuple(line.split("\t")) for line in output.splitlines()]


@pytest.mark.parametrize("scheme", ["aodv", "auto"])
def test_nothing_is_malformed(scheme: str, tmp_path: Path) -> None:
    pcap = tmp_path / "air.pcap"
    with Mesh("ABCD") as mesh, Air(mesh, pcap) as air:
        mesh.set_links(both_ways(["AB", "BC", "CD"]))
        mesh.start(Manetd(scheme, protocol={"hello_interval": 0.3}))
        wait_for_hellos(air, "ABCD")
        with UdpStream(mesh["A"], mesh["D"], rate=20) as stream:
            assert stream.wait_for_delivery(10, packets=5)
            mesh.cut("C", "D")
            assert air.messages.wait(lambda m: (m.transmitter, m.kind) == ("B", "error"), 15)

    assert (
        tshark(pcap, "udp.port == 654 && (_ws.malformed || _ws.expert.severity >= warning)") == []
    )
    read = tshark(pcap, "aodv.type in {1, 2, 3}")
    assert [row[0] for row in read] == [
        RFC_TYPES[m.kind] for m in air.messages if m.kind in RFC_TYPES
    ]
    source, destination = mesh["A"].address, mesh["D"].address
    assert ("1", source, destination, "") in read
    assert ("2", source, destination, "") in read
    assert any(row[0] == "3" and destination in row[3].split(",") for row in read)
    kinds = {row["manetd.kind"][0] for row in assert_every_field_is_shown(pcap)}
    assert kinds >= RFC_TYPES.keys()

"""The veth medium models range, overhearing and loss. Every result on real daemons rests on it."""

import pytest

from manetd.lab.mesh.medium_interface import both_ways
from manetd.lab.netns import Mesh, VethMedium
from manetd.lab.topology import Channel
from manetd.lab.traffic.udp_stream import UdpStream
from tests.lab.static_line import EVERYONE, LINE, frames_heard

pytestmark = pytest.mark.kernel


def test_a_frame_reaches_those_in_range_and_no_further(line: Mesh) -> None:
    assert frames_heard(line, "A", EVERYONE) == {"B": 10, "C": 0}
    assert frames_heard(line, "A", line["C"].link_address) == {"B": 10, "C": 0}


@pytest.mark.parametrize(("overhearing", "overheard"), [(True, 10), (False, 0)])
def test_bystanders_overhear_if_the_medium_lets_them(overhearing: bool, overheard: int) -> None:
    with Mesh("ABC", lambda: VethMedium(overhearing=overhearing)) as mesh:
        mesh.set_links(LINE)
        assert frames_heard(mesh, "B", mesh["C"].link_address) == {"A": overheard, "C": 10}
        assert frames_heard(mesh, "B", EVERYONE) == {"A": 10, "C": 10}


def test_a_link_can_be_one_way(line: Mesh) -> None:
    line.set_links({("A", "B"): Channel()})
    assert frames_heard(line, "A", EVERYONE) == {"B": 10, "C": 0}
    assert frames_heard(line, "B", EVERYONE) == {"A": 0, "C": 0}


def test_a_link_can_lose_unicasts_alone(line: Mesh) -> None:
    line.set_links({("A", "B"): Channel(unicast_loss=1)})
    assert frames_heard(line, "A", EVERYONE)["B"] == 10
    assert frames_heard(line, "A", line["B"].link_address)["B"] == 0


def test_loss_is_the_share_asked_for(line: Mesh) -> None:
    line.set_links(both_ways([("A", "B")], loss=0.25))
    # Six standard deviations.
    assert frames_heard(line, "A", EVERYONE, 5000)["B"] == pytest.approx(3750, abs=185)


def test_changing_other_links_drops_no_frame(line: Mesh) -> None:
    with UdpStream(line["A"], line["B"], rate=2000) as stream:
        for _ in range(10):
            line.set_links(both_ways([("A", "B"), ("A", "C")]))
            line.set_links(LINE)
        stream.stop()
        stream.finish()
    assert len(stream.arrivals) == len(stream.sent) > 0

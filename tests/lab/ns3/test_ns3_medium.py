"""The ns-3 medium is 802.11: range, rates, fading, hidden stations and acknowledgements."""

import os
import signal
from contextlib import ExitStack, closing
from functools import partial
from itertools import combinations

import pytest

from manetd.lab.media import MediumError
from manetd.lab.mesh.live_mesh import Mesh
from manetd.lab.mesh.medium_interface import both_ways
from manetd.lab.ns3 import Ns3Medium
from manetd.lab.path_loss import TRANSMIT_POWER
from manetd.lab.scenario import RadioSpec
from manetd.lab.topology import Channel
from manetd.linux.packets.socket_buffers import PRIORITY_VIDEO
from tests.lab.ns3.raw_radios import MARKER_PORT, RawRadios, stalled
from tests.lab.static_line import LINE

pytestmark = pytest.mark.kernel

TRIANGLE = both_ways(combinations("ABC", 2))


@pytest.fixture
def on_air():
    with ExitStack() as stack:

        def build(links, **radio):
            medium = partial(Ns3Medium, RadioSpec(model="80211g", **radio))
            mesh = stack.enter_context(Mesh("ABC", medium))
            radios = stack.enter_context(closing(RawRadios(mesh)))
            mesh.set_links(links)
            return mesh, radios

        yield build


def at(signal_dbm):
    """A and B hear each other so strongly. C is a witness of A."""
    faint = Channel(path_loss=TRANSMIT_POWER - signal_dbm)
    return {("A", "B"): faint, ("B", "A"): faint, ("A", "C"): Channel()}


def airtime(mesh, radios, to, frames=1, **frame):
    """Of each frame from A, on average, with its retries and acknowledgement."""
    mesh.medium.start_counting()
    for _ in range(frames):
        radios.send("A", to, **frame)
        radios.flush("A", "C")
    return mesh.medium.air_use().control_airtime / frames


def test_a_host_gets_what_is_in_range_and_meant_for_it(on_air):
    mesh, radios = on_air(LINE)
    a, b = mesh["A"].link_address, mesh["B"].link_address
    radios.flush("C", "B")
    radios.send("A", frames=3)
    radios.flush("A", "B")
    assert radios.heard() == {"A": [], "B": [a] * 3, "C": []}
    radios.send("B", "C", frames=3)
    radios.flush("B", "C")
    assert radios.heard() == {"A": [], "B": [], "C": [b] * 3}


def test_a_cut_link_carries_nothing_until_it_is_restored(on_air):
    mesh, radios = on_air(TRIANGLE)
    mesh.cut("A", "B")
    airtime(mesh, radios, None)
    assert radios.heard()["B"] == []
    mesh.set_links(TRIANGLE)
    airtime(mesh, radios, None)
    assert len(radios.heard()["B"]) == 1


def test_the_rate_follows_the_signal(on_air):
    seconds = {}
    for signal_dbm in (-64, -90):
        mesh, radios = on_air(at(signal_dbm))
        airtime(mesh, radios, "B", 200)  # for Minstrel to learn from
        seconds[signal_dbm] = airtime(mesh, radios, "B", 50)
    bits = 1400 * 8
    assert bits / seconds[-64] > 15e6
    assert bits / seconds[-90] < 11e6


@pytest.mark.parametrize("rate", [1, 5.5, 12])
def test_broadcasts_go_at_the_rate_asked_for(on_air, rate):
    mesh, radios = on_air(TRIANGLE, broadcast_rate=rate)
    # The headers and the preamble make up the rest.
    assert 1 < airtime(mesh, radios, None) / (1400 * 8 / (rate * 1e6)) < 1.15


def test_data_is_not_counted_as_control_traffic(on_air):
    mesh, radios = on_air(TRIANGLE)
    assert airtime(mesh, radios, "B", port=5000) == 0
    assert mesh.medium.air_use().airtime > 0


@pytest.mark.parametrize(("fading", "heard"), [(0, range(99, 101)), (1, range(30, 90))])
def test_fading_loses_frames_on_a_link_with_little_margin(on_air, fading, heard):
    """With 3 dB to spare, Rayleigh fading leaves exp(-1/2) = 61% of frames."""
    mesh, radios = on_air(at(-91), fading=fading)
    airtime(mesh, radios, None, 100, size=100)
    assert len(radios.heard()["B"]) in heard


@pytest.mark.parametrize(("links", "heard"), [(LINE, range(17)), (TRIANGLE, range(18, 33))])
def test_stations_collide_unless_they_hear_each_other(on_air, links, heard):
    mesh, radios = on_air(links)
    with stalled(mesh.medium):
        for sender in "AC":
            radios.send(sender, frames=16)
    for sender in "AC":
        radios.flush(sender, "B")
    assert len(radios.heard()["B"]) in heard


def test_a_node_without_power_acknowledges_nothing(on_air):
    mesh, radios = on_air(TRIANGLE)
    acknowledged = airtime(mesh, radios, "B")
    mesh.power_off("B")
    assert airtime(mesh, radios, "B") > 2 * acknowledged
    mesh.power_on("B")
    radios.flush("A", "B")


def test_an_expedited_frame_overtakes_a_queue_that_a_dead_neighbour_has_jammed(on_air):
    mesh, radios = on_air(TRIANGLE)
    airtime(mesh, radios, "C")
    mesh.power_off("B")
    radios.heard()
    with stalled(mesh.medium):
        radios.send("A", "B", frames=3)
        radios.send("A", "C", size=32, port=MARKER_PORT, number=100)
        radios.send("A", "C", size=32, port=MARKER_PORT, number=101, priority=PRIORITY_VIDEO)
    assert radios.markers("C", 2) == [101, 100]
    radios.send("A", "C", priority=PRIORITY_VIDEO)
    radios.flush("A", "C")
    assert radios.heard()["C"] == [mesh["A"].link_address]


def test_a_node_that_loses_power_forgets_its_queue(on_air):
    mesh, radios = on_air(TRIANGLE)
    radios.send("A", frames=35)
    mesh.power_off("A")
    radios.heard()
    mesh.power_on("A")
    radios.flush("A", "B")
    assert radios.heard()["B"] == []


def test_a_model_that_has_died_is_reported(on_air):
    mesh, _ = on_air(LINE)
    os.kill(mesh.medium.pid, signal.SIGKILL)
    with pytest.raises(MediumError, match="the ns-3 model was killed by SIGKILL"):
        mesh.set_links(TRIANGLE)

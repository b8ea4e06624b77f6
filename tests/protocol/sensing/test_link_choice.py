from manetd.protocol.base.actions import AddNeighbor, SendEcho, UseInterface
from manetd.protocol.base.events import Datagram, InterfaceState
from manetd.protocol.sensing.link_choice import LinkChoice
from manetd.protocol.sensing.link_rating import LinkRating
from manetd.protocol.sensing.liveness import Liveness
from manetd.protocol.sensing.neighbor_sensing import NeighborSensing
from manetd.protocol.sensing.probes import Answer, Probes
from manetd.wire.messages import Hello, Presence
from tests.protocol.alone import Alone
from tests.protocol.support import A


def choosing(*, cable):
    node = Alone(echoes=True)
    node.interfaces = [InterfaceState(f"if{n}", None, cable and n == 1, True) for n in (0, 1)]
    probes, rating = Probes(node), LinkRating(node, node.neighbors)
    liveness = Liveness(node, node.neighbors, probes)
    sensing = NeighborSensing(node, node.neighbors, rating, liveness)
    choice = LinkChoice(node, node.neighbors, node.routes, sensing, rating, probes)
    neighbor = node.meet(A)

    def hello(count):
        datagram = Datagram(A, b"", 1, True, link_address=b"\2spare", interface=1)
        choice.on_hello(Hello(A, 1, 4, Presence(7, count)), neighbor, datagram)

    return node, choice, neighbor, hello


def test_a_cable_is_used_only_once_it_has_returned_a_full_sized_probe():
    node, choice, neighbor, hello = choosing(cable=True)
    for count in range(3):
        hello(count)
        node.wait(1)
    (echo,) = node.posted(SendEcho)
    assert (echo.size, echo.interface) == (1500, 1) and not node.posted(UseInterface)
    choice.on_answer(Answer(neighbor, echo.id, 0.001))
    assert node.posted(AddNeighbor) == [AddNeighbor(A, 1)]
    assert node.posted(UseInterface) == [UseInterface(A, 1)]


def test_an_equal_link_is_not_even_probed_until_the_one_in_use_misses_two_hellos():
    node, _, neighbor, hello = choosing(cable=False)
    neighbor.hello_due = node.now + 1.25
    for count in range(3):
        hello(count)
        node.wait(1)
    assert not node.posted(SendEcho) and not node.posted(UseInterface)
    hello(3)
    assert node.posted(UseInterface) == [UseInterface(A, 1)]

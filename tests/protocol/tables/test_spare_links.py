from manetd.protocol.base.actions import UseInterface
from manetd.protocol.base.events import InterfaceState
from manetd.protocol.tables.spare_links import LinkSwitched, SpareLink
from manetd.wire.cost import CABLE_HOP
from tests.protocol.alone import Alone
from tests.protocol.support import A


def with_spares():
    """A neighbour in use by radio, with a second radio and a cable to spare."""
    node = Alone()
    node.interfaces = [InterfaceState(f"if{n}", None, n == 2, True) for n in range(3)]
    neighbor = node.meet(A)
    neighbor.spares = {n: SpareLink(None, node.neighbors.new_link(n), node.now) for n in (1, 2)}
    return node, neighbor


def test_the_cheapest_spare_takes_over_and_each_link_gets_one_chance():
    node, neighbor = with_spares()
    assert node.neighbors.fail_over(neighbor, "probe")
    assert node.neighbors.cost(A) == CABLE_HOP
    assert [node.neighbors.fail_over(neighbor, "probe") for _ in range(2)] == [True, False]
    assert node.posted(UseInterface) == [UseInterface(A, 2), UseInterface(A, 1)]
    assert node.posted(LinkSwitched) == [LinkSwitched(A, node.now, False)] * 2


def test_a_spare_that_is_silent_or_down_does_not():
    node, neighbor = with_spares()
    node.interfaces[2] = node.interfaces[2]._replace(up=False)
    neighbor.spares[1].heard -= neighbor.timeout
    assert not node.neighbors.fail_over(neighbor, "probe")


def test_a_link_that_keeps_failing_waits_ever_longer():
    node, neighbor = with_spares()
    spare, waits = neighbor.spares[1], []
    for _ in range(8):
        spare.bar(node.now)
        waits.append(spare.barred_until - node.now)
    assert waits == [2, 4, 8, 16, 32, 64, 64, 64]

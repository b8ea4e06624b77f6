"""What hellos and silence say of a link, with no node."""

import pytest

from manetd.protocol.base.context import BEAT, Notice
from manetd.protocol.sensing.link_rating import LinkRating
from manetd.protocol.sensing.link_verdicts import LinkDoubted, LinkFailed, RelayFailed
from manetd.protocol.sensing.liveness import Liveness
from manetd.protocol.sensing.neighbor_sensing import MARGINAL_PATIENCE, NeighborSensing
from manetd.protocol.sensing.probes import Probes
from manetd.protocol.tables.neighbor_table import NeighborLost
from manetd.wire.messages import Hello, Links, Presence
from tests.protocol.alone import Alone
from tests.protocol.support import ME, A, B


class Listener(Alone):
    def __init__(self, **keys):
        super().__init__(**keys)
        liveness = Liveness(self, self.neighbors, Probes(self))
        rating = LinkRating(self, self.neighbors)
        self.sensing = NeighborSensing(self, self.neighbors, rating, liveness)
        self.neighbor = self.sensing.meet(A)

    def hello(self, count=0, *, hears=None, lifetime=4, boot=7, address=A, **flags):
        """Returns the notices that it leads to."""
        self.outbox.clear()
        self.neighbor.heard = self.now
        links = None if hears is None else Links(dict.fromkeys(hears, 255))
        hello = Hello(address, 1, lifetime, Presence(boot, count, **flags), links)
        self.passed_on = self.sensing.on_hello(hello, self.neighbor)
        return self.posted(Notice)


@pytest.mark.parametrize(("lifetime", "believed"), [(1, 1), (9, 9), (0.001, 0.05), (9999, 600)])
def test_a_neighbour_is_lost_after_the_silence_that_its_hello_allowed(lifetime, believed):
    ctx = Listener()
    assert ctx.hello(lifetime=lifetime) == [] and ctx.passed_on
    ctx.wait(believed - 0.01)
    assert ctx.posted(NeighborLost) == []
    ctx.wait(0.02)
    assert ctx.posted(NeighborLost) == [NeighborLost(A, "silence")]
    assert ctx.timers.deadline is None


def test_a_goodbye_and_a_hello_in_another_name_go_no_further():
    ctx = Listener()
    assert ctx.hello(address=B) == [] and not ctx.passed_on and ctx.dropped("inconsistent") == 1
    assert ctx.hello(lifetime=0) == [NeighborLost(A, "left")] and not ctx.passed_on


def test_a_restart_fails_the_link_and_clears_what_was_known_of_it():
    ctx = Listener(tx_status=True)
    ctx.hello(hears=[ME])
    assert ctx.hello(boot=8) == [LinkFailed(A, "restart")] and ctx.passed_on
    assert (ctx.neighbor.two_way, ctx.neighbor.hears) == (None, frozenset())


def test_a_leaving_neighbour_is_doubted():
    assert Listener().hello(leaving=True) == [LinkDoubted(A, "leaving")]


def test_a_link_is_one_way_once_the_neighbour_has_had_time_to_list_us():
    ctx, verdicts = Listener(), []
    for count in range(4):
        verdicts.append(ctx.hello(count, hears=[B]))
        ctx.wait(3)
    assert verdicts == [[], [], [LinkFailed(A, "one_way")], []]
    assert not ctx.neighbors.usable(A)


@pytest.mark.parametrize(("tx_status", "two_way", "probes"), [(True, True, 0), (False, None, 1)])
def test_without_tx_status_being_listed_must_be_confirmed_by_a_probe(tx_status, two_way, probes):
    ctx = Listener(tx_status=tx_status)
    ctx.hello(hears=[ME, B])
    assert (ctx.neighbor.two_way, len(ctx.sent("probe"))) == (two_way, probes)
    assert ctx.neighbor.hears == {ME, B}


def test_lost_hellos_make_a_link_poor_and_that_is_logged():
    ctx = Listener()
    ctx.hello(0)
    ctx.hello(8)
    assert [report["state"] for report in ctx.reports("link_changed")] == ["poor"]


def test_an_impossible_signal_reading_is_ignored():
    ctx = Listener()
    ctx.sensing.on_signal(ctx.neighbor, 127)
    assert ctx.neighbor.link.signal is None
    ctx.sensing.on_signal(ctx.neighbor, -60)
    assert ctx.neighbor.link.signal.level == -60


def test_a_neighbour_that_says_it_is_blocked_fails_as_a_relay_once_and_keeps_its_link():
    ctx = Listener()
    assert ctx.hello(0, blocked=True) == [RelayFailed(A)]
    assert ctx.hello(1, blocked=True) == []
    assert ctx.neighbors.usable(A) and not ctx.neighbor.relays
    ctx.hello(2)
    assert ctx.neighbor.relays


@pytest.mark.parametrize(("scheme", "lifetimes"), [("auto", MARGINAL_PATIENCE), ("qlr", 1)])
def test_with_costs_a_neighbour_that_loses_hellos_may_be_silent_for_longer(scheme, lifetimes):
    ctx = Listener(scheme=scheme)
    for count in range(0, 20, 2):
        ctx.hello(count, lifetime=4)
    ctx.wait(4 * lifetimes - 0.01)
    assert ctx.posted(NeighborLost) == []
    ctx.wait(BEAT + 0.02)
    assert ctx.posted(NeighborLost) == [NeighborLost(A, "silence")]

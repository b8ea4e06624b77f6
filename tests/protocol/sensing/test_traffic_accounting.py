"""What the kernel's packet counters keep alive, with no node."""

from unittest.mock import Mock, call

import pytest

from manetd.protocol.base.events import TRAFFIC_INTERVAL, FlowCount, Traffic
from manetd.protocol.sensing.link_meter import LinkMeter
from manetd.protocol.sensing.liveness import Liveness
from manetd.protocol.sensing.traffic_accounting import TrafficAccounting
from manetd.protocol.tables.flow_table import FlowTable
from tests.protocol.alone import Alone, advert
from tests.protocol.support import ME, A, B, C, D, S


class Relay(Alone):
    """It reaches D through A, and S through B. Both routes have a second to live."""

    def __init__(self):
        super().__init__()
        self.meet(B)
        self.onward = self.routes.admit(advert(A))
        self.back = self.routes.admit(advert(B, destination=S))
        self.flows, self.liveness = FlowTable(self, self.networks), Mock(Liveness)
        self.meter = Mock(LinkMeter)
        self.wait(2)

    def count(self, *counts):
        tables = (self.networks, self.neighbors, self.routes, self.flows)
        TrafficAccounting(self, *tables, self.liveness, self.meter).on_traffic(Traffic(counts))


@pytest.mark.parametrize(("previous_hop", "back_lives"), [(B, 3), (None, 3), (C, 1)])
def test_data_renews_its_route_and_the_way_back_only_if_it_came_that_way(previous_hop, back_lives):
    ctx = Relay()
    ctx.count(FlowCount(S, D, previous_hop, 5))
    assert (ctx.onward.expires - ctx.now, ctx.back.expires - ctx.now) == (3, back_lives)


def test_the_flows_over_one_link_are_added_up_and_their_sender_is_alive():
    ctx = Relay()
    ctx.count(FlowCount(S, D, B, 5), FlowCount(ME, D, None, 2))
    ctx.liveness.on_carried.assert_called_once_with(A, 7, steady=True)
    assert ctx.neighbors.get(B).heard == ctx.now - TRAFFIC_INTERVAL
    assert (ctx.flows.upstream(D), ctx.flows.get(S, D).packets) == ([B], 5)


@pytest.mark.parametrize("count", [FlowCount(S, D, B, 0), FlowCount(S, 0x08080808, B, 5)])
def test_an_empty_count_or_a_destination_outside_the_mesh_is_no_flow(count):
    ctx = Relay()
    ctx.count(count)
    assert (len(ctx.flows), ctx.liveness.mock_calls, ctx.back.expires - ctx.now) == (0, [], 1)


def test_the_meter_is_told_of_the_data_in_each_direction_of_a_link():
    ctx = Relay()
    ctx.meet(A)
    ctx.count(FlowCount(S, D, B, 5), FlowCount(D, S, A, 2, age=0.01))
    assert ctx.meter.on_carried.mock_calls == [call(A, 5, 2), call(B, 2, 5)]
    ctx.liveness.on_received.assert_called_with(A, ctx.now - 0.01)

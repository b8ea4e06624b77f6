"""The flow table alone."""

from manetd.protocol.tables.flow_table import FlowTable
from tests.protocol.alone import Alone
from tests.protocol.support import ME, A, B, C, D, S

OUTSIDE = 0xC0A80105


def table(**changes):
    ctx = Alone(**changes)
    return ctx, FlowTable(ctx, ctx.networks)


def test_upstream_lists_each_known_previous_hop_once():
    _, flows = table()
    for source, previous_hop in [(S, B), (C, A), (B, B), (ME, None)]:
        flows.note(source, D).previous_hop = previous_hop
    assert (flows.upstream(D), flows.upstream(S), len(flows)) == ([A, B], [], 4)


def test_only_a_flow_that_neither_enters_nor_leaves_the_mesh_here_is_relayed():
    _, flows = table()
    ends = [(S, D), (ME, D), (S, ME), (OUTSIDE, D)]
    assert [flows.is_relayed(flows.note(*pair)) for pair in ends] == [True, False, False, False]


def test_an_idle_flow_is_swept_and_a_busy_one_keeps_its_start():
    ctx, flows = table()
    started = flows.note(S, D).started
    flows.note(S, C)
    ctx.wait(2)
    flows.note(S, D)
    ctx.wait(2)
    flows.sweep()
    assert (flows.destinations(), len(flows), flows.get(S, D).started) == ([D], 1, started)
    assert not flows.in_use(C)


def test_a_full_table_refuses_new_flows_and_still_updates_the_rest():
    ctx, flows = table(max_flows=16)
    assert [bool(flows.note(S + n, D)) for n in range(17)] == [True] * 16 + [False]
    assert flows.note(S, D) and ctx.dropped("table_full") == 1

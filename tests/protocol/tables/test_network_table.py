"""The table of networks behind gateways, alone."""

from manetd.protocol.base.actions import SetNetworks
from manetd.protocol.tables.network_table import LIFETIME, NetworksChanged
from manetd.wire.address import Prefix
from manetd.wire.messages import MAX_NETWORKS, Announcement
from manetd.wire.network_names import name_of
from tests.protocol.alone import Alone
from tests.protocol.support import ME, D

LAN = Prefix.parse("192.168.1.0/24")
NAME = name_of(LAN)


def test_a_new_network_is_published_once_and_is_then_routable():
    ctx = Alone()
    assert not ctx.networks.is_routable(NAME)
    for _ in range(2):
        ctx.networks.learn((Announcement(NAME, 30),))
    assert ctx.posted(SetNetworks) == [SetNetworks((), (LAN,))]
    assert len(ctx.posted(NetworksChanged)) == 1
    assert ctx.networks.is_routable(NAME) and not ctx.networks.is_local(NAME)
    assert [ctx.networks.describe(each) for each in (NAME, D)] == [str(LAN), "10.0.0.5"]


def test_a_lifetime_runs_down_as_it_is_passed_on():
    ctx = Alone()
    ctx.networks.learn((Announcement(NAME, 30),))
    ctx.wait(10)
    assert (ctx.networks.announcements(), ctx.networks.expired()) == ((Announcement(NAME, 19),), [])
    ctx.wait(20)
    assert (ctx.networks.announcements(), ctx.networks.expired()) == ((), [NAME])


def test_a_gateway_keeps_the_sequence_number_of_its_network_until_it_resigns():
    networks = Alone().networks
    networks.learn((Announcement(NAME, 30),))
    number = networks.add_own(NAME)
    assert networks.number_for(NAME) is number is not networks.number_for(ME)
    assert networks.announcements() == (Announcement(NAME, LIFETIME),)
    assert networks.is_local(NAME) and networks.number_for(D) is None
    assert networks.remove_own(NAME) is number
    assert networks.is_routable(NAME) and networks.number_for(NAME) is None


def test_a_network_inside_the_mesh_and_one_too_many_are_counted_drops():
    ctx = Alone()
    many = [Announcement(NAME + (n << 8), 30) for n in range(MAX_NETWORKS + 1)]
    ctx.networks.learn((Announcement(name_of(Prefix.parse("10.0.3.0/24")), 30), *many))
    assert len(ctx.networks.others) == MAX_NETWORKS
    assert (ctx.dropped("foreign_address"), ctx.dropped("table_full")) == (1, 1)


def test_a_node_that_wants_no_gateways_learns_none():
    ctx = Alone(gateways=False)
    ctx.networks.learn((Announcement(NAME, 30),))
    assert (ctx.networks.others, ctx.outbox) == ({}, [])

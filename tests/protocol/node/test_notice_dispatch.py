"""The order in which notices are dispatched, and in which their actions come out."""

from manetd.protocol.base.actions import InstallRoute, Send
from manetd.protocol.base.context import Notice
from manetd.protocol.node.notice_dispatch import Dispatcher
from manetd.wire.messages import Hello, Links, Presence
from tests.protocol.support import ME, A, B, Bench, D, S


class First(Notice):
    pass


class Second(Notice):
    pass


def test_handlers_run_one_at_a_time_and_their_actions_take_the_place_of_the_notice():
    outbox, ran = [], []

    def handler(name, *posts):
        def handle(_):
            outbox.extend(posts)
            ran.append(name)

        return handle

    dispatcher = Dispatcher(
        outbox,
        {
            First: (handler("one", "b", Second(), "d"), handler("three", "e")),
            Second: (handler("two", "c"),),
        },
    )
    outbox += ["a", First(), "f"]
    assert dispatcher.take_actions() == list("abcdef")
    assert ran == ["one", "two", "three"]
    assert dispatcher.take_actions() == []


def test_a_relay_installs_a_route_before_it_sends_the_rrep_that_announces_it():
    bench = Bench()
    bench.meet(A, B)
    bench.request(B)
    install, send = [a for a in bench.reply(A, originator=S) if isinstance(a, InstallRoute | Send)]
    assert (install, send.kind, send.to) == (InstallRoute(D, A), "reply", B)


def test_a_restart_breaks_the_routes_through_a_neighbour_before_its_hello_makes_a_new_one():
    bench = Bench("qlr")
    bench.meet(A)
    bench.reply(A)
    bench.hear(A, Hello(A, 1, 500, Presence(boot=8, count=0), Links({ME: 255})))
    assert bench.kernel == {A: A}

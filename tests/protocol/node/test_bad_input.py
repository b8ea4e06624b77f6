"""Whatever arrives, nothing crashes, and what is refused is counted."""

from dataclasses import fields, replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from manetd.protocol.base.actions import Forward, InstallRoute, Reject, Report, Send, SendEcho
from manetd.protocol.base.events import (
    EchoReturned,
    FlowCount,
    Radio,
    RelayingBlocked,
    Traffic,
    TransmitFailed,
)
from manetd.protocol.base.log_events import EVENTS
from manetd.protocol.base.schemes import SCHEMES, settings_for
from manetd.protocol.base.settings import SettingError, Settings
from manetd.protocol.tables.neighbor_table import MESSAGE_BURST
from manetd.wire.address import BROADCAST, parse_address
from manetd.wire.codec import decode, encode
from manetd.wire.label import HOP, Label
from manetd.wire.messages import (
    Error,
    Hello,
    Presence,
    Probe,
    Redirect,
    Reply,
    Request,
    Splice,
    Spliced,
)
from tests.protocol.support import ME, PREFIX, A, B, Bench, C, D, S
from tests.wire.strategies import messages

OUTSIDE = [0, BROADCAST, PREFIX.network, PREFIX.network + 0xFFFF, parse_address("127.0.0.1")]


@pytest.mark.parametrize("address", OUTSIDE)
def test_a_message_naming_an_address_outside_the_mesh_changes_nothing(address):
    bench = Bench("auto")
    assert not bench.request(A, originator=address)
    assert not bench.reply(A, destination=address)
    assert not bench.reply(A, path=(B, address))
    assert not bench.hear(A, Error(((D, 1), (address, 1))))
    assert not bench.hear(A, Redirect(D, B, 0, (ME, address)))
    assert not bench.hear(address, Probe(1))
    assert not bench.packet(destination=address)
    assert bench.dropped("foreign_address") == 7


@pytest.mark.parametrize(
    ("payload", "reason"),
    [
        (b"", "malformed"),
        (encode(Reply(1, D, 1, ME, 6))[:-1], "malformed"),
        (b"\x63abc", "unknown_type"),
        (encode(Reply(1, D, 1, ME, 6)) + b"\x80\x00", "unknown_type"),
        (encode(Hello(B, 1, 2)), "inconsistent"),
        (encode(Reply(0, D, 1, ME, 6)), "inconsistent"),
        (encode(Reply(1, ME, 1, D, 6)), "inconsistent"),
        (encode(Splice(1, D, Label(1, 1), False, None, (B, ME))), "inconsistent"),
        (encode(Spliced(1, D, Label(1, 1), Label(1, 9 * HOP), 2, (ME, A), ())), "inconsistent"),
    ],
)
def test_each_drop_has_its_reason(payload, reason):
    bench = Bench("auto")
    bench.hear(A, payload)
    assert (bench.dropped(reason), bench.kernel) == (1, {})


def test_a_flood_from_one_neighbour_is_cut_off_and_its_probes_are_still_answered():
    bench = Bench("qlr")
    bench.meet(A)
    for _ in range(MESSAGE_BURST + 100):
        bench.hear(A, Error(((D, 1),)))
    bench.hear(A, Probe(5))
    assert bench.dropped("flood") == 100
    assert len(bench.sent("probe_ack")) == 1


def test_a_neighbour_that_floods_requests_cannot_fill_the_route_table():
    bench = Bench("qlr")
    bench.meet(A)
    for number in range(12_000):  # for 30 s, below the allowance for all messages
        bench.hear(A, Request(number, 1, D, None, PREFIX.network + 100 + number, 1))
        bench.wait(0.0025)
    assert bench.dropped("flood") > 8000 and not bench.dropped("table_full")


def test_the_tables_keep_their_bounds():
    bench = Bench(max_routes=16, max_neighbors=4, max_discoveries=3)
    for host in range(100, 200):
        bench.reply(A, destination=PREFIX.network + host)
        bench.hear(PREFIX.network + 1000 + host, Hello(PREFIX.network + 1000 + host, 1, 2))
        bench.packet(destination=PREFIX.network + 2000 + host)
    assert (len(bench.kernel), len(bench.node.neighbors), len(bench.of(Reject))) == (16, 4, 97)


def test_a_full_route_table_makes_room_once_its_routes_are_long_dead():
    bench = Bench(max_routes=16)
    for host in range(100, 116):
        bench.reply(A, destination=PREFIX.network + host)
    bench.wait(20)
    bench.reply(A)
    assert bench.kernel == {D: A}


@pytest.mark.parametrize(
    ("limit", "kept"), [({"queue_packets": 5}, 5), ({"queue_bytes": 70_000}, 7)]
)
def test_a_full_queue_keeps_the_oldest_packets(limit, kept):
    bench = Bench(**limit)
    for number in range(10):
        bench.packet(data=number, size=10_000)
    bench.reply(A)
    assert [forward.packet.data for forward in bench.of(Forward)] == list(range(kept))
    assert bench.dropped("queue_full") == 10 - kept


NODES = st.sampled_from([ME, A, B, C, D, S])
STEPS = st.one_of(
    st.tuples(st.just("hear"), NODES, messages(NODES, small=True), st.booleans()),
    st.tuples(st.just("wait"), st.sampled_from([0.01, 0.05, 0.3, 3])),
    st.tuples(st.just("packet"), NODES, NODES),
    st.tuples(st.just("fail"), NODES),
    st.tuples(st.just("echo"), st.sampled_from([0, 0.001, 0.5])),
    st.tuples(st.just("block"), st.booleans()),
)


@pytest.mark.parametrize("scheme", SCHEMES)
@settings(max_examples=60, derandomize=True, deadline=None, database=None)
@given(steps=st.lists(STEPS, min_size=10, max_size=30), feedback=st.booleans())
def test_no_sequence_of_well_formed_messages_crashes_a_relay(scheme, steps, feedback):
    bench = Bench(scheme)
    bench.tell(Radio(True, feedback, echoes=True))
    bench.meet(A, B, C, hears=[A, B, C, D])
    bench.hear(B, Hello(B, 1, 500, Presence(7, 1, echoes=True)))
    bench.request(A)
    bench.reply(B, originator=S, path=(C, D))
    bench.tell(Traffic([FlowCount(S, D, A, 10)]))
    for step in steps:
        match step:
            case "hear", sender, message, broadcast:
                if hasattr(message, "path") and message.path:  # Get past the first checks.
                    message = replace(message, path=tuple(dict.fromkeys((*message.path, sender))))
                bench.hear(sender, message, broadcast=broadcast)
            case "wait", seconds:
                bench.wait(seconds)
            case "packet", source, destination:
                bench.packet(source, destination)
            case "fail", neighbor:
                bench.tell(TransmitFailed(neighbor))
            case "echo", round_trip:
                for echo in bench.of(SendEcho)[-2:]:
                    bench.tell(EchoReturned(echo.to, echo.id, round_trip))
            case "block", blocked:
                bench.tell(RelayingBlocked(blocked))
    bench.wait(40)
    assert len(bench.node.forwarding.queue) == 0
    assert {report.event for report in bench.of(Report)} <= set(EVENTS)
    assert all(decode(send.payload) and send.to != ME for send in bench.of(Send))
    assert all(ME not in (route.destination, route.next_hop) for route in bench.of(InstallRoute))


@pytest.mark.parametrize(
    ("scheme", "changes", "complaint"),
    [
        ("olsr", {}, "scheme: must be one of aodv, "),
        ("auto", {"hello_interval": 0}, "hello_interval: must be from 0.05 to 30, not 0"),
        ("auto", {"jitter": float("nan")}, "jitter: must be from"),
        ("auto", {"battery_low": 30}, "battery_low: must not be above battery_watch"),
        ("aodv", {"handover": True}, "handover: .* set extensions = true"),
        ("aodv", {"base": "abr"}, "base: .* set extensions = true"),
        ("lsnec", {"stability_min_age": 10}, "stability_min_age: must be below"),
    ],
)
def test_a_wrong_setting_is_named(scheme, changes, complaint):
    with pytest.raises(SettingError, match=complaint):
        settings_for(scheme, **changes)


@pytest.mark.parametrize("end", [0, 1])
@pytest.mark.parametrize(
    "setting", [f for f in fields(Settings) if f.metadata["within"]], ids=lambda f: f.name
)
def test_every_setting_works_at_the_ends_of_its_range(setting, end):
    changes = {setting.name: setting.metadata["within"][end]}
    changes |= {
        "battery_watch": {"battery_low": 0},
        "battery_low": {"battery_watch": 100},
        "stability_min_age": {"stability_max_age": 7200},
        "stability_max_age": {"stability_min_age": 0},
    }.get(setting.name, {})
    bench = Bench("auto", **changes)
    bench.meet(A)
    bench.packet()
    bench.reply(A)
    bench.wait(5)
    assert len(bench.of(Forward)) == 1

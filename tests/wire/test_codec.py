"""The bytes on the wire. Those spelt out here are a promise to older and newer nodes."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from manetd.wire import messages as m
from manetd.wire import service_messages as s
from manetd.wire.address import Prefix, parse_address
from manetd.wire.codec import KINDS, decode, encode, kind_of, parse
from manetd.wire.cost import CABLE_HOP, CLEAN_HOP, RATINGS, WORST_HOP, Rating, pack_rating
from manetd.wire.label import HOP, Label, is_newer
from manetd.wire.node_names import encode_name
from tests.wire.strategies import group_packet, messages

A, B, C = 0x0A000001, 0x0A000002, 0x0A000003
a, b, c = "0a000001", "0a000002", "0a000003"
LABEL, label = Label(5, 3 * HOP // 2), "00000005 00018000"
VITALS, vitals = m.Vitals(0.5, 0.001, 1.0), "32 03e8 fa"
cost = "4904 00000834"
hello = f"02000000 {a} 00000009 {a} 000007d0"
SEEDED = settings(max_examples=400, derandomize=True, deadline=None, database=None)
ANY = messages(st.integers(1, 2**32 - 1))

FROZEN = [
    (
        m.Request(7, 2, A, None, B, 9, gratuitous=True),
        f"01 28 00 02 00000007 {a} 00000000 {b} 00000009",
    ),
    (
        m.Request(7, 1, A, 4, B, 9, False, True, (B,), True, True, 6, (VITALS,)),
        f"01 10 00 01 00000007 {a} 00000004 {b} 00000009 4204 {b} 4504 {vitals} 430103 440106",
    ),
    (m.Reply(3, A, 9, B, 6, ack_required=True), f"02 40 00 03 {a} 00000009 {b} 00001770"),
    (m.Hello(A, 9, 2), f"02 00 00 00 {a} 00000009 {a} 000007d0"),
    (
        m.Hello(
            A,
            9,
            2,
            m.Presence(0xDEADBEEF, 3, 87, low=True, leaving=True),
            m.Links({B: 255}),
            m.Condition(0.001, m.Place(1, -1, 2, 0)),
        ),
        f"02000000 {a} 00000009 {a} 000007d0 4007 05 deadbeef 03 57 4106 01 {b} ff"
        "460e 03e8 0000000a fffffff6 0014 0000",
    ),
    (m.Error(((A, 1), (B, 2)), no_delete=True), f"03 80 00 02 {a} 00000001 {b} 00000002"),
    (m.ReplyAck(), "04 00"),
    (m.Probe(258), "20 0102"),
    (m.ProbeAck(258), "21 0102"),
    (m.Splice(1, C, LABEL, True, None, (A, B)), f"22 0001 {c} {label} 01 00000000 02 {a} {b}"),
    (
        m.Spliced(1, C, LABEL, LABEL, 2, (A, B), (C,)),
        f"23 0001 {c} {label} {label} 02 02 {a} {b} 01 {c}",
    ),
    (
        m.Help(1, C, LABEL, False, B, (A,), (C,), m.HelpMode.DOWNHILL, 4, 4.5),
        f"24 0001 {c} {label} 00 {b} 01 {a} 01 {c} 02 04 0480",
    ),
    (m.Redirect(C, B, m.Cause.HANDOVER, (A, C)), f"25 {c} {b} 01 02 {a} {c}"),
    (m.Relieve(1, A, C), f"26 0001 {a} {c}"),
    (m.Volunteer(1), "27 0001"),
    (m.LowWarning(A, C, B, 1), f"28 {a} {c} {b} 01"),
    (m.PathUpdate(C, 1, (C,)), f"29 {c} 01 01 {c}"),
    (m.Offer(1, C, (m.Candidate((B,), (VITALS,)),)), f"2a 0001 {c} 01 01 {b} {vitals}"),
    (m.Challenge(bytes(range(12))), "2b 00010203 04050607 08090a0b"),
    (m.Proof(bytes(range(12))), "2c 00010203 04050607 08090a0b"),
    (
        m.Request(7, 2, A, None, B, 9, cost=0, ceiling=70000),
        f"01 08 00 02 00000007 {a} 00000000 {b} 00000009 4904 00000000 4c04 00011170",
    ),
    (m.Reply(3, A, 9, B, 6, cost=2100), f"02 00 00 03 {a} 00000009 {b} 00001770 {cost}"),
    (
        m.Hello(
            A,
            9,
            2,
            m.Presence(1, 3, echoes=True, blocked=True),
            m.Links({B: 255, C: 9}, {B: Rating(700, False), C: Rating(2800, True)}),
        ),
        f"02000000 {a} 00000009 {a} 000007d0 4007 18 00000001 03 ff"
        f"410b 02 {b} ff {c} 09 4a02 00 a0",
    ),
    (
        m.Hello(A, 9, 2, links=m.Links({B: 255, C: 9}, dead_ends=frozenset([C]))),
        f"02000000 {a} 00000009 {a} 000007d0 410b 02 {b} ff {c} 09 4d01 02",
    ),
    (m.TurnOver(A, C, 1.5, True, 2), f"2f {a} {c} 000005dc 01 02"),
    (
        m.Request(7, 2, A, None, B, 9, lifetime=1.5, outlast=1),
        f"01 08 00 02 00000007 {a} 00000000 {b} 00000009 5204 000005dc 5304 000003e8",
    ),
    (
        m.Hello(A, 9, 2, m.Presence(1, 3, 50, takes_turns=True, time_to_empty=1023)),
        f"02000000 {a} 00000009 {a} 000007d0 4009 80 00000001 03 32 78 ff",
    ),
    (m.Probe(258, padding=3), "20 0102 4b03 000000"),
    (
        m.Spliced(1, C, LABEL, LABEL, 2, (A, B), (C,), 2100),
        f"23 0001 {c} {label} {label} 02 02 {a} {b} 01 {c} {cost}",
    ),
    (m.Redirect(C, B, m.Cause.TIMED, (A, C), 2100), f"25 {c} {b} 03 02 {a} {c} {cost}"),
    (m.PathUpdate(C, 1, (C,), 2100), f"29 {c} 01 01 {c} {cost}"),
    (
        m.Hello(A, 9, 2, m.Presence(1, 3, inquiries=True)),
        f"02000000 {a} 00000009 {a} 000007d0 4007 20 00000001 03 ff",
    ),
    (m.Redirect(C, B, m.Cause.HANDOVER, (A, C), broken=True), f"25 {c} {b} 01 02 {a} {c} 4e0101"),
    (
        m.Inquiry(1, C, B, 1.5, 25, (A,), (bytes(range(8)),)),
        f"2d 0001 {c} {b} 05dc 19 01 {a} 01 00010203 04050607",
    ),
    (
        m.Receipt(1, C, 1.5, (A, B), (0, 2, m.PROMISED)),
        f"2e 0001 {c} 05dc 02 {a} {b} 03 0000 0002 ffff",
    ),
    (m.Claim(C, b"radio!", 3), f"30 {c} 726164696f21 03"),
    (
        m.Reply(1, C, 9, A, 2, owner=b"radio!"),
        f"02000001 {c} 00000009 {a} 000007d0 5406 726164696f21",
    ),
    (m.Claim(C, b"\3adio!", 0), f"30 {c} 036164696f21 00"),
    (s.Registration(C, b"radio!", 3), f"31 {c} 726164696f21 03"),
    (s.NodeQuery(258, A, None, 1, (B, C)), f"32 0102 {a} 00000000 01 02 {b} {c}"),
    (s.NodeQuery(258, A, C, 0, ()), f"32 0102 {a} {c} 00 00"),
    (
        s.NodeInfo(258, A, B, 1, 87, b"kit", (s.Reach(C, 2100, 0.1, 50),), False),
        f"33 0102 {a} {b} 01 57 03 6b6974 01 {c} 00000834 19 32 00",
    ),
    (
        s.NodeInfo(258, A, B, 0, None, b"", (s.Reach(C, 175, None, None),), True),
        f"33 0102 {a} {b} 00 ff 00 01 {c} 000000af ff ff 01",
    ),
    (s.Multicast(A, 0xDEADBEEF, 2, b"any"), f"34 {a} deadbeef 02 0003 616e79"),
    (m.Hello(A, 9, 2, owner=b"radio!"), f"{hello} 5406 726164696f21"),
    (
        m.Hello(
            A, 9, 2, links=m.Links({B: 255, C: 9}, {B: RATINGS[0], C: Rating(CABLE_HOP, True)})
        ),
        f"{hello} 410b 02 {b} ff {c} 09 4a02 00 80 5501 02",
    ),
    (m.Hello(A, 9, 2, era=2 << 32 | 0xDEADBEEF), f"{hello} 5608 00000002 deadbeef"),
    (m.Hello(A, 9, 2, era=0), f"{hello} 5608 00000000 00000000"),
    (m.Hello(A, 9, 2, relaying=s.Relaying(194, True)), f"{hello} 5702 c2 01"),
    (m.Hello(A, 9, 2, relaying=s.Relaying(0, False)), f"{hello} 5702 00 00"),
]


@pytest.mark.parametrize(("message", "text"), FROZEN, ids=[type(f[0]).__name__ for f in FROZEN])
def test_the_bytes_of_each_message(message, text):
    assert encode(message) == bytes.fromhex(text)
    assert decode(bytes.fromhex(text)) == message
    assert decode(bytes.fromhex(text + "7f 02 abcd")) == message, "unknown extensions are skipped"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f"02 00 00 00 {a} 00000009 00000000 000007d0", m.Hello(A, 9, 2)),
        (f"01 08 00 02 00000007 {a} 00000004 {b} 00000009", m.Request(7, 2, A, 4, B, 9)),
        ("04" + "00" * 49, m.ReplyAck()),
    ],
    ids=["hello with no originator", "number despite the unknown flag", "AODV-UU's long RREP-ACK"],
)
def test_what_only_other_implementations_send(text, message):
    parsed = parse(bytes.fromhex(text))
    assert parsed.message == message
    assert 0 not in parsed.addresses


def test_no_kind_of_message_is_left_out_above():
    assert {type(message) for message, _ in FROZEN} == set(KINDS)


@SEEDED
@given(ANY)
def test_any_message_comes_back_as_it_went(message):
    assert decode(encode(message)) == message


@SEEDED
@given(ANY, st.data())
def test_damaged_bytes_are_a_message_or_malformed(message, data):
    payload = bytearray(encode(message))
    payload[data.draw(st.integers(0, len(payload) - 1))] = data.draw(st.integers(0, 255))
    end = data.draw(st.integers(0, len(payload)))
    for damaged in (payload, payload[:end]):
        assert kind_of(bytes(damaged)) in {*KINDS.values(), "malformed"}


def test_the_longest_messages_fit_in_a_frame():
    listed = range(1, m.MAX_LINKS + 1)
    cables = dict.fromkeys(listed, Rating(CABLE_HOP, True))
    crowd = m.Links(dict.fromkeys(listed, 200), cables, frozenset(listed))
    extras = {"owner": b"radio!", "era": 2**64 - 1, "relaying": s.Relaying(255, True)}
    reached = (s.Reach(A, WORST_HOP, 1, 100),) * s.MAX_REACHED
    path = tuple(range(1, m.MAX_PATH + 1))
    longest = [
        m.Hello(A, 1, 2, m.Presence(1, 1), crowd, **extras),
        m.Error(((A, 1),) * m.MAX_UNREACHABLE),
        m.Reply(60, A, 1, B, 6, False, path, (VITALS,) * len(path), WORST_HOP),
        m.Inquiry(1, A, A, 60, m.MAX_GUARD, path, (bytes(8),) * m.MAX_TAGS),
        m.Receipt(1, A, 60, path, (m.PROMISED,) * m.MAX_TAGS),
        s.NodeQuery(1, A, None, 0, tuple(range(1, s.MAX_ANSWERED + 1))),
        s.NodeInfo(1, A, B, 0, 100, encode_name("x" * 999), reached, False),
    ]
    for message in longest:
        assert len(encode(message)) < 1400
        assert decode(encode(message)) == message


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("", "cut short"),
        ("03 00 00 00", "without a destination"),
        (f"03 00 00 02 {a} 00000001", "cut short"),
        (f"01 00 00 00 00000001 {a} 00000000 {a} 00000001", "its own originator"),
        (f"02 00 00 01 {a} 00000001 {a} 00000001", "forwarded"),
        (f"02 00 00 01 {a} 00000001 {b} 00000001 4203 0a0000", "part of an address"),
        (f"29 {c} 01 02 {a} {a}", "twice"),
        (f"29 {c} 01 3d", "over the limit"),
        (f"25 {c} {b} 01 01 {a}", "2 are needed"),
        (f"25 {c} {b} 09 02 {a} {c}", "Cause 9 is not known"),
        (f"29 {c} 01 00 4903 000834", "cut short"),
        (f"01 00 00 00 00000001 {a} 00000000 {b} 00000001 4c01 00", "cut short"),
        (f"02000000 {a} 00000009 {a} 000007d0 410b 02 {b} ff {c} 09 4a01 00", "cut short"),
        (f"2d 0001 {c} {c} 05dc 19 01 {a} 79", "121 tags, over the limit"),
        (f"2d 0001 {c} {c} 05dc 19 01 {a} 01 00010203", "cut short"),
        (f"2d 0001 {c} {c} 05dc 19 00 00", "1 are needed"),
        (f"2e 0001 {c} 05dc 01 {a} 79", "121 counts, over the limit"),
        (f"2e 0001 {c} 05dc 00 00", "1 are needed"),
        (f"31 {c} 726164696f21", "cut short"),
        (f"32 0102 {a} 00000000 01 02 {b}", "cut short"),
        (f"33 0102 {a} {b} 01 57 09 6b6974 00 00", "cut short"),
        (f"33 0102 {a} {b} 01 57 00 65", "101 reaches, over the limit"),
        (f"34 {a} 00000001 02 0004 616e79", "cut short"),
        (f"{hello} 5405 726164696f", "cut short"),
        (f"{hello} 4106 01 {b} ff 4a01 00 5500", "cut short"),
        (f"{hello} 5607 00000002 deadbe", "cut short"),
        (f"{hello} 5701 c2", "cut short"),
        ("04 00 80 00", "may not be skipped"),
        ("10 00", "type 16 is not known"),
    ],
)
def test_what_is_wrong_is_named(text, complaint):
    with pytest.raises(m.MalformedError, match=complaint):
        decode(bytes.fromhex(text))


@SEEDED
@given(st.integers(CLEAN_HOP, WORST_HOP), st.booleans())
def test_a_rating_is_rounded_by_at_most_half_a_step(value, measured):
    rating = RATINGS[pack_rating(Rating(value, measured))]
    assert rating == (pytest.approx(value, rel=0.023), measured)


@pytest.mark.parametrize(("value", "byte"), [(0, 0), (2**32, 127)])
def test_a_rating_off_the_scale_does_not_spill_into_the_flag(value, byte):
    assert pack_rating(Rating(value, False)) == byte


def test_a_cable_is_a_clean_hop_to_a_release_that_skips_its_mark():
    sent = encode(m.Hello(A, 9, 2, links=m.Links({B: 255}, {B: Rating(CABLE_HOP, True)})))
    assert sent.endswith(bytes.fromhex("5501 01"))
    assert decode(sent[:-3]).links.ratings == {B: Rating(CLEAN_HOP, True)}


def test_a_cable_without_a_rating_gets_none():
    assert decode(bytes.fromhex(f"{hello} 4106 01 {b} ff 5501 01")).links == m.Links({B: 255})


def test_a_battery_or_a_loss_off_its_scale_is_unknown():
    info = decode(bytes.fromhex(f"33 0102 {a} {b} 00 65 00 01 {c} 000002bc fb 65 00"))
    assert (info.battery, info.links) == (None, (s.Reach(C, 700, None, None),))


def test_only_the_group_bit_makes_a_claim_tentative():
    claims = (m.Claim(A, bytes([first]) + b"\xff" * 5, 0) for first in (0, 1, 0xFE, 3))
    assert [claim.tentative for claim in claims] == [False, True, False, True]


@pytest.mark.parametrize(
    ("message", "named"),
    [
        (s.Registration(A, b"radio!", 0), (A,)),
        (s.NodeQuery(1, A, None, 0, (C,)), (A, C)),
        (s.NodeQuery(1, A, B, 0, ()), (A, B)),
        (s.NodeInfo(1, A, B, 0, None, b"", (s.Reach(C, 0, None, None),), False), (A, B, C)),
        (s.Multicast(A, 1, 0, group_packet(0xEF010203, B)), (A,)),
    ],
)
def test_the_addresses_that_a_service_message_is_checked_by(message, named):
    assert parse(encode(message)).addresses == named


def test_addresses_in_extensions_count_toward_the_range():
    assert parse(encode(m.Hello(B, 1, 2, links=m.Links({A: 1, C: 1}))))[1:3] == (A, C)


@pytest.mark.parametrize(("one", "other"), [(2, 1), (0, 2**32 - 1), (2**31 - 1, 0)])
def test_numbers_compare_by_signed_difference(one, other):
    assert (is_newer(one, other), is_newer(other, one), is_newer(one, one)) == (True, False, False)


@pytest.mark.parametrize(
    ("prefix", "inside"),
    [("10.0.0.1/30", [False, True, True, False]), ("10.0.0.0/31", [True, True, False, False])],
)
def test_which_addresses_a_node_can_have(prefix, inside):
    assert [parse_address(f"10.0.0.{n}") in Prefix.parse(prefix) for n in range(4)] == inside

"""Every kind of message, with any values that the wire can hold."""

from struct import pack

from hypothesis import strategies as st

from manetd.wire import messages as m
from manetd.wire import service_messages as s
from manetd.wire.cost import CABLE_HOP, CLEAN_HOP, RATINGS
from manetd.wire.label import HOP, Label
from manetd.wire.vitals_codec import read_magnitude


def group_packet(group, source, data=b"news", protocol=17):
    """An IP packet without checksums, from and to UDP port 5000."""
    header = pack("!BxH4xBB2xII", 0x45, 28 + len(data), 1, protocol, source, group)
    return header + pack("!HHH2x", 5000, 5000, 8 + len(data)) + data


def _rated(shares, code, cables):
    ratings = {address: RATINGS[code ^ share] for address, share in shares.items()}
    for number, address in enumerate(shares):
        if cables >> number & 1:
            ratings[address] = ratings[address]._replace(cost=CABLE_HOP)
    return m.Links(shares, ratings, frozenset(a for a, share in shares.items() if share < code))


def messages(addresses, small=False):
    """`small` draws from few values, so that messages refer to each other."""
    byte = st.sampled_from([0, 1, 2, 3, 254, 255]) if small else st.integers(0, 255)
    number = (
        st.sampled_from([0, 9, 10, 11, 2**31, 2**32 - 1]) if small else st.integers(0, 2**32 - 1)
    )
    id_ = st.integers(0, 3 if small else 0xFFFF)
    flag = st.booleans()
    seconds = st.sampled_from([0, 0.001, 2, 6.5, 4_294_967.295])
    span = st.sampled_from([0, 0.001, 1.35, 65.535])
    tags = st.sampled_from([bytes(8), b"\0\1tcptcp", b"named by"])
    tag = tags if small else st.binary(min_size=8, max_size=8)
    label = st.builds(Label, number, st.sampled_from([0, 1, HOP, 3 * HOP, 2**32 - 1]))
    vitals = st.builds(m.Vitals, st.sampled_from([None, 0, 0.37, 1]), st.just(0.002), st.just(0.4))
    place = st.builds(m.Place, *[st.sampled_from([-3000.5, 0, 12.3])] * 4)
    charge, magnitude = st.none() | st.integers(0, 100), byte.map(read_magnitude)
    presence = st.builds(m.Presence, number, byte, charge, *[flag] * 8, magnitude, magnitude)
    cost = st.none() | st.sampled_from([0, CLEAN_HOP, 5000]) | number
    shares = st.dictionaries(addresses, byte, max_size=5)
    links = st.builds(m.Links, shares) | st.builds(_rated, shares, st.integers(0, 255), byte)
    condition = st.builds(m.Condition, st.just(0.001), st.none() | place)

    link_address = (
        st.sampled_from([b"radio1", b"radio2", b"\3radio"])
        if small
        else st.binary(min_size=6, max_size=6)
    )
    owner = st.none() | link_address

    def some(items, at_least=0, **keys):
        return st.lists(items, min_size=at_least, max_size=5, **keys).map(tuple)

    def path(at_least=0):
        return some(addresses, at_least, unique=True)

    candidate = st.builds(lambda p, v: m.Candidate(p, (v,) * len(p)), path(1), vitals)
    detour = (id_, addresses, label, flag, st.none() | addresses)
    request = (number, byte, addresses, st.none() | number, addresses, number, flag, flag, path())
    reply = (byte, addresses, number, addresses, seconds, flag, path(), some(vitals), cost, owner)
    hello = (
        addresses,
        number,
        seconds,
        *(st.none() | part for part in (presence, links, condition)),
        some(st.builds(m.Announcement, st.sampled_from([0, 2**31, 0xC0A80180]) | number, id_)),
        owner,
        st.none() | number | st.sampled_from([2**32, 2**63 + 1, 2**64 - 1]),
        st.none() | st.builds(s.Relaying, byte, flag),
    )
    name = st.sampled_from([b"", b"kit", "é.\x1b[2J|\n".encode(), b"\xff" * 255]) | st.binary(
        max_size=9
    )
    reach = st.builds(s.Reach, addresses, number, st.sampled_from([None, 0, 0.004, 0.5, 1]), charge)
    groups = st.sampled_from([0xE00000FB, 0xEF010203])
    packet = st.builds(group_packet, groups, addresses, st.binary(max_size=9)) | st.binary(
        max_size=30
    )
    routed = st.builds(
        m.Request,
        *request,
        flag,
        flag,
        st.none() | byte,
        some(vitals),
        cost,
        cost,
        path(),
        path(),
        cost,
        st.none() | seconds,
        st.none() | seconds,
        owner,
    )
    return st.one_of(
        (routed | st.builds(m.Reply, *reply)).filter(lambda r: r.originator != r.destination),
        st.builds(m.Hello, *hello),
        st.builds(m.Error, some(st.tuples(addresses, number), 1), flag),
        st.builds(m.ReplyAck),
        st.builds(m.Probe, id_, st.sampled_from([0, 1, 255, 1400])),
        st.builds(m.ProbeAck, id_),
        st.builds(m.Splice, *detour, path(2)),
        st.builds(m.Spliced, id_, addresses, label, label, byte, path(2), path(), cost),
        st.builds(m.Help, *detour, path(1), path(), st.sampled_from(m.HelpMode), byte, byte),
        st.builds(m.Offer, id_, addresses, some(candidate)),
        st.builds(m.Redirect, addresses, addresses, st.sampled_from(m.Cause), path(2), cost, flag),
        st.builds(m.Inquiry, id_, addresses, addresses, span, byte, path(1), some(tag)),
        st.builds(m.Receipt, id_, addresses, span, path(1), some(id_ | st.just(m.PROMISED))),
        st.builds(m.Relieve, id_, addresses, addresses),
        st.builds(m.Volunteer, id_),
        st.builds(m.LowWarning, addresses, addresses, addresses, byte),
        st.builds(m.TurnOver, addresses, addresses, seconds, flag, byte),
        st.builds(m.PathUpdate, addresses, byte, path(), cost),
        st.builds(m.Claim, addresses, link_address, byte),
        st.builds(s.Registration, addresses, link_address, byte),
        st.builds(s.NodeQuery, id_, addresses, st.none() | addresses, byte, some(addresses)),
        st.builds(s.NodeInfo, id_, addresses, addresses, byte, charge, name, some(reach), flag),
        st.builds(s.Multicast, addresses, number, byte, packet),
        *(st.builds(kind, st.binary(min_size=12, max_size=12)) for kind in (m.Challenge, m.Proof)),
    )

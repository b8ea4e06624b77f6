"""AODV in frames of every kind that researchers capture."""

import struct
import zlib
from ipaddress import IPv6Address

from manetd.wire import messages as m
from manetd.wire.codec import encode
from tests.linux.bench import FAR, B, C, altered, mac, udp_packet
from tests.monitoring.pcap.capture_files import COOKED, DOT11, ETHERNET, PPP, RADIOTAP, RAW
from tests.wifi.frames import BAD_FCS, HAS_FCS, PADDED, SNAP, aggregate, dot11, radiotap

IPV4, IPV6 = b"\x08\x00", b"\x86\xdd"
ONE, TWO = IPv6Address("fd00::1").packed, IPv6Address("fd00::2").packed
RREQ = encode(m.Request(7, 1, FAR, 4, C, 5, gratuitous=True, path=(C, B)))
RREP = encode(m.Reply(2, FAR, 11, C, 6, ack_required=True, path=(B, FAR)))
RERR = encode(m.Error(((FAR, 12), (C, 3)), no_delete=True))


def udp(payload, source_port=654, port=654):
    return struct.pack("!HHHH", source_port, port, 8 + len(payload), 0) + payload


def ipv4(payload, protocol=17, id_=0, place=0, options=b""):
    size = 20 + len(options)
    fields = (0x40 + size // 4, size + len(payload), id_, place, 9, protocol, B, C)
    return struct.pack("!BxHHHBB2xII", *fields) + options + payload


def ipv6(payload, protocol=17):
    return struct.pack("!IHBB", 6 << 28, len(payload), protocol, 9) + ONE + TWO + payload


def ethernet(payload, ethertype=IPV4):
    return mac(C) + mac(B) + ethertype + payload


def on_ethernet(payload):
    return ethernet(udp_packet(B, C, payload, port=654))


def cooked(payload, device=1, protocol=IPV4):
    return struct.pack("!HHH8s2s", 0, device, 6, mac(B), protocol) + payload


def cooked_2(payload, device=1, protocol=IPV4):
    return struct.pack("!2s2xIHBB8s", protocol, 3, device, 0, 6, mac(B)) + payload


def with_fcs(frame):
    return frame + zlib.crc32(frame).to_bytes(4, "little")


def ppi(frame, link_type, fields=b""):
    return struct.pack("<2xHI", 8 + len(fields), link_type) + fields + frame


def four_addresses(body, qos=bytes(2)):
    return dot11(mac(B) + qos + body, qos=None, flags=0x03).replace(b"\x08", b"\x88", 1)


def wlan_fragments(body, sequence):
    for number, piece in enumerate([body[:30], body[30:50], body[50:]]):
        frame = dot11(piece, flags=0x04 * (number < 2))
        yield frame[:22] + struct.pack("<H", sequence << 4 | number) + frame[24:]


def ipv4_fragments(id_, *spans):
    whole = udp(RREQ)
    return [
        (RAW, ipv4(whole[start:end], id_=id_, place=start // 8 | 0x2000 * bool(end)))
        for start, end in spans
    ]


def ipv6_fragment(piece, place):
    return (RAW, ipv6(struct.pack("!BxHI", 17, place, 5) + piece, 44))


def wide(layout, *values):
    return (ETHERNET, ethernet(ipv6(udp(struct.pack(layout, *values))), IPV6))


IP = ipv4(udp(RREQ))
WLAN = dot11(SNAP + IP)
WIDE_RREQ = udp(struct.pack("!BBxBI16sI16sI", 1, 0x20, 1, 7, TWO, 4, ONE, 5))
PRISM = struct.pack("<II16s", 0x44, 144, b"wlan0").ljust(144, b"\0")
AVS = struct.pack("!II", 0x80211001, 64).ljust(64, b"\0")
PPI_WITH_FCS = struct.pack("<HH8xH10x", 2, 20, 1)
VLAN, ICMP_UNREACHABLE = b"\x81\x00", b"\3\3" + bytes(6)

SOUND = {
    "each type": [(ETHERNET, on_ethernet(each)) for each in (RREQ, RREP, RERR, b"\4\0")],
    "Ethernet padding": [(ETHERNET, on_ethernet(b"\4\0") + b"\xee" * 20)],
    "VLAN": [(ETHERNET, ethernet(b"\0\5" + IPV4 + IP, VLAN))],
    "two VLAN tags": [(ETHERNET, ethernet(b"\0\5" + VLAN + b"\0\6" + IPV4 + IP, b"\x88\xa8"))],
    "LLC/SNAP": [(ETHERNET, ethernet(SNAP + IP, len(SNAP + IP).to_bytes(2)))],
    "LLC": [(ETHERNET, ethernet(b"\6\6\3" + IP, (3 + len(IP)).to_bytes(2)))],
    "MPLS": [(ETHERNET, ethernet(b"\0\1\0\x40\0\2\1\x40" + IP, b"\x88\x47"))],
    "PPPoE": [(ETHERNET, ethernet(struct.pack("!4H", 0x1100, 1, len(IP) + 2, 33) + IP, b"\x88d"))],
    "cooked": [(COOKED, cooked(IP))],
    "cooked v2": [(276, cooked_2(IP))],
    "cooked VLAN": [(COOKED, cooked(b"\0\5" + IPV4 + IP, protocol=VLAN))],
    "cooked LLC": [(COOKED, cooked(SNAP + IP, protocol=b"\0\4"))],
    "cooked Ethernet": [(COOKED, cooked(ethernet(IP), protocol=b"\0\3"))],
    "cooked radiotap": [(COOKED, cooked(radiotap() + WLAN, 803, b"\0\4"))],
    "cooked v2 radiotap": [(276, cooked_2(radiotap() + WLAN, 803, b"\0\4"))],
    "raw IP": [(RAW, IP), (228, IP), (RAW, ipv6(WIDE_RREQ)), (229, ipv6(WIDE_RREQ))],
    "loopback": [(0, b"\2\0\0\0" + IP), (0, b"\0\0\0\2" + IP), (108, b"\0\0\0\2" + IP)],
    "loopback IPv6": [(0, b"\x1e\0\0\0" + ipv6(WIDE_RREQ))],
    "PPP of ns-3": [(PPP, b"\0\x21" + IP)],
    "PPP": [(PPP, b"\xff\3\0\x21" + IP), (PPP, b"\x21" + IP), (50, b"\xff\3\0\x21" + IP)],
    "PPP with direction": [(204, b"\1\xff\3\0\x21" + IP)],
    "Cisco HDLC": [(104, b"\x0f\0" + IPV4 + IP)],
    "802.11": [(DOT11, dot11(SNAP + IP, qos=None)), (DOT11, WLAN), (DOT11, WLAN + bytes(4))],
    "802.11 retry": [(DOT11, dot11(SNAP + IP, flags=0x08))],
    "802.11 IPv6": [(DOT11, dot11(SNAP[:6] + IPV6 + ipv6(WIDE_RREQ)))],
    "802.11 VLAN": [(DOT11, dot11(SNAP[:6] + VLAN + b"\0\5" + IPV4 + IP))],
    "undeclared padding": [(DOT11, dot11(bytes(2) + SNAP + IP))],
    "HT control": [(DOT11, dot11(bytes(4) + SNAP + IP, flags=0x80))],
    "four addresses": [(DOT11, four_addresses(SNAP + IP))],
    "mesh control": [
        (DOT11, four_addresses(bytes([more, 31]) + bytes(4 + 6 * more) + SNAP + IP, b"\0\1"))
        for more in (0, 1, 2)
    ],
    "radiotap FCS": [(RADIOTAP, radiotap(flags=HAS_FCS) + with_fcs(WLAN))],
    "radiotap padding": [(RADIOTAP, radiotap(flags=PADDED) + dot11(b"\xee\xee" + SNAP + IP))],
    "A-MSDU": [(RADIOTAP, radiotap() + aggregate(IP, ipv4(udp(b"x", 9, 9)), ipv4(udp(RERR))))],
    "802.11 fragments": [(DOT11, frame) for frame in wlan_fragments(SNAP + IP, 5)],
    "802.11 fragments with FCS": [
        (192, ppi(with_fcs(frame), DOT11, PPI_WITH_FCS)) for frame in wlan_fragments(SNAP + IP, 6)
    ],
    "Prism": [(119, PRISM + WLAN), (119, AVS + WLAN), (119, WLAN)],
    "AVS": [(163, AVS + WLAN)],
    "PPI": [(192, ppi(WLAN, DOT11)), (192, ppi(ethernet(IP), ETHERNET))],
    "IP options": [(RAW, ipv4(udp(RREQ), options=b"\x94\4\0\0"))],
    "IP length 0": [(RAW, altered(IP, 2, bytes(2)))],
    "IP fragments": ipv4_fragments(1, (0, 16), (16, 32), (32, None)),
    "IP fragments out of order": ipv4_fragments(2, (32, None), (0, 16), (0, 16), (16, 32)),
    "IP fragments that overlap": ipv4_fragments(3, (0, 24), (16, None)),
    "IPv6 fragments": [ipv6_fragment(WIDE_RREQ[:16], 1), ipv6_fragment(WIDE_RREQ[16:], 16)],
    "IPv6 options": [(RAW, ipv6(b"\x11\1\1\x0c" + bytes(12) + WIDE_RREQ, 0))],
    "authentication header": [(RAW, ipv4(b"\x11\4" + bytes(22) + udp(RREQ), 51))],
    "IP in IP": [(RAW, ipv4(IP, 4)), (RAW, ipv4(ipv6(WIDE_RREQ), 41))],
    "GRE": [(RAW, ipv4(b"\0\0" + IPV4 + IP, 47)), (RAW, ipv4(b" \0eXkey!" + ethernet(IP), 47))],
    "VXLAN": [(RAW, ipv4(udp(b"\x08" + bytes(7) + ethernet(IP), 50000, 4789)))],
    "ICMP": [(RAW, ipv4(ICMP_UNREACHABLE + IP, 1)), (RAW, ipv4(b"\x0b" + bytes(7) + IP, 1))],
    "ICMP with part": [(RAW, ipv4(ICMP_UNREACHABLE + IP[:40], 1))],
    "ICMPv6": [(RAW, ipv6(b"\1\4" + bytes(6) + ipv6(WIDE_RREQ), 58))],
    "one port": [(RAW, ipv4(udp(RREQ, 654, 50000))), (RAW, ipv4(udp(RREP, 50000, 654)))],
    "snap length": [(RAW, IP, keep) for keep in (29, 36, 47, 52, 55)],
    "snap length and FCS": [(RADIOTAP, radiotap(flags=HAS_FCS) + with_fcs(WLAN), 95)],
    "snap length and fragment": [(*ipv4_fragments(4, (0, 40))[0], 52)],
    "refused by the daemon": [
        (ETHERNET, on_ethernet(each))
        for each in (RREQ + b"\x90\1x", RREP[:12] + RREP[4:8] + RREP[16:], RREQ[:10], RERR[:3])
    ],
    "a long RERR": [(RAW, ipv4(udp(encode(m.Error(tuple((FAR + n, n) for n in range(150)))))))],
    "IPv6": [
        wide("!BBxB16sI16sI", 2, 0x40, 2, TWO, 11, ONE, 6000),
        wide("!BBxB16sI", 3, 0x80, 1, TWO, 12),
        wide("!Bx", 4),
    ],
    "IPv6 draft": [
        wide("!BBxBIII16s16s", 16, 0x20, 1, 7, 4, 5, TWO, ONE),
        wide("!BBxBI16s16sI", 17, 0x40, 2, 11, TWO, ONE, 6000),
        wide("!BBxBI16s", 18, 0x80, 1, 12, TWO),
        wide("!Bx", 19),
    ],
}
"""Each of these holds a message, and nothing that must be passed over."""

QUIET = [
    (ETHERNET, ethernet(bytes(28), b"\x08\x06")),
    (RADIOTAP, radiotap() + b"\xd4\0\0\0" + mac(B)),
    (RADIOTAP, radiotap()),
    (DOT11, b"\xc8" + dot11(b"")[1:]),
    (PPP, b"\xc0\x21\1\1\0\4"),
    (RAW, ipv4(udp(RREQ), 6)),
    (RAW, ipv4(udp(b"\x99 an NFS call", 654, 2049))),
    (RAW, ipv4(ICMP_UNREACHABLE + IP[:28], 1)),
    (RAW, ipv4(b"\x08" + bytes(7) + IP, 1)),
]
"""Sound frames without a message."""

DAMAGED = [
    ("cut short in the Ethernet header", (ETHERNET, bytes(5))),
    ("cut short in the Ethernet header", (ETHERNET, b"")),
    ("cut short in the Linux cooked header", (COOKED, bytes(15))),
    ("cut short in the radiotap header", (RADIOTAP, b"\0\0\x40")),
    ("cut short in the radiotap header", (RADIOTAP, b"\0\0\xff\xff" + bytes(40))),
    ("cut short in the 802.11 header", (RADIOTAP, radiotap() + WLAN[:20])),
    ("it failed its checksum", (RADIOTAP, radiotap(flags=BAD_FCS) + dot11())),
    ("cut short in the PPP header", (PPP, b"\0")),
    ("cut short in the PPI header", (192, b"\0\0\xff\xff\1\0\0\0")),
    ("cut short in the Prism header", (119, PRISM[:100])),
    ("cut short in the IP header", (RAW, IP[:19])),
    ("IP version 0 is not known", (ETHERNET, ethernet(bytes(40)))),
    ("the lengths in its IP header are impossible", (RAW, b"\x42" + IP[1:])),
    ("cut short in the UDP header", (RAW, IP, 24)),
    ("the length in its UDP header is impossible", (RAW, IP[:24] + b"\0\4" + IP[26:])),
    ("cut short before its message", (RAW, IP, 28)),
    ("it has over 16 tags", (ETHERNET, ethernet((b"\0\5" + VLAN) * 40, VLAN))),
]

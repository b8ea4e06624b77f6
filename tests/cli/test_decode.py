"""`manetd decode`, and the scapy layers under it."""

import gzip
import json

import pytest
from click.testing import CliRunner
from hypothesis import given, settings
from hypothesis import strategies as st
from scapy.layers.dot11 import RadioTap
from scapy.layers.inet import IP, UDP
from scapy.layers.l2 import Ether
from scapy.utils import PcapNgWriter, PcapWriter, wrpcap

from manetd.cli import main
from manetd.monitoring.scapy_layers import LAYERS, Message, Request
from manetd.wire import messages as m
from manetd.wire import service_messages as s
from manetd.wire.address import parse_address
from manetd.wire.codec import KINDS, decode, encode
from manetd.wire.cost import CABLE_HOP, RATINGS, Rating
from manetd.wire.echo_packet import build_echo
from tests.linux.bench import FAR, B, C, mac, udp_packet
from tests.monitoring.pcap.capture_files import pcap
from tests.wifi.frames import CAPTURE, PACKET, aggregate, radiotap
from tests.wire.strategies import group_packet, messages

SEARCH = m.Request(7, 1, FAR, None, C, 5, path=(C,))


def on_ethernet(payload):
    return Ether(mac(C) + mac(B) + b"\x08\x00" + udp_packet(B, C, payload, port=654))


def decoded(path, *flags):
    result = CliRunner().invoke(main, ["decode", str(path), *flags])
    assert result.exit_code == 0, result.output
    return result.output.splitlines()


@settings(derandomize=True, max_examples=200, deadline=None)
@given(messages(st.integers(1, 2**32 - 2)))
def test_every_message_has_a_layer_that_takes_all_its_bytes_and_builds_them_again(message):
    layer = Message(encode(message))
    assert type(layer) is LAYERS[KINDS[type(message)]] and not layer.payload
    layer.clear_cache()
    assert bytes(layer) == encode(message)


def test_users_can_read_and_build_messages():
    request = on_ethernet(encode(SEARCH))[Request]
    assert (request.id, request.destination, request.flags.U) == (7, "10.9.0.9", True)
    built = IP(bytes(IP(dst="10.9.0.1", src="10.9.0.2") / UDP() / LAYERS["probe"](id=3)))
    assert (built.dport, decode(bytes(built[UDP].payload))) == (654, m.Probe(3))


@pytest.mark.parametrize("writer", [PcapWriter, PcapNgWriter])
def test_messages_are_printed_and_malformed_ones_named(tmp_path, writer):
    with writer(str(tmp_path / "air")) as file:
        for second, payload in enumerate([encode(SEARCH), encode(m.Probe(1)), b"\x01\x00"]):
            frame = on_ethernet(payload)
            frame.time = 100 + second
            file.write(frame)
    assert decoded(tmp_path / "air", "--no-hellos") == [
        "  0.000000  10.9.0.2 > 10.9.0.3  request ttl=64 flags=U hops=1 id=7 destination=10.9.0.9 "
        "destination_sequence=0 originator=10.9.0.3 originator_sequence=5 path=10.9.0.3",
        "  2.000000  10.9.0.2 > 10.9.0.3  malformed ttl=64 "
        'error="cut short: 23 bytes wanted, 1 left"',
    ]


def test_the_messages_of_resending_are_printed(tmp_path):
    sent = [
        m.Redirect(FAR, B, m.Cause.REVERSE, (B, C), broken=True),
        m.Redirect(FAR, B, m.Cause.REVERSE, (B, C)),
        m.Inquiry(1, FAR, FAR, 1.5, 25, (B,), (bytes(range(8)), b"\xff" * 8)),
        m.Receipt(1, FAR, 1.5, (C,), (0, 2)),
    ]
    wrpcap(str(tmp_path / "air"), [on_ethernet(encode(message)) for message in sent])
    broken, sound, inquiry, receipt = map(json.loads, decoded(tmp_path / "air", "--json"))
    assert broken["broken"] is True and "broken" not in sound
    assert inquiry["tags"] == ["0001020304050607", "ffffffffffffffff"]
    assert (receipt["kind"], receipt["counts"]) == ("receipt", [0, 2])
    lines = decoded(tmp_path / "air")
    assert "broken" in lines[0] and "0001020304050607" in lines[2]


def words_for(folder, *sent):
    """What follows `ttl=64` on each line."""
    wrpcap(str(folder / "air"), [on_ethernet(encode(message)) for message in sent])
    return [line.split(" ttl=64 ")[1] for line in decoded(folder / "air")]


def test_a_hello_shows_its_cables_owner_era_and_part_in_multicast(tmp_path):
    links = m.Links({C: 255, FAR: 255}, {C: RATINGS[0], FAR: Rating(CABLE_HOP, True)})
    extras = {"owner": b"radio!", "era": 2**32 + 10, "relaying": s.Relaying(194, False)}
    sent = m.Hello(B, 1, 2, links=links, **extras), m.Hello(B, 1, 2, era=0), m.Hello(B, 1, 2)
    assert [line.split("lifetime_ms=2000")[1] for line in words_for(tmp_path, *sent)] == [
        " hears=10.9.0.3,10.9.0.9 cables=10.9.0.9 owner=72:61:64:69:6f:21 era=000000010000000a "
        "relay_priority=194 relays=false",
        " era=0000000000000000",
        "",
    ]


def test_only_a_tentative_claim_is_called_so(tmp_path):
    sent = m.Claim(B, b"\3adio!", 0), m.Claim(B, b"\2adio!", 0), s.Registration(B, b"\3adio!", 0)
    assert words_for(tmp_path, *sent) == [
        "address=10.9.0.2 link_address=03:61:64:69:6f:21 hops=0 tentative=true",
        "address=10.9.0.2 link_address=02:61:64:69:6f:21 hops=0",
        "address=10.9.0.2 link_address=03:61:64:69:6f:21 hops=0",
    ]


def test_multicast_is_shown_by_its_group_and_size_and_only_json_has_its_bytes(tmp_path):
    packet = group_packet(parse_address("239.1.2.3"), FAR, bytes(1000))
    assert words_for(tmp_path, s.Multicast(FAR, 7, 1, packet), s.Multicast(FAR, 8, 1, b"junk")) == [
        "origin=10.9.0.9 id=7 hops=1 group=239.1.2.3 size=1028",
        "origin=10.9.0.9 id=8 hops=1 group=null size=4",
    ]
    assert json.loads(decoded(tmp_path / "air", "--json")[0])["packet"] == packet.hex()


def test_an_answer_shows_a_harmless_name_and_no_number_for_what_is_unknown(tmp_path):
    links = (s.Reach(C, 700, 1, 100), s.Reach(FAR, 175, None, None))
    info = s.NodeInfo(1, C, B, 0, None, b"a.b\x1b[2J\n\xff", links, False)
    assert words_for(tmp_path, info) == [
        "id=1 origin=10.9.0.3 address=10.9.0.2 hops=0 battery=null name=a-b--2J-- "
        'links={"address":"10.9.0.3","cost":700,"loss":1.0,"battery":100},'
        '{"address":"10.9.0.9","cost":175,"loss":null,"battery":null} is_destination=0'
    ]


def test_a_nodes_name_can_be_read_and_built_in_scapy():
    built = bytes(LAYERS["node_info"](node_name=b"kit"))
    assert decode(built).name == Message(built).node_name == b"kit"


def test_a_radiotap_capture_gives_each_message_of_an_aggregate(tmp_path):
    probes = (udp_packet(B, C, encode(m.Probe(number)), port=654) for number in (1, 2))
    wrpcap(str(tmp_path / "air"), RadioTap(radiotap(tx_flags=1) + aggregate(PACKET, *probes)))
    records = map(json.loads, decoded(tmp_path / "air", "--json"))
    assert [(r["kind"], r["id"], r["acknowledged"]) for r in records] == [
        ("probe", 1, False),
        ("probe", 2, False),
    ]


def test_an_echo_is_shown_as_a_probe_is_and_other_traffic_to_its_port_is_not(tmp_path):
    packets = [build_echo(B, bytes(range(12)), 1400), udp_packet(B, C, bytes(60), port=3785)]
    wrpcap(str(tmp_path / "air"), [Ether(mac(C) + mac(B) + b"\x08\x00" + ip) for ip in packets])
    assert decoded(tmp_path / "air") == [
        "  0.000000  10.9.0.2 > 10.9.0.2  echo ttl=255 size=1400 nonce=000102030405060708090a0b"
    ]
    assert decoded(tmp_path / "air", "--no-hellos") == []


def test_a_capture_without_messages_says_so():
    assert decoded(CAPTURE) == ["The capture holds no routing message."]


@pytest.mark.parametrize(
    ("data", "cause"), [(b"", "is not a pcap"), (b"text" * 9, "is not a pcap")]
)
def test_a_bad_file_is_one_line_and_status_2(tmp_path, data, cause):
    (tmp_path / "air").write_bytes(data)
    result = CliRunner().invoke(main, ["decode", str(tmp_path / "air")])
    assert (result.exit_code, result.output.count("\n")) == (2, 1) and cause in result.output


def test_damage_is_told_on_standard_error_and_the_rest_is_printed(tmp_path):
    probe = bytes(on_ethernet(encode(m.Probe(1))))
    (tmp_path / "air").write_bytes(pcap([probe, b"runt", probe, probe])[:-3])
    result = CliRunner().invoke(main, ["decode", str(tmp_path / "air"), "--json"])
    assert result.exit_code == 0
    assert [json.loads(line)["frame"] for line in result.stdout.splitlines()] == [1, 3]
    assert result.stderr.splitlines() == [
        f"{tmp_path}/air: Damaged frames: 1. The first is frame 2: "
        "cut short in the Ethernet header.",
        f"{tmp_path}/air: The file is cut short at frame 4.",
    ]


def test_standard_input_is_read_and_named():
    capture = pcap([bytes(on_ethernet(encode(m.Probe(1))))])
    result = CliRunner().invoke(main, ["decode", "-"], input=gzip.compress(capture))
    assert result.output == "  0.000000  10.9.0.2 > 10.9.0.3  probe ttl=64 id=1\n"
    result = CliRunner().invoke(main, ["decode", "-"], input=capture + b"\xff" * 16)
    assert result.exit_code == 2 and "standard input: frame 2: a frame of" in result.stderr

"""With our Lua dissector, tshark shows every field that the codec reads, with the same value."""

import random
import re

import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from manetd.lab.scenario import load_scenario
from manetd.lab.sim import Simulation
from manetd.wire import messages as m
from manetd.wire import service_messages as s
from manetd.wire.address import format_address, parse_address
from manetd.wire.codec import KINDS, encode, kind_of
from manetd.wire.cost import CABLE_HOP, RATINGS, Rating
from manetd.wire.echo_packet import build_echo
from manetd.wire.hmac_trailer import Envelope, Seal, seal
from manetd.wire.rfc3561_codec import Extension
from tests.fuzz.examples import EXAMPLES
from tests.interop.dissector import INFO, MALFORMED, TRUNCATED, assert_every_field_is_shown, dissect
from tests.linux.bench import FAR, B, C
from tests.monitoring.pcap import sample_frames as samples
from tests.monitoring.pcap.capture_files import RAW, pcapng
from tests.pages import DOCS
from tests.wire.strategies import group_packet, messages


def in_ip(payload):
    return (RAW, samples.ipv4(samples.udp(payload)))


def saved(folder, frames):
    (folder / "air").write_bytes(pcapng(frames))
    return folder / "air"


@pytest.fixture(scope="module")
def payloads():
    drawn = []

    @settings(derandomize=True, max_examples=400, deadline=None, phases=[Phase.generate])
    @given(messages(st.integers(1, 2**32 - 2)))
    def draw(message):
        drawn.append(message)

    draw()
    # So many that the extension is split, and with every rating there is.
    for nodes in (range(1, 201), range(201, 257)):
        ratings = {node: RATINGS[node - 1] for node in nodes}
        links = m.Links(dict.fromkeys(nodes, 9), ratings, frozenset(nodes[::7]))
        drawn.append(m.Hello(B, 1, 2, links=links))
    nodes = range(1, 21)
    ratings = {node: RATINGS[9] if node % 3 else Rating(CABLE_HOP, True) for node in nodes}
    drawn.append(m.Hello(B, 1, 2, links=m.Links(dict.fromkeys(nodes, 9), ratings)))
    drawn.append(s.NodeQuery(1, B, None, 0, (C,) * s.MAX_ANSWERED))
    drawn.append(s.NodeInfo(1, B, C, 0, 9, b"", (s.Reach(C, 9, 0, 9),) * s.MAX_REACHED, False))
    drawn += [s.Multicast(B, 1, 0, group_packet(0xE0000016, B, protocol=2))]
    drawn += [s.Multicast(B, 1, 0, group_packet(C, B))]
    sealed = seal(samples.RERR, Envelope(B, C, 1), Seal(bytes(8), 1, bytes(6)), [b"key"])
    no_originator = samples.RREP[:3] + b"\0" + samples.RREP[4:12] + bytes(4) + samples.RREP[16:20]
    return [*map(encode, drawn + EXAMPLES), sealed, no_originator]


def test_every_field_of_every_message_and_extension_is_shown(tmp_path, payloads):
    unread = "manetd.extension.data"
    capture = saved(tmp_path, list(map(in_ip, payloads)))
    rows = assert_every_field_is_shown(capture, "manetd.extension", "manetd.extension.type", unread)
    assert {row["manetd.kind"][0] for row in rows} == set(KINDS.values())
    shown = {
        (int(number), name)
        for row in rows
        for number, name in zip(row["manetd.extension.type"], row["manetd.extension"], strict=True)
    }
    assert shown == {(kind.value, kind.name.lower()) for kind in Extension}
    assert [row for row in rows if row[unread]] == []


def test_every_field_of_a_handover_and_of_repairs_is_shown(tmp_path):
    sent = []
    for scenario in ("handover", "link-cut", "relay-off"):
        simulation = Simulation(load_scenario(scenario))
        simulation.tamper = sent.append
        simulation.run()
    frames = [in_ip(each.payload) for each in sent if each.kind != "echo"]
    rows = assert_every_field_is_shown(saved(tmp_path, frames))
    assert len(rows) == len(frames)
    kinds = {row["manetd.kind"][0] for row in rows}
    assert {"request", "reply", "hello", "redirect", "splice", "spliced", "inquiry"} <= kinds


def test_a_message_is_marked_malformed_just_when_the_codec_refuses_it(tmp_path, payloads):
    chance, changed = random.Random(1), [b"\0", b"\x63abc"]
    for payload in payloads:
        for _ in range(3):
            at = chance.randrange(1, len(payload))
            byte = bytes([chance.choice([0, 1, 4, 61, 121, 255, chance.choice(list(Extension))])])
            extension = bytes([chance.choice(list(Extension)), at % 9]) + byte * (at % 9)
            changed += [payload[:at], payload[:at] + byte + payload[at + 1 :], payload + extension]
    too_many = (s.Reach(C, 9, 0, 9),) * (s.MAX_REACHED + 1)
    changed.append(encode(s.NodeInfo(1, B, C, 0, 9, b"", too_many, False)))
    refused = [kind_of(payload) == "malformed" for payload in changed]
    assert 1000 < sum(refused) < len(changed) - 1000
    rows = dissect(saved(tmp_path, list(map(in_ip, changed))), [])
    marked = zip(changed, rows, refused, strict=True)
    assert [(p.hex(), row[INFO]) for p, row, bad in marked if bool(row[MALFORMED]) != bad] == []


def test_trailers_echoes_networks_cut_frames_and_other_traffic(tmp_path):
    stamp = Seal(b"an epoch", 77, b"radio1")
    sealed = seal(encode(m.Probe(5)), Envelope(B, C, 1), stamp, [b"old key", b"new key"])
    echo = build_echo(B, b"twelve bytes", 0, [b"key"])
    networks = (m.Announcement(2**31, 9), m.Announcement(parse_address("192.168.1.128"), 9))
    cut_short = {TRUNCATED: ["1"], MALFORMED: [], "manetd.id": ["7"], "aodv.rreq_id": ["7"]}
    cases = [
        (
            in_ip(sealed),
            {
                "manetd.seal.epoch": [stamp.epoch.hex()],
                "manetd.seal.counter": ["77"],
                "manetd.seal.link_address": [stamp.link_address.hex(":")],
                "manetd.seal.mac": [sealed[-33:-17].hex(), sealed[-17:-1].hex()],
                "manetd.seal.keys": ["2"],
                INFO: ["probe id=5"],
            },
        ),
        (
            (RAW, echo),
            {"manetd.echo.nonce": [b"twelve bytes".hex()], "manetd.echo.mac": [echo[-16:].hex()]},
        ),
        ((RAW, build_echo(B, bytes(12), 200)), {"manetd.kind": ["echo"], "manetd.echo.mac": []}),
        (
            in_ip(encode(m.Hello(B, 1, 2, networks=networks))),
            {"manetd.networks.prefix": ["0.0.0.0/0", "192.168.1.0/24"]},
        ),
        (
            in_ip(encode(m.Redirect(FAR, B, m.Cause.HANDOVER, (B, C))) + b"\x63\2hi"),
            {
                INFO: [
                    "redirect destination=10.9.0.9 instead_of=10.9.0.2 cause=handover "
                    "path=10.9.0.2,10.9.0.3"
                ],
                "manetd.extension.data": [b"hi".hex()],
            },
        ),
        (
            in_ip(encode(s.NodeInfo(1, B, C, 0, None, b"Kit_1.\x1b\0%\xff", (), False))),
            {
                INFO: [
                    "node_info id=1 origin=10.9.0.2 address=10.9.0.3 hops=0 "
                    "name=Kit_1%2E%1B%00%25%FF"
                ],
                "manetd.name.text": ["Kit_1%2E%1B%00%25%FF"],
            },
        ),
        (
            in_ip(encode(s.Multicast(B, 7, 1, group_packet(parse_address("239.1.2.3"), B)))),
            {INFO: ["multicast origin=10.9.0.2 id=7 hops=1 size=32 group=239.1.2.3"]},
        ),
        (
            in_ip(encode(m.Claim(B, b"\3radio", 0))),
            {INFO: ["claim address=10.9.0.2 tentative=true hops=0"]},
        ),
        (in_ip(samples.RREQ), {"aodv.dest_ip": [format_address(FAR)], "aodv.rreq_id": ["7"]}),
        (in_ip(b"\x20\0"), {INFO: ["probe [malformed: cut short: 2 bytes wanted, 1 left]"]}),
        # More than the 200 C calls that Lua allows, should an exception leave each one open.
        *[((RAW, samples.IP, 38), cut_short)] * 250,
        (samples.SOUND["ICMP with part"][0], {TRUNCATED: ["1"], MALFORMED: []}),
        (samples.SOUND["IPv6"][0], {"aodv.type": ["2"], "manetd.kind": []}),
        (samples.SOUND["IPv6 draft"][0], {"aodv.type": ["16"], "manetd.kind": []}),
        (samples.SOUND["A-MSDU"][0], {"manetd.kind": ["request", "error"]}),
        ((RAW, samples.ipv4(samples.udp(b"\x99 NFS", 654, 2049))), {"manetd.kind": []}),
        ((RAW, samples.ipv4(samples.udp(b"BFD", 49152, 3785))), {"bfd_echo.packet": ["424644"]}),
    ]
    capture = saved(tmp_path, [frame for frame, _ in cases])
    rows = dissect(capture, [name for _, wanted in cases for name in wanted])
    for (_, wanted), row in zip(cases, rows, strict=True):
        assert {name: row[name] for name in wanted} == wanted


def test_the_filters_in_the_docs_are_valid(tmp_path):
    filters = re.findall(r"^\| `(manetd.*?)` \|", (DOCS / "captures.md").read_text(), re.MULTILINE)
    either = " || ".join(f"({each})" for each in filters).replace("\\|", "|")
    assert len(filters) > 5
    assert len(dissect(saved(tmp_path, [in_ip(samples.RREQ)]), [], f"-Y{either}")) == 1

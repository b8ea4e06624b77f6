"""Measures our own netlink and packet code beside the library code that could replace it.

    sudo python -m tests.linux.library_costs

It prints the CPU times that the modules' docstrings quote. It is not a test, since it is timed.
All of it happens in a network namespace of its own.
"""

import asyncio
import inspect
import socket
import time
from collections import Counter
from contextlib import closing, suppress
from unittest.mock import Mock

from pyroute2 import AsyncIPRoute, GenericNetlinkSocket, IPRoute
from pyroute2.netlink import CTRL_CMD_GETFAMILY, GENL_ID_CTRL, NLM_F_REQUEST, ctrlmsg
from pyroute2.netlink.nfnetlink import nftsocket as nft
from pyroute2.netlink.nl80211 import MarshalNl80211, nl80211cmd
from pyroute2.netlink.rtnl import RTMGRP_IPV4_ROUTE
from pyroute2.netlink.rtnl.marshal import MarshalRtnl
from pyroute2.nftables import expressions
from scapy.layers.dot11 import RadioTap
from scapy.layers.inet import ICMP, IP
from scapy.layers.l2 import Ether

from manetd.linux.kernel import Kernel
from manetd.linux.link_state import is_up
from manetd.linux.netlink import nftables
from manetd.linux.netlink.genetlink import Family, _ControllerCommand
from manetd.linux.packets import bpf
from manetd.linux.packets.icmp import host_unreachable
from manetd.linux.packets.scapy_sockets import listen_on
from manetd.linux.routing.kernel_changes import Watch
from manetd.linux.routing.nft_ruleset import _within
from manetd.linux.wifi.nl80211 import Nl80211
from manetd.wire.captured_frames import parse_ethernet
from manetd.wire.dot11 import parse_dot11
from tests.linux.bench import FAR, US, Air, B, C, mac, on_bench, sh, udp_packet
from tests.linux.wifi.recorded_kernel import EXCHANGES, HEADER, INDEX, RecordedKernel
from tests.wifi.frames import captured

ROUNDS = 15
PACKET = udp_packet(B, FAR)


async def cost(work, repeats, prepare):
    """In µs, the least of several rounds, since other programs can only add to it."""
    spent = []
    for _ in range(ROUNDS):
        prepare()
        began = time.process_time()
        for _ in range(repeats):
            if inspect.iscoroutine(outcome := work()):
                await outcome
        spent.append(1e6 * (time.process_time() - began) / repeats)
    return min(spent)


async def compare(job, ours, library, repeats=1, prepare=lambda: None):
    figures = [await cost(work, repeats, prepare) for work in (ours, library)]
    print("{:<48} ours {:9.1f} µs   library {:9.1f} µs".format(job, *figures))


async def ruleset(host, air):
    def thousand_flows():
        for n in range(1000):
            air.transmit(C, US, udp_packet(B + n % 40, US + 100 + n // 40))

    async def dump(message_class, kind, *attributes):
        message = message_class()
        message["attrs"] = list(attributes)
        return [each async for each in await library.request_get(message, kind)]

    async def read_flows():
        names = ("NFTA_SET_ELEM_LIST_TABLE", "manetd-wlan0"), ("NFTA_SET_ELEM_LIST_SET", "arriving")
        parts = await dump(nft.nft_set_elem_list_msg, nft.NFT_MSG_GETSETELEM, *names)
        flows = [
            (
                each.get_nested("NFTA_SET_ELEM_KEY", "NFTA_DATA_VALUE"),
                each.get_nested("NFTA_SET_ELEM_EXPR", "NFTA_EXPR_DATA", "NFTA_COUNTER_PACKETS"),
                each.get_attr("NFTA_SET_ELEM_EXPIRATION"),
            )
            for part in parts
            for each in part.get_attr("NFTA_SET_ELEM_LIST_ELEMENTS") or ()
        ]
        assert len(flows) >= 1000 and all(flows[0])

    def read_rules():
        return dump(nft.nft_rule_msg, nft.NFT_MSG_GETRULE, ("NFTA_RULE_TABLE", "manetd-wlan0"))

    def encode_our_rule():
        match = _within((nftables.Header.NETWORK, 16, 4), host.interface.prefix)
        table.rule("forward", match, nftables.verdict(accept=True))

    def encode_library_rule():
        message = nft.nft_rule_msg()
        steps = [*expressions.ipv4addr(dst="10.9.0.0/24"), *expressions.verdict(1)]
        names = [("NFTA_RULE_TABLE", "manetd-wlan0"), ("NFTA_RULE_CHAIN", "forward")]
        message["attrs"] = [*names, ("NFTA_RULE_EXPRESSIONS", steps)]
        message.encode()

    with closing(nft.AsyncNFTSocket()) as library, closing(nftables.Table("t")) as table:
        await compare(
            "nftables: read 1,000 flows", host.ruleset.moved, read_flows, 1, thousand_flows
        )
        await compare("nftables: count the rules", host.ruleset.is_intact, read_rules, 10)
        await compare("nftables: encode a rule", encode_our_rule, encode_library_rule, 20)


async def route_writing(host):
    route = {"table": 654, "dst": "10.9.0.9/32", "gateway": "10.9.0.2", "flags": ["onlink"]}
    route |= {"oif": host.interface.index, "prefsrc": "10.9.0.1", "proto": 65}
    with closing(AsyncIPRoute()) as library:
        await compare(
            "replace a route",
            lambda: host.routes.install(FAR, B),
            lambda: library.route("replace", **route),
            20,
        )


async def notifications():
    def burst():
        sh("for n in $(seq 100); do echo route add 10.8.$n.0/24 dev wlan0; done | ip -batch -")
        for _ in range(2):  # An overflow is reported once, before what is left.
            with suppress(OSError):
                while raw.recv(65536):
                    pass
            watch.receive()
        sh("ip route flush root 10.8.0.0/16")

    def read_with_library():
        for _ in range(100):
            for notice in marshal.parse(raw.recv(65536)):
                notice.get("RTA_TABLE")

    marshal = MarshalRtnl()
    with closing(Watch()) as watch, socket.socket(socket.AF_NETLINK, socket.SOCK_RAW) as raw:
        raw.setblocking(False)
        raw.bind((0, RTMGRP_IPV4_ROUTE))
        await compare("read 100 route notifications", watch.receive, read_with_library, 1, burst)


async def generic_netlink():
    """The controller is a family that every kernel has."""

    def ask_ours():
        with Family("nlctrl", _ControllerCommand) as family:
            family.request(CTRL_CMD_GETFAMILY, family_name="nlctrl")

    def ask_library():
        with GenericNetlinkSocket() as family:
            family.bind("nlctrl", ctrlmsg)
            message = ctrlmsg()
            message["cmd"], message["attrs"] = (
                CTRL_CMD_GETFAMILY,
                [("CTRL_ATTR_FAMILY_NAME", "nlctrl")],
            )
            family.nlm_request(message, GENL_ID_CTRL, NLM_F_REQUEST)

    def link_flags():
        with IPRoute() as netlink:
            netlink.link("get", ifname="wlan0")

    def decode_stations():
        for found in marshal.parse(20 * station):
            info = found.get("sta_info")
            found.get("mac"), info.get("signal"), info.get("tx_packets"), info.get("tx_failed")

    def threaded(work):
        return lambda: asyncio.to_thread(work)

    await compare(
        "generic netlink: open, ask, close", threaded(ask_ours), threaded(ask_library), 10
    )
    await compare("is an interface up", lambda: is_up("wlan0"), threaded(link_flags), 10)
    _, station, done = EXCHANGES["peers"]
    wifi, marshal = Nl80211(RecordedKernel(peers=[20 * station, done])), MarshalNl80211()
    marshal.msg_map[HEADER.unpack_from(station)[1]] = nl80211cmd
    await compare("nl80211: decode 20 stations", lambda: wifi.peers(INDEX), decode_stations, 10)


async def packets(air):
    def frames():
        for _ in range(50):
            air.transmit(B, C, PACKET)

    def unreachable():
        return bytes(IP(src="10.9.0.1", dst="10.9.0.2") / ICMP(type=3, code=1) / PACKET)

    with listen_on("wlan0", promiscuous=True) as listener:
        bpf.attach(listener.ins, [bpf.Op(bpf.RETURN, 64)])
        listener.ins.setsockopt(socket.SOL_SOCKET, 35, 1)  # SO_TIMESTAMPNS, as scapy has it
        await compare("read a frame", lambda: listener.ins.recv(64), listener.recv_raw, 50, frames)
    wired, radio = mac(C) + mac(B) + b"\x08\x00" + PACKET, captured()[-1]
    await compare("parse Ethernet", lambda: parse_ethernet(wired), lambda: Ether(wired), 100)
    await compare("parse radiotap", lambda: parse_dot11(radio), lambda: RadioTap(radio), 20)
    await compare("build an ICMP error", lambda: host_unreachable(PACKET, US), unreachable, 50)


@on_bench
async def main():
    await notifications()
    await generic_netlink()
    async with Kernel("wlan0", 4096, Counter(), Mock()) as host:
        await host.start(Mock())
        await route_writing(host)
        with Air() as air:
            await packets(air)
            await ruleset(host, air)


if __name__ == "__main__":
    main()

"""A test bench: a fresh network namespace with a `wlan0`, and a socket that plays the air."""

import asyncio
import functools
import os
import socket
import struct
import subprocess
from collections.abc import Callable, Coroutine
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from manetd.lab.mesh.privilege import search_path, system_call
from manetd.wire.address import Address, parse_address
from manetd.wire.internet_checksum import checksum

US, B, C, FAR = (parse_address(f"10.9.0.{host}") for host in (1, 2, 3, 9))
_CLONE_NEWNET = 0x40000000


def mac(address: Address) -> bytes:
    return b"\x02\x00" + address.to_bytes(4)


def sh(script: str) -> str:
    environment = os.environ | {"PATH": search_path()}
    done = subprocess.run(["sh", "-ec", script], capture_output=True, text=True, env=environment)
    assert done.returncode == 0, done.stderr
    return done.stdout


MAKE_WLAN0 = f"""
    ip link add name wlan0 address {mac(US).hex(":")} type veth peer name air
    sysctl -qew net.ipv6.conf.wlan0.disable_ipv6=1 net.ipv6.conf.air.disable_ipv6=1
    ip address add 10.9.0.1/24 broadcast + dev wlan0
    ip link set air arp off up
    ip link set wlan0 up
"""


def on_bench(test: Callable[..., Coroutine[Any, Any, None]]) -> Callable[..., None]:
    """Run an async test in a namespace of its own, on a thread that ends with it."""

    def enter_and_run(*arguments: object, **fixtures: object) -> None:
        system_call("unshare", _CLONE_NEWNET)
        sh("ip link set lo up; sysctl -qw net.ipv4.ip_forward=0 net.ipv4.conf.all.rp_filter=1")
        sh("sysctl -qw net.ipv4.conf.default.rp_filter=0" + MAKE_WLAN0)
        asyncio.run(asyncio.wait_for(test(*arguments, **fixtures), 20))

    @functools.wraps(test)
    def run(*arguments: object, **fixtures: object) -> None:
        with ThreadPoolExecutor(1) as thread:
            thread.submit(enter_and_run, *arguments, **fixtures).result()

    return run


async def until(condition: Callable[[], object]) -> None:
    """For state that announces nothing."""
    async with asyncio.timeout(5):
        while not condition():
            await asyncio.sleep(0.01)


def udp_packet(
    source: Address, destination: Address, payload: bytes = b"data", port: int = 9, ttl: int = 64
) -> bytes:
    udp = struct.pack("!HHHH", port, port, 8 + len(payload), 0) + payload
    header = struct.pack("!BBH4xBB2xII", 0x45, 0, 20 + len(udp), ttl, 17, source, destination)
    return header[:10] + checksum(header).to_bytes(2) + header[12:] + udp


def altered(packet: bytes, at: int, value: bytes) -> bytes:
    """With these bytes replaced, and the header's checksum made right."""
    packet = packet[:at] + value + packet[at + len(value) :]
    return packet[:10] + checksum(packet[:10] + packet[12:20]).to_bytes(2) + packet[12:]


def checked_udp(
    source: Address, destination: Address, identifier: int, payload: bytes = b"data"
) -> bytes:
    """As a program sends it: with a UDP checksum, and not to be fragmented."""
    packet = udp_packet(source, destination, payload)
    total = checksum(packet[12:20] + b"\0\x11" + packet[24:26] + packet[20:]) or 0xFFFF
    return altered(altered(packet, 26, total.to_bytes(2)), 4, identifier.to_bytes(2) + b"\x40\0")


def forwarded(packet: bytes) -> bytes:
    return altered(packet, 8, bytes([packet[8] - 1]))


class Air:
    def __init__(self) -> None:
        self._socket = socket.socket(socket.AF_PACKET, socket.SOCK_RAW)
        self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1 << 20)
        self._socket.bind(("air", 0x0800))
        self._socket.setblocking(False)

    def __enter__(self) -> "Air":
        return self

    def __exit__(self, *_: object) -> None:
        self._socket.close()

    def transmit(self, transmitter: Address, receiver: Address | None, packet: bytes) -> None:
        """To nobody in particular is a broadcast."""
        to = b"\xff" * 6 if receiver is None else mac(receiver)
        self._socket.send(to + mac(transmitter) + b"\x08\x00" + packet)

    async def hear(self) -> tuple[bytes, bytes]:
        """The link address and the IP packet of the next frame that wlan0 sends."""
        async with asyncio.timeout(5):
            frame = await asyncio.get_running_loop().sock_recv(self._socket, 65535)
        return frame[:6], frame[14:]


def kernel_state() -> str:
    return sh(
        r"""
        ip -4 route show table all; ip rule; ip -details link; ip neighbour show nud permanent
        nft list ruleset; sysctl --all --pattern '^net\.ipv4\.(conf|neigh|ip_)'
        """
    )

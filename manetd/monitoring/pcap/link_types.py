"""Finds the IP packets in a frame, by its link type as tcpdump.org numbers them."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

from manetd.monitoring.event_records import Record
from manetd.monitoring.pcap import wired_frames as wired
from manetd.monitoring.pcap.capture_file import Frame
from manetd.monitoring.pcap.omissions import Omission, Omissions, after
from manetd.monitoring.pcap.reassembly import Reassembly
from manetd.monitoring.pcap.wlan_frames import FCS_BYTES, WlanFrames
from manetd.wire.radiotap import UnreadableError, parse_radiotap

_ETHERNET, _DOT11, _PRISM, _RADIOTAP, _AVS, _PPI = 1, 105, 119, 127, 163, 192
_COOKED, _COOKED_2 = 113, 276
_WIRED: dict[int, Callable[[bytes], bytes | None]] = {
    _ETHERNET: wired.ip_in_ethernet,
    **dict.fromkeys((0, 108), wired.ip_in_loopback),
    **dict.fromkeys((9, 50, 104), wired.ip_in_ppp),
    204: lambda frame: wired.ip_in_ppp(frame[1:]),  # after a byte for the direction
    **dict.fromkeys((12, 14, 101, 228, 229), lambda packet: packet),  # raw IP
}

_COOKED_HEADERS = {_COOKED: (16, 2, 14), _COOKED_2: (20, 8, 0)}
"""The size of each, and where it has the device's type and the protocol."""
_MONITOR_DEVICES = {801: _DOT11, 802: _PRISM, 803: _RADIOTAP}
_ANY_PROTOCOL = 3
"""Linux's ETH_P_ALL. The sender did not name a protocol, and an Ethernet header follows."""
_AVS_MAGIC = b"\x80\x21\x10"
_PRISM_MAGIC = (b"\x44\0\0\0", b"\x41\0\0\0", b"\0\0\0\x44", b"\0\0\0\x41")
_PRISM_BYTES = 144


class Packet(NamedTuple):
    data: bytes
    radio: Record
    """What the radio says of the frame that held it."""


class LinkTypes:
    def __init__(self, fragments: Reassembly, omissions: Omissions) -> None:
        self._omissions = omissions
        self._wlan = WlanFrames(fragments, omissions)

    def packets_in(self, frame: Frame) -> Iterator[Packet]:
        """Raises `UnreadableError`."""
        link_type, data = frame.link_type, frame.data
        if link_type == _PPI:
            link_type = int.from_bytes(data[4:8], "little")
            data = after(data, max(int.from_bytes(data[2:4], "little"), 8), "PPI")
        if link_type in _COOKED_HEADERS:
            link_type, data = _uncooked(data, *_COOKED_HEADERS[link_type])
        if link_type == _RADIOTAP:
            yield from self._after_radiotap(data, frame.cut)
        elif link_type in (_DOT11, _PRISM, _AVS):
            data = data if link_type == _DOT11 else _after_prism_or_avs(data)
            yield from (Packet(packet, {}) for packet in self._wlan.packets_in(data))
        elif link_type not in _WIRED:
            self._omissions.add(Omission.UNKNOWN_LINK, f"link type {link_type} is not known")
        elif (packet := _WIRED[link_type](data)) is not None:
            yield Packet(packet, {})

    def _after_radiotap(self, data: bytes, cut: bool) -> Iterator[Packet]:
        header = parse_radiotap(data)
        if header.length == len(data) and not cut:  # The radio reports a signal without a frame.
            return
        frame = data[header.length : -FCS_BYTES if header.has_fcs and not cut else None]
        known = {"signal": header.signal, "acknowledged": header.acknowledged}
        radio: Record = {name: value for name, value in known.items() if value is not None}
        if header.damaged:
            radio["bad_fcs"] = True
        for packet in self._wlan.packets_in(frame, padded=header.padded):
            yield Packet(packet, radio)
        if header.damaged:  # Wireshark too shows what such a frame seems to hold.
            raise UnreadableError("it failed its checksum")


def _uncooked(data: bytes, size: int, device_at: int, protocol_at: int) -> tuple[int, bytes]:
    """A frame from Linux's `any` device, as one of another link type."""
    payload = after(data, size, "Linux cooked")
    device, protocol = int.from_bytes(data[device_at:][:2]), data[protocol_at:][:2]
    if device in _MONITOR_DEVICES:
        return _MONITOR_DEVICES[device], payload
    if int.from_bytes(protocol) == _ANY_PROTOCOL:
        return _ETHERNET, payload
    return _ETHERNET, bytes(12) + protocol + payload


def _after_prism_or_avs(data: bytes) -> bytes:
    """Drivers write either header, or neither, under Prism's link type."""
    if data.startswith(_AVS_MAGIC):
        return after(data, max(int.from_bytes(data[4:8]), 8), "AVS")
    return after(data, _PRISM_BYTES, "Prism") if data.startswith(_PRISM_MAGIC) else data

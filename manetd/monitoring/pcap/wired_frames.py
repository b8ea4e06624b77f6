"""The IP packet in a frame of Ethernet, LLC or PPP.

Each function gives None for a frame of another protocol, and raises `UnreadableError`.
"""

from manetd.monitoring.pcap.omissions import after
from manetd.wire.captured_frames import ETHERTYPE_IPV4
from manetd.wire.radiotap import UnreadableError

MAX_TAGS = 16
"""The most VLAN tags, MPLS labels and LLC headers in one frame."""
LLC = 4
"""In place of an EtherType, as Linux has it. On Ethernet, any length would do."""
SNAP = b"\xaa\xaa\x03"

_IP = (ETHERTYPE_IPV4, 0x86DD)
_VLAN = (0x8100, 0x88A8, 0x9100)
_MPLS, _PPPOE, _BRIDGED = 0x8847, 0x8864, 0x6558
_MAX_LENGTH = 1500
_SNAP_ETHERTYPES = (SNAP + b"\0\0\0", SNAP + b"\0\0\xf8")  # RFC 1042 and 802.1H
_LLC_IP = b"\x06\x06\x03"
_PPP_IP = (0x21, 0x57)
_LOOPBACK_IP = (2, 24, 28, 30)  # The BSDs differ on the number for IPv6.


def ip_in_ethernet(frame: bytes) -> bytes | None:
    return ip_in_payload(_BRIDGED, frame)


def ip_after_type(frame: bytes, size: int, header: str) -> bytes | None:
    """For a header that ends in an EtherType."""
    return ip_in_payload(*_typed(frame, size, header))


def ip_in_payload(ethertype: int, data: bytes) -> bytes | None:
    for _ in range(MAX_TAGS + 2):
        if ethertype in _IP:
            return data
        if ethertype == _BRIDGED:
            ethertype, data = _typed(data, 14, "Ethernet")
        elif ethertype in _VLAN:
            ethertype, data = _typed(data, 4, "VLAN")
        elif ethertype == _PPPOE:
            return ip_in_ppp(after(data, 6, "PPPoE"))
        elif ethertype == _MPLS:
            label, data = data[:4], after(data, 4, "MPLS")
            if label[2] & 1:  # It is the last, and does not say what follows.
                return data if data and data[0] >> 4 in (4, 6) else None
        elif ethertype > _MAX_LENGTH:
            return None
        elif data.startswith(_SNAP_ETHERTYPES):
            ethertype, data = _typed(data, 8, "LLC")
        else:
            return data[3:] if data.startswith(_LLC_IP) else None
    raise UnreadableError(f"it has over {MAX_TAGS} tags")


def _typed(data: bytes, size: int, header: str) -> tuple[int, bytes]:
    return int.from_bytes(data[size - 2 : size]), after(data, size, header)


def ip_in_ppp(frame: bytes) -> bytes | None:
    """ns-3 writes no address and control bytes, and a peer may shorten the protocol to one byte."""
    if frame.startswith((b"\x0f", b"\x8f")):  # Cisco's HDLC goes by the same link types.
        return ip_after_type(frame, 4, "HDLC")
    frame = frame.removeprefix(b"\xff\x03")
    size = 1 if frame and frame[0] & 1 else 2
    packet = after(frame, size, "PPP")
    return packet if int.from_bytes(frame[:size]) in _PPP_IP else None


def ip_in_loopback(frame: bytes) -> bytes | None:
    """The address family is in the byte order of the machine that captured it."""
    packet = after(frame, 4, "loopback")
    family = min(int.from_bytes(frame[:4], "big"), int.from_bytes(frame[:4], "little"))
    return packet if family in _LOOPBACK_IP else None

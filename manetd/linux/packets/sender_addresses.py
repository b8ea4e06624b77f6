"""The link address that each control message came from.

The UDP socket does not tell it, so it is taken from a copy of the frame's start. Nearly always one
radio has each address, and the latest frame will do. While two have been heard with one address,
each message is matched with its own frame, by its first bytes. The frames of a settled sender's
RREQs are read late, so a second radio is noticed only at its first message of another kind.
"""

from manetd.protocol.base.limits import Recent
from manetd.wire.address import Address
from manetd.wire.captured_frames import ETHERNET_SNAP, LinkAddress, parse_ethernet

MAX_SENDERS = 4096
_PAYLOAD_AT, _TELLING = ETHERNET_SNAP + 8, 32
SNAP = _PAYLOAD_AT + _TELLING
"""The bytes of a frame that are needed. They reach to a hello's boot identifier."""
_CONTESTED_FOR = 10.0


class SenderAddresses:
    def __init__(self) -> None:
        self._latest: dict[Address, LinkAddress] = {}
        self._before: Recent[Address, LinkAddress] = Recent(_CONTESTED_FOR, MAX_SENDERS)
        """For each sender whose link address has lately changed, the one that it had."""
        self._exact: Recent[tuple[Address, bytes], LinkAddress] = Recent(1.0, MAX_SENDERS)

    def is_settled(self, sender: Address, now: float) -> bool:
        return sender in self._latest and not (self._before and self._before.get(sender, now))

    def of(self, sender: Address, payload: bytes, now: float) -> LinkAddress | None:
        if self._before and (before := self._before.get(sender, now)):
            # A frame that was not noted one by one came before the change.
            return self._exact.get((sender, payload[:_TELLING]), now) or before
        return self._latest.get(sender)

    def learn(self, frames: list[bytes], now: float) -> None:
        if len(self._latest) > MAX_SENDERS:
            self._latest.clear()
        for data in frames:
            frame = parse_ethernet(data)
            if frame is None or frame.transmitter[0] & 1:  # a group address cannot be a sender's
                continue
            sender, radio = frame.source, frame.transmitter
            if (latest := self._latest.setdefault(sender, radio)) != radio:
                self._latest[sender] = radio
                self._before.put(sender, latest, now)
            if self._before and self._before.get(sender, now):
                # A short frame may have been padded, so go by the UDP header's length.
                size = int.from_bytes(data[_PAYLOAD_AT - 4 : _PAYLOAD_AT - 2]) - 8
                self._exact.put((sender, data[_PAYLOAD_AT : _PAYLOAD_AT + size]), radio, now)

"""Control messages that are read but not yet handled.

Each sender has a queue (a lane) for its RREQ floods, one for its multicast and one for the rest,
served round robin. So a probe never waits behind another neighbour's flood, nor behind a flood that
its own sender passes on.
"""

from collections import deque

from manetd.linux.packets.udp_transport import FLOODS, Received
from manetd.wire.address import Address

MAX_LANE = 512
MAX_TOTAL = 2048
MAX_FOR_FLOODS = 1536
"""With so many messages waiting, floods are refused. The rest of the room is for the others."""
SHARE = 16
"""Messages taken from each lane in a turn."""
MAX_FOR_MULTICAST = 1024
_RANKS = {first: rank for rank, first in enumerate(FLOODS, 1)}
_ROOM = (MAX_TOTAL, MAX_FOR_FLOODS, MAX_FOR_MULTICAST)


class Backlog:
    def __init__(self) -> None:
        self._lanes: dict[tuple[int, Address], deque[Received]] = {}
        self._total = 0

    def __len__(self) -> int:
        return self._total

    def add(self, received: Received) -> bool:
        """False if there is no room."""
        datagram = received.datagram
        rank = _RANKS.get(datagram.payload[:1], 0) if datagram.broadcast else 0
        if self._total >= _ROOM[rank]:
            return False
        lane = self._lanes.setdefault((rank, datagram.sender), deque())
        if len(lane) >= MAX_LANE:
            return False
        lane.append(received)
        self._total += 1
        return True

    def take_turn(self) -> list[Received]:
        """Floods come late, and multicast last. Otherwise, lanes go in order of their waits."""
        taken: list[Received] = []
        if self._total == 1:  # as it nearly always is
            taken += self._lanes.popitem()[1]
        for _, lane in sorted(self._lanes.items(), key=lambda item: item[0][0]):
            taken += (lane.popleft() for _ in range(min(SHARE, len(lane))))
        self._lanes = {key: lane for key, lane in self._lanes.items() if lane}
        self._total -= len(taken)
        return taken

"""A socket that answers as Linux 6.1 did, for one of two mac80211_hwsim radios in an IBSS.

In `nl80211_exchanges.json`, each exchange is a request and the datagrams that answered it, in
base64. The requests were not made with pyroute2, so they are a check on its encoding.
"""

import base64
import json
import struct
from collections import deque
from pathlib import Path

_RECORDING = json.loads(Path(__file__).with_name("nl80211_exchanges.json").read_text())
EXCHANGES = {name: list(map(base64.b64decode, parts)) for name, parts in _RECORDING.items()}
INDEX, MONITOR_INDEX = 2, 3
HEADER = struct.Struct("=IHHII")


def renumbered(datagram, sequence):
    """With this sequence number in each of its messages."""
    data, offset = bytearray(datagram), 0
    while offset < len(data):
        struct.pack_into("=I", data, offset + 8, sequence)
        offset += HEADER.unpack_from(data, offset)[0]
    return bytes(data)


class RecordedKernel:
    """`answers` replaces the recorded answers of the exchanges that it names."""

    def __init__(self, **answers):
        self._answers = {
            renumbered(request, 0): answers.get(name, recorded)
            for name, (request, *recorded) in EXCHANGES.items()
        }
        self.waiting = deque()
        self.closed = False

    def send(self, request):
        sequence = HEADER.unpack_from(request)[3]
        self.waiting += (
            renumbered(each, sequence) for each in self._answers[renumbered(request, 0)]
        )

    def recv(self, size):
        return self.waiting.popleft()

    def bind(self, address):
        self.port = address[0]

    def settimeout(self, seconds):
        self.timeout = seconds

    def close(self):
        self.closed = True

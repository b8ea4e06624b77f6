"""The mean path loss between two nodes, over time, for the `80211g` radio model.

The simulator and ns-3 both take it from here, and add their own fading. Whether a node has power
is the medium's business.
"""

import math
from bisect import bisect_right
from collections import defaultdict
from itertools import permutations

from manetd.lab.scenario import Scenario, TimedEvent
from manetd.lab.scenario.network_tables import directions
from manetd.lab.topology import Channel, move

TRANSMIT_POWER = 16.0206
"""dBm, which is 40 mW. A signal is this less the path loss."""
LOSS_AT_RANGE = 110.0
"""dB. It leaves -94 dBm, which is the noise floor of a 20 MHz channel."""
USUAL_SIGNAL = -64.0
"""dBm on a listed link that gives no `signal`: enough for the highest rate."""

_LEAST_LOSS = 40.0
"""dB, as over one metre of free space at 2.4 GHz. Nodes may stand on the same spot."""


class PathLoss:
    """It knows the whole scenario, moves and cuts included, so times may be asked in any order."""

    def __init__(self, scenario: Scenario, *, scripted: bool = True) -> None:
        """Unless `scripted`, it knows only the events that it is then given to `apply`."""
        self._radio = scenario.radio
        self._names = scenario.names
        self._tracks = {name: track.copy() for name, track in scenario.tracks.items()}
        self.signals = {
            pair: USUAL_SIGNAL if link.signal is None else link.signal
            for link in scenario.link_tables
            for pair in directions(link.between, link.one_way)
        }
        self._switches: dict[tuple[str, str], list[tuple[float, bool]]] = defaultdict(list)
        """When each pair is restored (True) or cut (False), in order."""
        first_radio = (event for event in scenario.script if not event.interface)
        for event in first_radio if scripted else ():
            self.apply(event)

    def apply(self, event: TimedEvent) -> None:
        """Events must come in order of time."""
        move(self._tracks, event)
        if event.do in ("cut", "restore"):
            for pair in directions(event.link, event.one_way):
                self._switches[pair].append((event.at, event.do == "restore"))

    def between(self, sender: str, hearer: str, time: float) -> float:
        """In dB. It is infinite if the link is cut, or is not among those listed."""
        if not self._is_open((sender, hearer), time):
            return math.inf
        if self._radio.range is None:
            return TRANSMIT_POWER - self.signals.get((sender, hearer), USUAL_SIGNAL)
        metres = math.dist(self._tracks[sender].position(time), self._tracks[hearer].position(time))
        decades = math.log10(metres / self._radio.range) if metres else -math.inf
        return max(LOSS_AT_RANGE + 10 * self._radio.path_loss_exponent * decades, _LEAST_LOSS)

    def channels(self, time: float) -> dict[tuple[str, str], Channel]:
        """By (sender, hearer), for every pair that has a signal, however faint."""
        losses = {pair: self.between(*pair, time) for pair in permutations(self._names, 2)}
        return {pair: Channel(path_loss=loss) for pair, loss in losses.items() if loss < math.inf}

    def _is_open(self, pair: tuple[str, str], time: float) -> bool:
        switches = self._switches.get(pair, ())
        if past := bisect_right(switches, time, key=lambda switch: switch[0]):
            return switches[past - 1][1]
        return bool(self._tracks) or pair in self.signals

"""Meshes in which relays could share a load, and the best split of that load.

Each flow crosses one or more *stages*, and any one relay of a stage can carry it there.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import combinations, pairwise, product
from typing import Any, NamedTuple

from manetd.lab.record import HEADER_BYTES
from manetd.sensors.emulated_battery import Drain, Frames

_PLAIN_HELLO = Frames(1, HEADER_BYTES + 20)
_START, _OFFSET = 1.0, 0.027
"""Seconds. Sources that are hidden from each other must not send in step."""


class Crossing(NamedTuple):
    stages: str
    """From source to destination, as in `S A,B,C D`."""
    rate: float = 12
    size: int = 900

    @property
    def nodes(self) -> list[list[str]]:
        return [stage.split(",") for stage in self.stages.split()]


@dataclass(frozen=True)
class RelayCase:
    joules: Mapping[str, float]
    """Each relay's pack. The other nodes are on mains power."""
    flows: tuple[Crossing, ...]
    speed_up: float = 1.0
    """All packs are smaller by this factor, for a shorter run."""

    @property
    def links(self) -> list[tuple[str, str]]:
        pairs = (ends for flow in self.flows for ends in pairwise(flow.nodes))
        found = (sorted(link) for near, far in pairs for link in product(near, far))
        return sorted({(one, other) for one, other in found})

    def battery(self, relay: str) -> Drain:
        return Drain(self.joules[relay] / self.speed_up, idle=0.01, listening=0)

    def scenario_keys(self) -> dict[str, Any]:
        return {
            "duration": 1.05 * self.best_lifetime(),
            "links": ["-".join(link) for link in self.links],
            "nodes": {relay: {"battery": self.battery(relay)} for relay in self.joules},
            "flows": [
                {"from": flow.nodes[0][0], "to": flow.nodes[-1][0], "start": _START + n * _OFFSET}
                | {"rate": flow.rate, "size": flow.size}
                for n, flow in enumerate(self.flows)
            ],
        }

    def best_lifetime(self) -> float:
        """Seconds to the first death under the best split, if routing cost only a plain hello a
        second, and no frame were ever sent twice."""
        possible, too_long = 0.0, min(self._packs()[r] / self._upkeep(r) for r in self.joules)
        while too_long - possible > 0.01:
            middle = (possible + too_long) / 2
            possible, too_long = (middle, too_long) if self._lasts(middle) else (possible, middle)
        return possible

    def _packs(self) -> dict[str, float]:
        return {relay: self.battery(relay).capacity for relay in self.joules}

    def _upkeep(self, relay: str) -> float:
        """Watts."""
        heard, drain = sum(relay in link for link in self.links), self.battery(relay)
        return drain.rest + drain.counted(_PLAIN_HELLO, Frames(heard, heard * _PLAIN_HELLO.size))

    def _loads(self) -> Iterator[tuple[float, set[str]]]:
        """The watts that each flow takes at each stage, and the relays that can bear them."""
        for flow in self.flows:
            packet = Frames(1, flow.size + HEADER_BYTES)
            for stage in flow.nodes[1:-1]:
                yield flow.rate * self.battery(stage[0]).counted(packet, packet), set(stage)

    def _lasts(self, seconds: float) -> bool:
        """By Hall's theorem: if no set of loads is more than all its relays have to spare."""
        spare = {
            relay: pack / seconds - self._upkeep(relay) for relay, pack in self._packs().items()
        }
        loads = list(self._loads())
        subsets = (some for n in range(len(loads)) for some in combinations(loads, n + 1))
        return all(
            sum(watts for watts, _ in some)
            <= sum(spare[relay] for relay in set().union(*(stage for _, stage in some)))
            for some in subsets
        )


def _packs(relays: str, *joules: float) -> dict[str, float]:
    return dict(zip(relays, joules, strict=True))


_TWO_STAGES = (Crossing("S A,B,C E,F,G D"),)
_ONE_STAGE = (Crossing("S A,B,C D"),)

RELAY_CASES = {
    "two hops of three relays": RelayCase(dict.fromkeys("ABCEFG", 14), _TWO_STAGES),
    "unequal packs": RelayCase(_packs("ABCEFG", 8, 14, 20, 24, 9, 12), _TWO_STAGES),
    "a pack too small to help": RelayCase(_packs("ABC", 6, 14, 22), _ONE_STAGE),
    "five relays": RelayCase(_packs("ABCEF", 10, 12, 14, 16, 18), (Crossing("S A,B,C,E,F D", 30),)),
    "a two-way flow": RelayCase(
        _packs("ABC", 15, 20, 30), (Crossing("S A,B,C D"), Crossing("D A,B,C S", 6))
    ),
    "three flows": RelayCase(
        _packs("ABCE", 12, 26, 16, 20),
        (Crossing("S A,B D"), Crossing("T B,C U", 6, 512), Crossing("V C,E W", 12, 1000)),
    ),
}

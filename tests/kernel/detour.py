r"""A mesh whose relay fails without warning, with one way round it.

A - B - C - D
     \     /
      - K -
"""

import time
from contextlib import ExitStack

from manetd.lab.mesh.medium_interface import both_ways
from manetd.lab.mesh.routing_process import Entry
from manetd.lab.mesh.routing_programs import Manetd
from manetd.lab.netns import Mesh
from manetd.lab.traffic.air_log import Air
from tests.kernel.support import PATIENT, wait_for_hellos

_LINE, _DETOUR = ["AB", "BC", "CD"], ["BK", "KD"]


def daemon(*flags: str, **protocol: object) -> Manetd:
    return Manetd(overhear="off", protocol=PATIENT | protocol, flags=flags)


class Detour:
    """K is out of range at first, so that the first path goes through C."""

    def __init__(self, stack: ExitStack) -> None:
        self.mesh = stack.enter_context(Mesh("ABCDK"))
        self.mesh.set_links(both_ways(_LINE))
        self._air = stack.enter_context(Air(self.mesh))
        self.failed = 0.0

    def open(self) -> None:
        self.mesh.set_links(both_ways(_LINE + _DETOUR))
        wait_for_hellos(self._air, "BDK")
        assert self.mesh.route("B", "D")[:2] != ("B", "K")

    def fail(self, *, cut: bool = False) -> None:
        """C loses power, or only its link to B."""
        self.failed = time.monotonic()
        if cut:
            self.mesh.cut("B", "C")
        else:
            self.mesh.power_off("C")

    def silence(self) -> None:
        """Put C out of everyone's range, which is quicker than powering it off."""
        self.failed = time.monotonic()
        self.mesh.set_links(both_ways(["AB", *_DETOUR]))

    def repair(self) -> Entry:
        """Wait for B to turn its traffic to K."""
        way_round = self.mesh["K"].address
        return self.mesh["B"].wait_for("repair", since=self.failed, new_next_hop=way_round)

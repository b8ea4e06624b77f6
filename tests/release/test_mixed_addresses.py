"""The oldest release reaches a second address, and relays for it."""

import pytest

from manetd.lab.mesh.medium_interface import both_ways
from manetd.lab.mesh.routing_programs import Manetd
from manetd.lab.netns import Mesh
from tests.kernel.support import PATIENT, ip, pings
from tests.release.daemons import Released, runs_release
from tests.release.releases import RELEASES

pytestmark = [pytest.mark.kernel, pytest.mark.light]

ALIAS = "10.77.0.200"


def test_the_oldest_release_reaches_an_alias(releases):
    oldest, new = releases[RELEASES[0]], Manetd(protocol=PATIENT)
    with Mesh("ABC") as mesh:
        a, b, c = mesh
        mesh.set_links(both_ways(["AB", "BC"]))
        ip(c, f"address add {ALIAS}/16 dev radio0")
        mesh.start({"A": new, "B": Released(oldest, new), "C": new})
        assert runs_release(b, oldest)
        assert pings(b, ALIAS) and pings(a, ALIAS)
        assert (
            not {"dropped.malformed", "dropped.inconsistent"} & b.ask("status")["counters"].keys()
        )

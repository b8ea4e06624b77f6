"""An older relay makes a flood of an RREQ that follows a known path, and the route is found."""

import pytest

from manetd.lab.mesh.medium_interface import both_ways
from manetd.lab.mesh.routing_programs import Manetd
from manetd.lab.netns import Mesh
from manetd.lab.traffic.air_log import Air
from tests.kernel.support import PATIENT, wait_for_hellos
from tests.release.daemons import Released, runs_release
from tests.release.releases import RELEASES

pytestmark = pytest.mark.kernel


def test_a_known_path_may_cross_the_oldest_release(releases):
    oldest, new = releases[RELEASES[0]], Manetd(protocol=PATIENT | {"node_traversal_time": 0.2})
    with Mesh("ABCDE") as mesh, Air(mesh) as air:
        mesh.set_links(both_ways(["AB", "BC", "CD", "DE"]))
        mesh.start({name: Released(oldest, new) if name == "C" else new for name in "ABCDE"})
        assert runs_release(mesh["C"], oldest)
        wait_for_hellos(air, "ABCDE")
        for source, destination in ("EA", "AD"):
            assert (
                mesh[source].run("ping", "-c1", "-W15", mesh[destination].address).returncode == 0
            )
        found = mesh["A"].wait_for("discovery", destination=mesh["D"].address).fields
        assert (found["outcome"], found["requests"], found["floods"]) == ("found", 1, 0)
        assert "dropped.malformed" not in mesh["C"].ask("status")["counters"]

"""The `Mesh` and `Stage` of `lab.netns` use veth pairs, unless they are given another medium."""

import pytest

from manetd.lab.mesh.routing_programs import StaticRoutes
from manetd.lab.netns import Mesh, Stage, VethMedium
from manetd.lab.scenario import make_scenario

pytestmark = pytest.mark.kernel


class OtherMedium(VethMedium):
    pass


@pytest.mark.parametrize("given", [{}, {"medium": OtherMedium}], ids=["default", "other"])
def test_the_medium(given):
    scenario = make_scenario(duration=1, links=["A"])
    with Mesh("A", **given) as mesh, Stage(scenario, peer=StaticRoutes({}), **given) as stage:
        assert type(mesh.medium) is type(stage.mesh.medium) is given.get("medium", VethMedium)

"""Somebody's benchmark: the path along a line, in a scenario and on a live mesh."""

from contextlib import contextmanager

from manetd.lab.bench import harness
from manetd.lab.bench.harness import Plan, Trial
from manetd.lab.bench.result import Column, Result
from manetd.lab.netns.medium import both_ways
from manetd.lab.netns.mesh import Mesh
from manetd.lab.netns.programs import Manetd
from manetd.lab.scenario import make_scenario


def line_path(plan: Plan) -> Result:
    flow = {"from": "A", "to": "C", "start": 0.1}
    line = make_scenario(duration=2, links=["A-B-C"], flows=[flow])
    (report,) = harness.play([Trial("scenario", line)], plan)["scenario"]
    (path,) = harness.play_live({"live": _live}, plan)["live"]
    result = Result((Column("Trial", "trial"), Column("Path", "path")))
    result.rows.append({"trial": "scenario", "path": report.flows[0].first_path})
    result.rows.append({"trial": "live", "path": path})
    result.require("both trials find the path", all(row["path"] for row in result.rows))
    return result


@contextmanager
def _live():
    def play():
        mesh["A"].run("ping", "-c1", mesh["C"].address)
        return "-".join(mesh.route("A", "C"))

    with Mesh("ABC") as mesh:
        mesh.set_links(both_ways(["AB", "BC"]))
        mesh.start(Manetd())
        yield play

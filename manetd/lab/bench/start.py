"""The only relay is started. How long, Python's loading included, until a packet gets through?"""

from itertools import pairwise
from statistics import median

from manetd.lab.bench.bench_result import Column, Result
from manetd.lab.bench.trial_harness import Plan
from manetd.lab.media import MediumError
from manetd.lab.mesh.medium_interface import both_ways
from manetd.lab.mesh.routing_programs import Manetd
from manetd.lab.netns import Mesh
from manetd.lab.traffic.udp_stream import UdpStream

_PATIENCE = 60.0
_COLUMNS = (
    Column("Saved state", "state"),
    Column("runs", "runs"),
    Column("ready, median", "ready", "{:.2f} s"),
    Column("relaying, median", "useful", "{:.2f} s"),
    Column("relaying, worst", "worst", "{:.2f} s"),
)


def start(plan: Plan) -> Result:
    result = Result(_COLUMNS)
    # B relays toward a node that it cannot hear, so its kernel alone is of no use.
    with Mesh("ABCD") as mesh:
        mesh.set_links(both_ways(pairwise("ABCD")))
        mesh.start(Manetd())
        for state in ("kept", "lost"):
            plan.progress(f"restarts with the saved state {state}")
            ready, useful = zip(*(_restart(mesh, state) for _ in range(plan.runs)), strict=True)
            result.rows.append(
                {
                    "state": state,
                    "runs": plan.runs,
                    "ready": median(ready),
                    "useful": median(useful),
                    "worst": max(useful),
                }
            )
            result.require(
                f"state {state}: a packet crosses the relay within 3 s of its start",
                max(useful) <= 3,
            )
    return result


def _restart(mesh: Mesh, state: str) -> tuple[float, float]:
    relay = mesh["B"]
    mesh.power_off(relay.name)
    if state == "lost":
        relay.lose_state()
    mesh.power_on(relay.name)
    relay.start(Manetd(cold=True))
    with UdpStream(mesh["A"], mesh["D"], rate=100) as stream:
        first = stream.arrivals.wait(lambda arrival: True, _PATIENCE)
    if first is None:
        raise MediumError(f"nothing got through within {_PATIENCE:g} s of the relay's start")
    return relay.wait_ready().time - relay.started, first.time - relay.started

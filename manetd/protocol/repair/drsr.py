"""DRSR's directed repair (Revathi and Rangaswamy): a call for help that only flows downhill.

A node beside a route has a hop value: the mean distance to the destination of the route's nodes
that it hears. The paper writes that distance into data packets. Here the caller's list of nodes
gives it for those ahead, and the TTLs of overheard packets give it for the rest.
"""

from statistics import fmean

from manetd.protocol.repair.node_view import NodeView
from manetd.protocol.repair.open_repair import Repair, Waits
from manetd.protocol.repair.qlr import CALLS
from manetd.wire.address import Address
from manetd.wire.messages import Help, HelpMode

REPEATS = 4


def directed(repair: Repair) -> Waits:
    targets = (repair.lost, *repair.beyond)
    for _ in range(CALLS):
        repair.call(targets, mode=HelpMode.DOWNHILL, repeats=REPEATS, height=len(targets))
        yield 2 * repair.patience + REPEATS * repair.node.settings.jitter


def hop_value(node: NodeView, call: Help) -> float | None:
    """This node's distance to the call's destination, or None if it is not beside the route."""
    distances = {hop: far for far, hop in enumerate(reversed((call.path[0], *call.targets)))}
    if own := _own_distance(node, call):
        return own
    if not node.overhearing.enabled:
        heard = [far for hop, far in distances.items() if node.neighbors.get(hop)]
        return fmean(heard) if heard else None
    ttls = node.overhearing.ttls(call.destination)
    anchor = next((hop for hop in ttls if hop in distances), None)
    values: dict[Address, int] = {}
    if anchor is not None:
        values = {hop: distances[anchor] + ttl - ttls[anchor] for hop, ttl in ttls.items()}
    if node.neighbors.get(call.destination):  # It sends no data, but its hellos are heard.
        values[call.destination] = 0
    return fmean(values.values()) if values else None


def _own_distance(node: NodeView, call: Help) -> int | None:
    """For a node of the route before the break, which has no need to estimate."""
    route, caller = node.routes.valid(call.destination), call.path[0]
    if route and caller in route.path and node.flows.in_use(call.destination):
        return len(call.targets) + route.path.index(caller) + 1
    return None

"""Choosing a helper from what hellos say of the mesh two hops out."""

from manetd.protocol.repair.open_repair import Repair
from manetd.protocol.tables.neighbor_table import Neighbor
from manetd.wire.messages import Path


def try_known_helper(repair: Repair, targets: Path) -> bool:
    """Splice through the best neighbour that says it hears a target. False if there is none."""
    node = repair.node
    neighbors = node.neighbors
    upstream = node.flows.upstream(repair.route.destination)
    helpers = [
        n
        for n in neighbors
        if n.address != repair.lost
        and n.address not in upstream
        and n.two_way
        and not n.withdrawing
        and neighbors.fit_for_detour(n.address)
    ]
    for target in reversed(targets):  # The further on, the shorter the route.
        if any(n.address == target for n in helpers):
            repair.splice((node.address, target))
            return True
        able = [n for n in helpers if target in n.hears and n.address not in repair.old_path]
        if able:
            repair.splice((node.address, max(able, key=_merit).address, target))
            return True
    return False


def _merit(neighbor: Neighbor) -> tuple[float, float, float]:
    """Link quality first, in coarse steps; then the battery; then the age of the link."""
    battery = neighbor.presence.battery if neighbor.presence else None
    return (-round(neighbor.link.loss, 1), 100 if battery is None else battery, -neighbor.since)

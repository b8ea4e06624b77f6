"""Choosing a helper from what hellos say of the mesh two hops out."""

from collections.abc import Iterator
from itertools import accumulate, pairwise
from typing import NamedTuple

from manetd.protocol.repair.node_view import NodeView
from manetd.protocol.repair.open_repair import Repair
from manetd.protocol.tables.neighbor_table import UNFIT, Neighbor
from manetd.protocol.tables.route_table import Route
from manetd.wire.address import Address
from manetd.wire.cost import WORST_HOP
from manetd.wire.messages import Path


class Bypass(NamedTuple):
    """One or two links from this node to a node further along a route."""

    through: Neighbor
    target: Address
    """It may be `through` itself."""
    cost: int
    replaces: int
    """The cost of the route from this node to the target."""
    toll: int = 0
    """What the battery of `through` adds, if the bypass makes it a relay."""


def try_known_helper(repair: Repair, targets: Path) -> bool:
    """Splice over the best bypass that hellos show to any of `targets`. False if there is none."""
    node = repair.node
    found = bypasses(node, repair.route, repair.old_path, targets)
    known = [bypass for bypass in found if _is_fit(node, bypass)]
    if known:
        repair.splice(path_of(node, max(known, key=_merit)))
    return bool(known)


def path_of(node: NodeView, bypass: Bypass) -> Path:
    return tuple(dict.fromkeys((node.address, bypass.through.address, bypass.target)))


def bypasses(node: NodeView, route: Route, path: Path, targets: Path) -> Iterator[Bypass]:
    """Every bypass of the first link of `path` that ends at one of `targets`, good or bad."""
    neighbors, destination = node.neighbors, route.destination
    shunned = {path[0], *node.flows.upstream(destination)}
    replaced = _costs_along(node, route, path)
    for neighbor in neighbors:
        address = neighbor.address
        if address in shunned or not (neighbor.two_way or node.address in neighbor.shares):
            continue
        if neighbor.withdrawing and address != destination:
            continue
        first = neighbor.link.cost.value
        if address in targets:
            yield Bypass(neighbor, address, first, replaced[address])
        elif address not in path:
            for target in targets:
                if target in neighbor.hears or target in neighbor.ratings:
                    cost = first + neighbors.cost_beyond(neighbor, target)
                    yield Bypass(neighbor, target, cost, replaced[target], neighbors.toll(address))


def _costs_along(node: NodeView, route: Route, path: Path) -> dict[Address, int]:
    """The cost from here to each node of the route.

    Hellos give the links near here. The others share what is left of the route's cost.
    """
    neighbors = node.neighbors
    if route.destination not in path:
        path = (*path, route.destination)
    links = [neighbors.cost(path[0]), *(_rated(node, *ends) for ends in pairwise(path))]
    left = node.routes.cost(route) - sum(links)
    share = max(left // max(links.count(0), 1), neighbors.clean_hop)
    return dict(zip(path, accumulate(link or share for link in links), strict=True))


def _rated(node: NodeView, one: Address, other: Address) -> int:
    """The cost of a link by the hellos of either end, or 0 if they do not tell.

    The highest rating may only warn of a fading link, which a route's cost does not show.
    """
    for near, far in ((one, other), (other, one)):
        if (neighbor := node.neighbors.get(near)) and far in neighbor.ratings:
            cost = node.neighbors.cost_beyond(neighbor, far)
            return cost if cost < WORST_HOP else 0
    return 0


def _is_fit(node: NodeView, bypass: Bypass) -> bool:
    helper, neighbors = bypass.through, node.neighbors
    reaches = bypass.target == helper.address or bypass.target in helper.hears
    affordable = bypass.cost < UNFIT * neighbors.clean_hop
    return neighbors.fit_for_detour(helper.address) and (reaches or affordable)


def _merit(bypass: Bypass) -> tuple[float, float, float, float]:
    """The cheapest route first; then the link's loss, the battery, and the age of the link."""
    neighbor = bypass.through
    battery = neighbor.presence.battery if neighbor.presence else None
    charge = 100 if battery is None else battery
    gain = bypass.replaces - bypass.cost - bypass.toll
    return (gain, -round(neighbor.link.loss, 1), charge, -neighbor.since)

"""A node's state as JSON-ready data, for `manetd status`, `routes` and `neighbors`."""

from manetd.protocol.node.node import Node
from manetd.protocol.tables.neighbor_table import Neighbor
from manetd.protocol.tables.route_table import Route
from manetd.wire.address import format_address
from manetd.wire.messages import Place


def describe_node(node: Node, now: float) -> dict[str, object]:
    return {
        "address": format_address(node.address),
        "aliases": [format_address(alias) for alias in sorted(node.networks.aliases)],
        "address_conflicts": [
            {"address": format_address(address), "link_addresses": [r.hex(":") for r in radios]}
            for address, radios in sorted(node.owners.conflicts.items())
        ],
        "prefix": str(node.prefix),
        "scheme": node.settings.scheme,
        "ready": node.ready,
        "sequence": node.number.value,
        "battery": node.energy.percent,
        "low": node.energy.low,
        "charging": node.energy.charging,
        "time_to_empty": _whole(node.energy.time_to_empty),
        "relaying_blocked": node.blocked,
        "position": _describe_place(node.vitals.place),
        "announces": [node.networks.describe(name) for name in node.networks.own],
        "networks": [node.networks.describe(name) for name in node.networks.others],
        "multicast": [str(group) for group in node.relays.groups],
        "multicast_relay": bool(node.relays.groups) and node.relays.is_needed(),
        "listening": node.overhearing.listening,
        "listening_share": round(node.overhearing.listening_share(now), 3),
        "neighbors": len(node.neighbors),
        "routes": sum(route.valid for route in node.routes),
        "flows": len(node.flows),
        "queued_packets": len(node.forwarding.queue),
        "counters": dict(sorted(node.counters.items())),
    }


def describe_routes(node: Node, now: float) -> list[dict[str, object]]:
    routes = sorted(node.routes, key=lambda route: route.destination)
    return [_describe_route(node, route, now) for route in routes]


def describe_neighbors(node: Node, now: float) -> list[dict[str, object]]:
    neighbors = sorted(node.neighbors, key=lambda neighbor: neighbor.address)
    return [_describe_neighbor(node, neighbor, now) for neighbor in neighbors]


def _milliseconds(cost: int | None) -> float | None:
    return None if cost is None else round(cost / 1000, 2)


def _interface(node: Node, neighbor: Neighbor | None) -> str | None:
    """None on a node that has only one."""
    states = node.interface_states
    return states[neighbor.interface].name if states and neighbor else None


def _whole(seconds: float | None) -> int | None:
    return None if seconds is None else round(seconds)


def _describe_place(place: Place | None) -> list[float] | None:
    return None if place is None else [round(place.x, 1), round(place.y, 1)]


def _describe_route(node: Node, route: Route, now: float) -> dict[str, object]:
    return {
        "destination": node.networks.describe(route.destination),
        "next_hop": format_address(route.next_hop),
        "interface": _interface(node, node.neighbors.get(route.next_hop)),
        "hops": route.hops,
        "cost_ms": _milliseconds(node.routes.advertised_cost(route)),
        "sequence": route.label.sequence,
        "state": route.state.value,
        "expires_in": round(max(node.routes.valid_until(route) - now, 0.0), 1)
        if route.valid
        else None,
        "latent": route.valid and route.latent,
        "in_use": node.flows.in_use(route.destination),
        "sending": node.flows.get(node.address, route.destination) is not None,
        "path": [format_address(hop) for hop in route.path],
    }


def _describe_neighbor(node: Node, neighbor: Neighbor, now: float) -> dict[str, object]:
    link, presence = neighbor.link, neighbor.presence
    round_trip, by_cost = link.round_trip.mean, node.settings.link_quality
    return {
        "address": format_address(neighbor.address),
        "interface": _interface(node, neighbor),
        "spare_links": [
            {
                "interface": node.interface_states[interface].name,
                "usable": spare.works(now, neighbor.timeout),
                "cost_ms": _milliseconds(spare.link.cost.value if by_cost else None),
            }
            for interface, spare in sorted(neighbor.spares.items())
        ],
        "state": neighbor.state(now),
        "last_heard": round(now - neighbor.heard, 2),
        "quality": round(1 - link.loss, 2) if presence else None,
        "cost_ms": _milliseconds(link.cost.value if by_cost else None),
        "loss": round(link.data_loss, 3) if presence else None,
        "measured": link.cost.measured,
        "shunned": node.neighbors.shunned(neighbor),
        "rtt_ms": None if round_trip is None else round(round_trip * 1000, 2),
        "signal": None if link.signal is None else round(link.signal.level),
        "battery": presence.battery if presence else None,
        "time_to_empty": _whole(neighbor.time_to_empty),
        "position": _describe_place(neighbor.condition.place if neighbor.condition else None),
        "low": bool(presence and presence.low),
        "extensions": presence is not None,
    }

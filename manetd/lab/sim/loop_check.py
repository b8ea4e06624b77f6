"""The check behind "no loop, at any instant": follow the kernels' next hops.

Only a new route can close a loop, and that loop passes through the node that installed it. So one
walk from that node after every `InstallRoute` covers the whole mesh. Links are not consulted: a
loop over a cut link is still a loop, waiting for the link to come back.
"""

from manetd.lab.sim.sim_host import Host
from manetd.wire.address import Address


class RoutingLoop(AssertionError):
    """The message gives the time, the destination and the nodes."""


def find_loop(start: Host, destination: Address) -> list[str]:
    """The names along the way from `start` until one comes twice. Empty if none does."""
    path: list[Host] = []
    host: Host | None = start
    while host is not None and host.address != destination:
        if host in path:
            return [each.name for each in (*path, host)]
        path.append(host)
        next_hop = host.kernel.routes.get(destination) or _latent_hop(host, destination)
        host = None if next_hop is None else host.neighbor(next_hop)
    return []


def _latent_hop(host: Host, destination: Address) -> Address | None:
    """The first packet to come would put such a route into the kernel."""
    route = host.core.routes.valid(destination) if host.core else None
    return route.next_hop if route and route.latent else None

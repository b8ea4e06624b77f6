"""ABR's localised query (Toh), for a break in the half of the route nearer the destination.

Only the destination answers. If it does not, the RERR takes the repair one hop back,
where this step is tried again, until it reaches the source's half and goes straight home.
"""

from manetd.protocol.aodv.discovery_plans import ring_attempt
from manetd.protocol.repair.open_repair import Repair, Waits


def query(repair: Repair) -> Waits:
    node, travelled = repair.node, repair.hops_from_source
    if travelled is None or repair.old_hops > travelled:
        return
    attempt = ring_attempt(node.settings, repair.old_hops)
    if node.discoveries.request(repair.route.destination, attempt.ttl, destination_only=True):
        yield attempt.wait

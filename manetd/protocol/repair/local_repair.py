"""Local repair as RFC 3561 6.12 has it: an RREQ for the destination, limited in reach."""

from manetd.protocol.aodv.discovery_plans import ring_attempt
from manetd.protocol.repair.open_repair import Repair, Waits

LOCAL_ADD_TTL = 2
MAX_REPAIR_SHARE = 0.3
"""Of NET_DIAMETER: a destination further away is not worth it."""


def local_repair(repair: Repair) -> Waits:
    node, travelled = repair.node, repair.hops_from_source
    if travelled is None or repair.old_hops > MAX_REPAIR_SHARE * node.settings.net_diameter:
        return
    attempt = ring_attempt(node.settings, max(repair.old_hops, travelled // 2) + LOCAL_ADD_TTL)
    if node.discoveries.request(repair.route.destination, attempt.ttl):
        yield attempt.wait

"""Local repair as RFC 3561 6.12 has it: a request for the destination, limited in reach."""

from manetd.protocol.discovery import ring_attempt
from manetd.protocol.repair.attempt import Repair, Waits

LOCAL_ADD_TTL = 2
MAX_REPAIR_SHARE = 0.3
"""Of NET_DIAMETER: a destination further away is not worth it."""


def local_repair(repair: Repair) -> Waits:
    node, destination = repair.node, repair.route.destination
    if repair.old_hops > MAX_REPAIR_SHARE * node.settings.net_diameter:
        return
    relayed = [flow for flow in node.flows.toward(destination) if node.flows.is_relayed(flow)]
    if not relayed:  # A source makes its usual search.
        return
    back = node.routes.get(relayed[0].source)
    ttl = max(repair.old_hops, back.hops // 2 if back else 0) + LOCAL_ADD_TTL
    attempt = ring_attempt(node.settings, ttl)
    if node.discoveries.request(destination, attempt.ttl):
        yield attempt.wait

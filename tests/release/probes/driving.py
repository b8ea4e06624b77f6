"""Somebody's own driver for the core, written from `events` and `actions` as they were released."""

from collections import deque
from random import Random


def drive_a_line():
    """Three nodes in a line. The first sends a packet to the last, meets every event, and stops."""
    from manetd.protocol import actions, events
    from manetd.protocol.node import Node
    from manetd.protocol.schemes import settings_for
    from manetd.wire.address import BROADCAST, Prefix, parse_address
    from manetd.wire.network import name_of, parse_network

    a, b, c, nobody = (parse_address(f"10.0.0.{host}") for host in (1, 2, 3, 9))
    hearers = {a: [b], b: [a, c], c: [b]}
    prefix, settings = Prefix.parse("10.0.0.0/24"), settings_for("auto")
    nodes = {address: Node(address, prefix, settings, Random(address)) for address in hearers}
    routes = {address: {} for address in nodes}
    done, now = [], 0.0

    def tell(first, event):
        waiting = deque([(first, event)])
        while waiting:
            address, event = waiting.popleft()
            for action in nodes[address].handle(event, now):
                done.append(action)
                match action:
                    case actions.Send(to, payload, ttl):
                        datagram = events.Datagram(address, payload, ttl, to == BROADCAST)
                        waiting += [(n, datagram) for n in hearers[address] if to in (n, BROADCAST)]
                    case actions.InstallRoute(destination, next_hop):
                        routes[address][destination] = next_hop
                    case actions.RemoveRoute(destination):
                        routes[address].pop(destination, None)
                    case actions.ReadBattery():
                        waiting.append((address, events.BatteryReading(80.0)))

    def run_for(seconds):
        nonlocal now
        end = now + seconds
        while due := [(n.deadline, at) for at, n in nodes.items() if (n.deadline or end) < end]:
            deadline, address = min(due)
            now = max(now, deadline)
            tell(address, events.Tick())
        now = end

    for address in nodes:
        tell(address, events.Radio(overhearing=True, feedback=True))
        tell(address, events.Start(None))
    run_for(3)
    tell(a, events.Unrouted(events.Packet(a, c, 100, "for c")))
    tell(a, events.Unrouted(events.Packet(a, nobody, 100, "for nobody")))
    run_for(1)
    path = [routes[a].get(c) == b, routes[b].get(c) == c]
    tell(a, events.Traffic([events.FlowCount(a, c, None, 5)]))
    tell(a, events.Overheard(a, c, b, c, 63))
    tell(a, events.Position(1.0, 2.0))
    tell(a, events.PositionLost())
    tell(a, events.Announce([name_of(parse_network("192.168.1.0/24"))]))
    tell(a, events.TransmitFailed(b))
    tell(b, events.RouteRefused(c))
    run_for(30)
    tell(a, events.Stop())
    run_for(1)
    return {
        "path": path,
        "forwarded": [each.packet.data for each in done if isinstance(each, actions.Forward)],
        "rejected": [each.packet.data for each in done if isinstance(each, actions.Reject)],
        "actions": sorted({type(action).__name__ for action in done}),
        "deadline": nodes[a].deadline,
    }

"""The faults of a chaos run that change what links cost, and the bounds that must outlast them."""

from dataclasses import replace

from manetd.protocol.aodv.request_copies import MAX_DEFERRED
from manetd.protocol.node.node import STALL, SWEEP_INTERVAL
from manetd.protocol.sensing.link_meter import SURVEY_PROBES
from manetd.protocol.tables.link_load import HEAVY_FLOW
from manetd.wire.codec import decode, encode
from manetd.wire.cost import CLEAN_HOP, RATINGS, WORST_HOP
from manetd.wire.messages import Hello, Links

LIES = (None, 0, 1, CLEAN_HOP, 20 * CLEAN_HOP, WORST_HOP, 2**32 - 1)
NOTICED_STALL = SWEEP_INTERVAL + STALL + 0.01
"""A shorter stall can hold an RREQ across a neighbour's restart, unknown to either node. Where
RREQs list no path, that is a documented way to make a loop."""
LONGEST_ROUND = 25
"""Probes, on the lossiest link."""


class CostFaults:
    def __init__(self, sim, rng, links, end):
        self._sim, self._rng, self._end = sim, rng, end
        self._links = ["-".join(link) for link in links]
        self._has_signals = sim.scenario.radio.model == "80211g"
        self._lists_paths = all(host.setup.settings.extensions for host in sim.hosts.values())
        self._liars = set()
        self.blocked = set()

    def strike(self, path, cut):
        """One fault on or near `path`, a list of names. The links in `cut` stay as they are."""
        sim, rng = self._sim, self._rng
        on_path = [link for link in self._links if set(link.split("-")) <= set(path)]
        link, node = rng.choice(rng.choice([on_path or self._links, self._links])), rng.choice(path)
        match rng.choice(["worsen", "worsen", "worsen", "size", "stall", "block", "lie", "load"]):
            case "worsen" if self._has_signals:
                sim.set_signal(link, rng.choice([-60, -80, -86, -90, -94]), rng.random() < 0.3)
            case "worsen" if tuple(link.split("-")) not in cut:
                sim.apply("loss", link=link, loss=rng.choice([0, 0.05, 0.15, 0.3]))
            case "size":
                sim.limit_size(link, rng.choice([1000, 1000, None]), rng.random() < 0.3)
            case "stall":
                seconds = min(rng.choice([0.3, 1, 2, 6]), self._end - sim.now)
                if seconds >= NOTICED_STALL or self._lists_paths:
                    sim[node].stall(seconds)
            case "block":
                self.blocked ^= {node}
                noticed = rng.random() < 0.5 or node not in self.blocked
                sim[node].block_forwarding(node in self.blocked, noticed=noticed)
            case "lie":
                self._liars ^= {node}
            case "load":
                for packet in range(4 * HEAVY_FLOW):
                    when = sim.now + packet / (2 * HEAVY_FLOW)
                    sim.clock.at(when, sim.send_packet, path[0], path[-1], 1200)

    def falsify(self, message):
        """Send a liar's message with false costs. False if it is to go as it is."""
        if message.sender not in self._liars or not message.payload:
            return False
        sim, rng, true = self._sim, self._rng, decode(message.payload)
        if isinstance(true, Hello) and true.links:
            ratings = {address: rng.choice(RATINGS) for address in true.links.shares}
            dead_ends = frozenset(a for a, rating in ratings.items() if rating.cost > WORST_HOP / 4)
            false = replace(true, links=Links(true.links.shares, ratings, dead_ends))
        elif costs := [
            name for name in ("cost", "ceiling") if getattr(true, name, None) is not None
        ]:
            false = replace(true, **{name: rng.choice(LIES) for name in costs})
        else:
            return False
        payload, addressee = encode(false), sim.hosts.get(message.addressee)
        message = message._replace(payload=payload)
        sim.radio.transmit(sim[message.sender], addressee, message, len(payload) + 42)
        return True

    def end(self, *, keep_blocks):
        self._liars.clear()
        for link in self._links:
            self._sim.limit_size(link, None)
            if self._has_signals:
                self._sim.set_signal(link, -60)
        if not keep_blocks:
            for name in self.blocked:
                self._sim[name].block_forwarding(False)
            self.blocked.clear()


def check_bounds(sim):
    for core in filter(None, (host.core for host in sim.hosts.values())):
        neighbors = {neighbor.address: neighbor for neighbor in core.neighbors}
        assert all(CLEAN_HOP <= n.link.cost.value <= WORST_HOP for n in neighbors.values())
        assert all(0 <= route.onward_cost <= route.hops * WORST_HOP for route in core.routes)
        for address, watch in core.liveness._watches.items():
            assert watch.neighbor is neighbors.get(address)
            assert max(len(watch.probes), len(watch.messages)) <= LONGEST_ROUND
        for address, link in core.meter._links.items():
            assert link.neighbor is neighbors.get(address) and len(link.small) <= SURVEY_PROBES
            assert link.timer.pending or not (link.survey and core.running)
        copies = core.requests._copies
        assert copies._count == sum(map(len, copies._copies.values())) <= MAX_DEFERRED

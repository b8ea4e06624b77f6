"""Seeded random meshes under random faults, for three properties: no loop, recovery in the end, and
no packet doubled by sending it again.

    python -m tests.protocol.chaos 0 10000      # a long run; the tests keep a short one

The simulator follows the kernels' next hops after every route change, and raises on a loop.
Most runs also have the faults of `chaos_costs`.
"""

import math
import sys
from collections import Counter, deque
from dataclasses import replace
from itertools import combinations
from multiprocessing import Pool
from random import Random

from manetd.lab.scenario import make_scenario
from manetd.lab.sim import Simulation
from manetd.lab.sim.loop_check import find_loop
from manetd.protocol.base.actions import RemoveRoute
from manetd.protocol.base.events import Datagram
from manetd.protocol.base.schemes import SCHEMES
from manetd.wire.codec import decode, encode
from manetd.wire.messages import Reply, Request, TurnOver
from tests.protocol.chaos_costs import CostFaults, check_bounds
from tests.protocol.resend_watch import ResendWatch

FAULTS_END = 22.0
"""Past DELETE_PERIOD, so that nodes which have just started and settled ones both take part."""
RECOVERY, SLOW_RECOVERY = 8.0, 30.0
"""Seconds from the end of the faults until every connected pair delivers again: under `auto`, and
where any node waits out RFC 3561's backoff between searches."""
PER_FIREWALL = 6.0
"""Seconds more for each firewall that stays, on a radio with TX status. It sends few echoes, so a
route may have to try each in turn."""
NOTICED = 5.0
"""By then every node knows which neighbours it has lost, so a delivery is no leftover."""
PAIRS_TRIED = 4
ECHOES = 8
MIX = [*SCHEMES, "auto", "auto"]
CONTENDED_EVERY = 5 * len(MIX)
"""One seed in so many runs `auto` on the 802.11g radio, which is slow to simulate."""


def random_links(rng, names):
    """A connected mesh with many detours: a long field, and some links that defy distance."""
    while True:
        place = {name: (rng.uniform(0, len(names) / 3.5), rng.uniform(0, 1.2)) for name in names}
        links = [
            (a, b)
            for a, b in combinations(names, 2)
            if (math.dist(place[a], place[b]) < 1 and rng.random() < 0.9) or rng.random() < 0.02
        ]
        if len(reachable(links, names[0])) == len(names):
            return links


def reachable(links, start, blocked=frozenset()):
    found, size = {start}, 0
    while len(found) > size:
        size, relays = len(found), (found - blocked) | {start}
        found |= {end for link in links if relays.intersection(link) for end in link}
    return found


class Chaos:
    def __init__(self, seed, scheme=None):
        self.rng = rng = Random(seed)
        self.scheme = scheme or MIX[seed % len(MIX)]
        self.names = [f"n{i}" for i in range(rng.randint(6, 12))]
        self.links = random_links(rng, self.names)
        self.cut, self.down = set(), set()
        self.pairs = [tuple(rng.sample(self.names, 2)) for _ in range(rng.randint(2, 4))]
        self.pairs.append((rng.choice(self.names[1:]), self.names[0]))
        self.pairs.append((self.names[0], rng.choice(self.names[1:])))
        self._base = "abr" if self.scheme != "auto" and rng.random() < 0.2 else None
        self._contended = seed % CONTENDED_EVERY == CONTENDED_EVERY - 1
        plain_share = rng.choice([0, 0, 0.25])
        self.sim = Simulation(
            make_scenario(
                duration=FAULTS_END + SLOW_RECOVERY + 1,
                seed=seed,
                scheme=self.scheme,
                battery=100,
                links=["-".join(link) for link in self.links],
                radio=self._radio(),
                nodes={name: self._node(plain_share) for name in self.names},
                flows=[
                    {"from": a, "to": b, "rate": rng.choice([1, 5, 10]), "start": rng.uniform(0, 9)}
                    for a, b in self.pairs
                ],
            )
        )
        self.sim.after_event.append(self._labels_never_worsen)
        self._labels = {}
        self.sim.after_event.append(self._latent_routes_close_no_loop)
        self._latent = {}
        self._strays = Random(f"strays {seed}")
        self._turns, self._takes_turns = Random(f"turns {seed}"), seed % 2 == 0
        self.sim.after_event.append(self._echo_old_adverts)
        self._heard = {}
        self.resends = ResendWatch(self.sim)
        self._mischief = rng.choice([0, 0.1, 0.3])
        self._calm = False
        self.sim.tamper = self._tamper
        self.costs = CostFaults(self.sim, Random(f"costs {seed}"), self.links, FAULTS_END)
        self._cost_faults = rng.choice([0, 1, 2]) or self._contended

    def _radio(self):
        if self._contended:
            return {"model": "80211g"}
        if self.rng.random() < 0.25:
            return {"model": "wifi", "bitrate_kbps": 11000}
        return {"jitter": self.rng.choice([0, 0.004, 0.015]), "duplication": 0.03}

    def _node(self, plain_share):
        node = {"overhear": self.rng.choice(["auto", "off"])}
        if self.rng.random() < plain_share:
            node |= {"scheme": "aodv", "protocol": {"local_repair": self.rng.random() < 0.5}}
        elif self._base and self.scheme != "aodv":
            node["protocol"] = {"base": self._base}
        return node

    def _tamper(self, message):
        """Lose, repeat and delay control messages, and kill helpers halfway."""
        rng = self.rng
        if self.costs.falsify(message):
            return ()
        if self._calm or rng.random() >= self._mischief:
            return None
        if message.kind in ("splice", "spliced", "volunteer") and rng.random() < 0.1:
            self.sim.clock.at(self.sim.now + 0.002, self._restart, message.sender)
        return rng.choice([(), (), (0, rng.uniform(0, 0.2)), (rng.uniform(0, 0.2),)])

    def _echo_old_adverts(self, host, event, actions):
        """When a node loses a route, repeat to it what it once heard of that destination. These
        are the very messages that would close a loop, if it believed them."""
        if isinstance(event, Datagram) and host.core:
            message, sender = decode(event.payload), self.sim.by_address[event.sender]
            if isinstance(message, Request | Reply):
                about = message.destination
                if isinstance(message, Request):  # A new id gets it past the duplicate cache.
                    about = message.originator
                    message = replace(message, id=self.rng.getrandbits(32))
                heard = self._heard.setdefault((host.core, about), deque(maxlen=ECHOES))
                heard.append((sender, sender.core, replace(event, payload=encode(message), ttl=1)))
        for action in actions:
            if isinstance(action, RemoveRoute) and self.rng.random() < self._mischief:
                for old in self._heard.pop((host.core, action.destination), ()):
                    when = self.sim.now + self.rng.uniform(0, 0.05)
                    self.sim.clock.at(when, self._echo, host, host.core, *old)

    def _echo(self, host, core, sender, senders_core, datagram):
        # Across a restart, the protocol counts on no message being older than its quiet start.
        if not self._calm and host.core is core and sender.core is senders_core:
            host.tell(datagram)

    def _labels_never_worsen(self, host, _event, actions):
        if actions and host.core:
            labels = self._labels.setdefault(host.core, {})
            for route in host.core.routes:
                assert not labels.get(route.destination, route.label).beats(route.label)
                labels[route.destination] = route.label

    def _latent_routes_close_no_loop(self, host, _event, _actions):
        for route in host.core.routes if host.core and host.setup.scheme == "auto" else ():
            key, way = (host.core, route.destination), (route.label, route.next_hop)
            if route.latent and route.valid and self._latent.get(key) != way:
                self._latent[key] = way
                assert not find_loop(host, route.destination)

    def _stray_packet(self):
        """Lone packets take the known paths and the idle routes that steady flows never do."""
        source, destination = self._strays.sample(self.names, 2)
        if self.scheme == "auto" and self.sim[source].core:
            self.sim.send_packet(source, destination)

    def _end_a_turn(self):
        """The batteries here do not drain, so make up the times to empty that a turn goes by."""
        rng, (source, destination) = self._turns, self._turns.choice(self.pairs)
        for host in self.sim.hosts.values():
            if host.core and host.setup.scheme == "auto":
                left = rng.choice([None, 2, 50, 60, 9000])
                host.core.energy._trend.time_to_empty = lambda _, left=left: left
        host = self.sim[source]
        route = host.core and host.core.routes.valid(self.sim[destination].address)
        if route and host.setup.scheme == "auto" and rng.random() < 0.5:
            over = TurnOver(host.address, route.destination, 1, rng.random() < 0.5, 0)
            self.sim.inject(self.sim.name(route.next_hop), source, encode(over))

    def _restart(self, name):
        self.down.discard(name)
        self.sim.apply("restart", node=name, state=self.rng.choice(["kept", "kept", "lost"]))

    def _fault(self):
        rng, sim = self.rng, self.sim
        # Faults on a path in use are the ones that matter.
        path = (sim.path(*rng.choice(self.pairs)) or "-".join(rng.choice(self.links))).split("-")
        for _ in range(self._cost_faults):
            self.costs.strike(path, self.cut)
        hop = rng.randrange(len(path) - 1)
        node, link = rng.choice(path), tuple(sorted(path[hop : hop + 2], key=self.names.index))
        match rng.choice(["cut", "cut", "mend", "mend", "loss", "off", "restart", "low", "low"]):
            case "cut" if link in self.links:
                self.cut.add(link)
                sim.apply("cut", link="-".join(rng.sample(link, 2)), one_way=rng.random() < 0.3)
            case "mend" if self.down and rng.random() < 0.5:
                self._restart(rng.choice(sorted(self.down)))
            case "mend" if self.cut:
                self.cut.remove(link := rng.choice(sorted(self.cut)))
                sim.apply("restore", link="-".join(link))
            case "loss" if link in self.links and link not in self.cut and not self._contended:
                sim.apply("loss", link="-".join(link), loss=rng.choice([0.1, 0.4]))
            case "off":
                self.down.add(node)
                sim.apply(rng.choice(["power-off", "stop"]), node=node)
            case "restart":
                self._restart(node)
            case "low":
                for name in rng.sample(path, 2):
                    sim.apply("battery", node=name, level=rng.choice([5, 5, 80]))

    def stir(self):
        while self.sim.now < FAULTS_END:
            pause = self.rng.choice([0, 0.01, 0.1, 0.5, 1, 2])
            self.sim.run_until(min(self.sim.now + pause, FAULTS_END))
            self._fault()
            self._stray_packet()
            if self._takes_turns:
                self._end_a_turn()
            check_bounds(self.sim)

    def settle(self):
        """End the faults, and return the pairs that never deliver.

        What is cut or off stays so. So do firewalls, in a mesh whose nodes can all detect them.
        """
        sim = self.sim
        self._calm = True
        brisk = all(host.setup.scheme == "auto" for host in sim.hosts.values())
        self.costs.end(keep_blocks=brisk and self.rng.random() < 0.5)
        sim.run_until(sim.now + 0.01)
        for link in self.links:
            if link in self.cut:
                sim.apply("cut", link="-".join(link))
            elif not self._contended:
                sim.apply("loss", link="-".join(link), loss=0)
        for name in self.names:
            sim.apply("battery", node=name, level=80)
        up = [link for link in self.links if link not in self.cut and not self.down & set(link)]
        sim.run_until(FAULTS_END + NOTICED)
        deadline = FAULTS_END + (RECOVERY if brisk else SLOW_RECOVERY)
        deadline += PER_FIREWALL * len(self.costs.blocked) * sim.radio.feedback
        others = [tuple(self.rng.sample(self.names, 2)) for _ in range(PAIRS_TRIED)]
        waiting = {
            (a, b): [] for a, b in self.pairs + others if b in reachable(up, a, self.costs.blocked)
        }
        while waiting and sim.now < deadline:
            for pair, sent in waiting.items():
                sent.append(sim.send_packet(*pair))
            sim.run_until(sim.now + 0.5)
            waiting = {pair: sent for pair, sent in waiting.items() if not any(sent)}
        check_bounds(sim)
        return sorted(waiting)


def run(seed, scheme=None):
    chaos = Chaos(seed, scheme)
    chaos.stir()
    stuck = chaos.settle()
    assert not stuck, f"no delivery for {stuck}"
    doubled = [(each.time, each.node) for each in chaos.resends.doubled()]
    assert not doubled, f"sending again doubled packets: {doubled}"
    return chaos


def _outcome(seed):
    try:
        chaos = run(seed)
    except Exception as error:
        print(f"seed {seed}, {Chaos(seed).scheme}: {error!r}", flush=True)
        return Counter(failed=1)
    sim, totals = chaos.sim, Counter(passed=1, resent=len(chaos.resends.resent))
    events = sim.reports("repair") + sim.reports("handover") + sim.reports("shortcut")
    return Counter(e.event for e in events if e.fields["outcome"] == "repaired") + totals


if __name__ == "__main__":
    first, last, *jobs = map(int, sys.argv[1:])
    with Pool(*jobs) as pool:
        total = sum(pool.imap_unordered(_outcome, range(first, last), 8), Counter())
    print(dict(total))
    sys.exit(bool(total["failed"]))

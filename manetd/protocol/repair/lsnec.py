"""LSNEC (Banerjee and Dutta): collect the neighbours' paths, and take the one that will last."""

from collections.abc import Callable, Iterable
from statistics import fmean
from typing import NamedTuple

from manetd.protocol.aodv.discovery_plans import ring_attempt
from manetd.protocol.repair.node_view import NodeView
from manetd.protocol.repair.open_repair import Repair, Waits
from manetd.wire.messages import Candidate, Help, HelpMode, Offer, Path, Vitals

FIGHTER = 0.4
"""The least charge that a node must be predicted to have when the session ends."""
LIVELY = 0.6
"""The least charge that a lively node has now."""
MAX_CANDIDATES = 4
"""In one offer."""
_CANDIDATES_TRIED = 3
_LONGEST_CANDIDATE = 16
_SCORES: dict[str, Callable[[list[bool]], float]] = {
    "count": sum,
    "weakest": all,
    "mean": fmean,
}
"""A path's score, from whether each hop passes. A count grows with the path, and rewards length."""


class Session(NamedTuple):
    """In seconds. At a steady rate, these stand for the packets delivered and still to come."""

    elapsed: float
    remaining: float

    @property
    def residual_load(self) -> float:
        """Formula 10."""
        return self.remaining / (self.elapsed + self.remaining) if self.remaining else 0.0


def residual_energy(vitals: Vitals) -> float:
    """Formula 1. A node without a battery never runs down."""
    return 1.0 if vitals.residual is None else vitals.residual


def predictive_energy(vitals: Vitals, session: Session) -> float:
    """Formulas 2 to 4: what is left at the session's end, at the node's mean drain so far."""
    return max(residual_energy(vitals) - vitals.drain * session.remaining, 0.0)


def rank(
    candidates: Iterable[Candidate], session: Session, ahead: Path = (), ranking: str = "count"
) -> list[Candidate]:
    """The fighter routes, best first: by stable links, then lively nodes, then fewest hops.

    Hops count to the destination, along what is left of the old route, `ahead`.
    """
    left = {hop: count for count, hop in enumerate(reversed(ahead))}
    score = _SCORES[ranking]

    def order(candidate: Candidate) -> tuple[float, float, int]:
        stable = score([hop.stability > session.residual_load for hop in candidate.vitals])
        lively = score([residual_energy(hop) >= LIVELY for hop in candidate.vitals])
        return -stable, -lively, len(candidate.path) + left.get(candidate.path[-1], len(ahead))

    def fights(candidate: Candidate) -> bool:
        return all(predictive_energy(hop, session) >= FIGHTER for hop in candidate.vitals)

    return sorted(filter(fights, candidates), key=order)


def offers(repair: Repair) -> Waits:
    node = repair.node
    ahead = (repair.lost, *repair.beyond)
    repair.call(ahead, mode=HelpMode.OFFER)
    held, deadline = repair.held, node.now + node.settings.offer_timeout
    yield repair.patience
    while repair.held == held and node.now < deadline:  # until the flow's next packet
        yield min(repair.patience, deadline - node.now)
    ranked = rank(repair.offers, _session(repair), ahead, node.settings.offer_ranking)
    for candidate in ranked[:_CANDIDATES_TRIED]:
        repair.splice((node.address, *candidate.path))
        yield repair.patience * max(len(candidate.path) / 2, 1)


def request(repair: Repair) -> Waits:
    """With no fighter route: an RREQ limited to the hops that the route has not yet used."""
    node, travelled = repair.node, repair.hops_from_source
    if travelled is None:
        return
    attempt = ring_attempt(node.settings, max(node.settings.net_diameter - travelled, 1))
    if node.discoveries.request(repair.route.destination, attempt.ttl):
        yield attempt.wait


def make_offer(node: NodeView, call: Help) -> Offer | None:
    """The paths that this node already has to any node that the caller names."""
    paths: list[Path] = []
    if node.address in call.targets:
        paths.append(())
    else:
        for target in reversed(call.targets):  # Of equal paths, the furthest is offered.
            if node.neighbors.fit_for_detour(target):
                paths.append((target,))
            elif (route := node.routes.valid(target)) and route.path[-1] == target:
                end = next(i for i, hop in enumerate(route.path) if hop in call.targets)
                paths.append(route.path[: end + 1])
    paths = [p for p in dict.fromkeys(paths) if call.path[0] not in p]
    paths = sorted((p for p in paths if len(p) < _LONGEST_CANDIDATE), key=len)[:MAX_CANDIDATES]
    candidates = tuple(
        Candidate((node.address, *path), (node.vitals.own(), *node.vitals.of_path(path)))
        for path in paths
    )
    return Offer(call.id, call.destination, candidates) if candidates else None


def _session(repair: Repair) -> Session:
    node, settings = repair.node, repair.node.settings
    uptime = node.now - node.started
    if settings.flow_end > uptime:
        return Session(uptime, settings.flow_end - uptime)
    started = min(
        (f.started for f in node.flows.toward(repair.route.destination)), default=node.now
    )
    return Session(node.now - started, settings.flow_horizon)

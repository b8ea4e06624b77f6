"""The maps of the benchmarks with many nodes. Nodes are named n0, n1 and so on."""

import math
from itertools import combinations, pairwise, product
from random import Random

from manetd.lab.mesh.medium_interface import Links, both_ways

_MEAN_NEIGHBORS = 7
"""Of a node that is far from the edge. With fewer, a random map is seldom connected."""


def grid(width: int, height: int) -> Links:
    """Each node hears the four beside it."""
    places = list(product(range(width), range(height)))
    near = ((a, b) for a, b in combinations(places, 2) if abs(a[0] - b[0]) + abs(a[1] - b[1]) == 1)
    return both_ways((f"n{places.index(a)}", f"n{places.index(b)}") for a, b in near)


def line(nodes: int) -> Links:
    return both_ways(pairwise(f"n{number}" for number in range(nodes)))


def random_map(nodes: int, rng: Random) -> Links:
    """Nodes at random places in a square, drawn again until all are connected."""
    reach = math.sqrt(_MEAN_NEIGHBORS / (math.pi * nodes))
    while True:
        places = {f"n{number}": (rng.random(), rng.random()) for number in range(nodes)}
        links = both_ways(
            (a, b) for a, b in combinations(places, 2) if math.dist(places[a], places[b]) <= reach
        )
        if len(by_distance(links, "n0")) == nodes:
            return links


def names(links: Links) -> list[str]:
    return sorted({name for name, _ in links}, key=lambda name: int(name[1:]))


def by_distance(links: Links, start: str) -> list[str]:
    """The nodes that `start` can reach, the nearest first."""
    reached = [start]
    for node in reached:
        reached += [far for near, far in links if near == node and far not in reached]
    return reached

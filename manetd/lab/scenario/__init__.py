"""Scenarios: what the nodes are, what they send, what befalls them and what should come of it.

From Python, give `make_scenario` the keys of a file:

    make_scenario(
        duration=5,
        links=["A-B-C", "A-K-C"],
        flows=[{"from": "A", "to": "C", "rate": 100}],
        events=[{"at": 2, "do": "cut", "link": "B-C"}],
    )
"""

from manetd.lab.scenario.loader import find_scenario, load_scenario, make_scenario, shipped
from manetd.lab.scenario.model import NodeSetup, Scenario, Stream
from manetd.lab.scenario.script import Expectation, Flow, TimedEvent
from manetd.lab.scenario.world import Link, Mobility, NodeSpec, Overhear, RadioSpec

__all__ = [
    "Expectation",
    "Flow",
    "Link",
    "Mobility",
    "NodeSetup",
    "NodeSpec",
    "Overhear",
    "RadioSpec",
    "Scenario",
    "Stream",
    "TimedEvent",
    "find_scenario",
    "load_scenario",
    "make_scenario",
    "shipped",
]

"""Scenarios: what the nodes are, what they send, what happens to them and what is expected.

From Python, give `make_scenario` the keys of a file:

    make_scenario(
        duration=5,
        links=["A-B-C", "A-K-C"],
        flows=[{"from": "A", "to": "C", "rate": 100}],
        events=[{"at": 2, "do": "cut", "link": "B-C"}],
    )
"""

from manetd.lab.scenario.checked_scenario import Scenario
from manetd.lab.scenario.network_tables import Link, Mobility, NodeSpec, Overhear, RadioSpec
from manetd.lab.scenario.scenario_loader import find_scenario, load_scenario, make_scenario, shipped
from manetd.lab.scenario.scenario_model import NodeSetup, Stream
from manetd.lab.scenario.timeline_tables import Expectation, Flow, TimedEvent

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

"""The diagrams in how-it-works.md show just what the simulator does, in the same order."""

import re
import tomllib
from collections import Counter

import pytest

from manetd.lab.scenario import make_scenario, shipped
from manetd.lab.sim import Simulation
from manetd.protocol.base.actions import InstallRoute, Send, SendEcho
from manetd.wire.address import BROADCAST
from tests.docs.markdown_pages import ROOT

PAGE = ROOT / "docs" / "how-it-works.md"
SETTLED = 25
"""Seconds added before the fault. By then no node counts as just started, and the fault falls
between two routine measurements of the link, which the diagrams leave out."""
PROBES = ("echo", "probe")
LEFT_OUT = ("hello", "inquiry", "receipt")
"""The page says so. It sends the reader to resending.md for the last two."""
DIAGRAMS = {"A handover": "handover", "A repair": "link-cut"}


def section(heading):
    return PAGE.read_text().split(f"## {heading}\n")[1].split("\n## ")[0]


def diagram(heading):
    return re.search(r"```text\n(.*?)```", section(heading), re.DOTALL)[1].splitlines()


def drawn(heading):
    """The diagram's nodes, and its rows as (node, message, receivers) or (node, route, via)."""
    names, *rows = diagram(heading)
    columns = {found[0]: found.start() for found in re.finditer(r"\w", names)}
    steps = []
    for row in rows:
        for node, at in columns.items():
            if row[at] == "*":
                steps.append(re.search(rf"({node}): (to \w) via (\w)", row).groups())
            elif row[at] == "o":
                ends = (n for n, c in columns.items() if {*row[c - 1 : c + 2]} & {*"<>X"})
                steps.append((node, re.search(r"-([a-z_]{2,})-", row)[1], "".join(sorted(ends))))
    return [*columns], steps


def simulate(name, settled):
    """What every node sends and installs in the 2 s after a shipped scenario's first event."""
    keys = tomllib.loads(shipped()[name].read_text())
    keys["duration"] += settled
    for event in keys["events"]:
        event["at"] += settled
    simulation, steps = Simulation(make_scenario(**keys)), []

    def note(host, _, actions):
        for action in actions:
            if isinstance(action, Send) and action.kind not in LEFT_OUT:
                in_range = "".join(sorted(hearer.name for hearer in host.hearers))
                to = in_range if action.to == BROADCAST else simulation.name(action.to)
                steps.append((host.name, action.kind, to))
            elif isinstance(action, SendEcho):
                steps.append((host.name, "echo", simulation.name(action.to)))
            elif isinstance(action, InstallRoute):
                to, via = map(simulation.name, (action.destination, action.next_hop))
                steps.append((host.name, f"to {to}", via))

    fault = keys["events"][0]["at"]
    simulation.run_until(fault - 0.001)
    simulation.after_event.append(note)
    simulation.run_until(fault + 2)
    return steps


@pytest.mark.parametrize("heading", DIAGRAMS)
def test_the_diagram_is_what_the_simulator_does(heading):
    nodes, steps = drawn(heading)
    probed = [{node, to} for node, what, to in steps if what.startswith(PROBES)]
    assert steps == [
        (node, what, to)
        for node, what, to in simulate(DIAGRAMS[heading], SETTLED)
        if {node, *to} <= {*nodes} and (not what.startswith(PROBES) or {node, to} in probed)
    ]


@pytest.mark.parametrize("heading", DIAGRAMS)
def test_the_walk_through_has_the_steps_of_the_diagram(heading):
    in_diagram = [row[:2].strip() for row in diagram(heading) if row[:2].strip()]
    assert re.findall(r"^(\d+)\. ", section(heading), re.MULTILINE) == in_diagram


def test_just_after_a_start_a_splice_travels_on_to_the_destination():
    extra = Counter(simulate("link-cut", 0)) - Counter(simulate("link-cut", SETTLED))
    assert {("D", "splice", "E"), ("E", "spliced", "D")} <= extra.keys()

"""A trace puts each node where ns-3's reader, Ns2MobilityHelper, puts it."""

import math
import subprocess
from pathlib import Path
from random import Random

import pytest

from manetd.lab.mobility.trace_loader import load_trace
from tests.lab.mobility import trace_samples as samples

NODES, STEP, STEPS = 8, 0.173, 200
TOLERANCE = 1e-5
"""Metres. ns-3 rounds each time to a nanosecond."""

# Ways to write a command, all of which ns-3 acts on.
NAMES = ["$node_({})", "$node_({})", "$node({})", "$vehicle_({})", "node_({})", "$node_(0{})"]
NUMBERS = ["{:.12f}", "{:.2f}", "{:.0f}", "{:.0f}.", "{:+.3f}", "{:.5e}", "{:.3E}"]
QUOTED = ['"{}"', '"{}"', "{}", '"{}']
ENDINGS = ["", "", ";", " ; ", " # $node_(0) set X_ 9", "#", ";# $god_", "\t", "\r"]


@pytest.fixture(scope="module")
def reader(tmp_path_factory):
    binary = tmp_path_factory.mktemp("ns3") / "ns3_positions"
    source = Path(__file__).with_name("ns3_positions.cc")
    libraries = ["-lns3-mobility", "-lns3-network", "-lns3-core"]
    # The headers of ns-3 3.37 are not valid C++20, and those of 3.42 need it.
    for standard in ("-std=c++17", "-std=c++20"):
        if subprocess.run(["g++", standard, source, "-o", binary, *libraries]).returncode == 0:
            return binary
    pytest.fail("the program that uses ns-3's reader does not compile; is libns3-dev installed?")


@pytest.fixture
def assert_agree(reader, tmp_path):
    def assert_agree(text, ours=None, since=0):
        (tmp_path / "theirs").write_text(text)
        (tmp_path / "ours").write_text(ours or text)
        tracks = load_trace(tmp_path / "ours", None, NODES).tracks
        command = [reader, tmp_path / "theirs", *map(str, (NODES, STEP, STEPS))]
        rows = subprocess.check_output(command, text=True).splitlines()
        assert len(rows) == STEPS * len(tracks) > 0
        for time, node, *place in (map(float, row.split()) for row in rows):
            if time >= since:
                here = tracks[int(node)].position(time)
                assert math.dist(here, place) < TOLERANCE, (time, node, here, place)

    return assert_agree


@pytest.mark.parametrize("kind", ["NS2_SCENE", "SETDEST", "BONNMOTION", "SUMO"])
def test_a_trace_of_each_kind(assert_agree, kind):
    assert_agree(getattr(samples, kind))


@pytest.mark.parametrize("kind", ["WAYPOINTS", "WAYPOINTS_3D"])
def test_bonnmotions_own_file_against_its_conversion(assert_agree, kind):
    assert_agree(samples.BONNMOTION, ours=getattr(samples, kind))


def test_a_node_that_only_timed_lines_place(assert_agree):
    lines = [(1, "X_ 10"), (1, "Z_ 3"), (1, "Y_ 20"), (5, "X_ 70"), (9, "Y_ -4")]
    assert_agree("".join(f'$ns_ at {time} "$node_(3) set {to}"\n' for time, to in lines))


@pytest.mark.parametrize("seed", range(40))
def test_random_traces_with_odd_lines(assert_agree, seed):
    assert_agree(random_trace(Random(seed), jumps=False))


@pytest.mark.parametrize("seed", range(20))
def test_random_traces_from_their_first_jumps_on(assert_agree, seed):
    """Before a node's first jump, ns-3 has it displaced by its last."""
    assert_agree(random_trace(Random(seed), jumps=True), since=1)


def random_trace(rng, jumps):
    """Each node's timed lines are in order. All else is shuffled among them."""
    queues = [list(timed_lines(rng, node, jumps)) for node in range(NODES)]
    for node in range(NODES):
        axes = rng.choices("XYZ", k=rng.randrange(6))
        queues += [[command(rng, node, f"set {axis}_", metres(rng))] for axis in axes]
    queues += [[line] for line in rng.sample([*samples.OTHER_TCL, "", "  "], 9)]
    lines = []
    while queues := [queue for queue in queues if queue]:
        line = rng.choice(queues).pop(0).replace(" ", rng.choice([" ", " ", "\t", "   "]))
        lines.append(rng.choice(["", "", " \t"]) + line + rng.choice(ENDINGS))
    return "\n".join(lines)


def timed_lines(rng, node, jumps):
    time = 0.5 if jumps else rng.choice([0, 3])
    for step in range(rng.randrange(1, 12)):
        if jumps and (step == 0 or rng.random() < 0.3):
            axes, quoted = rng.sample("XYZ", 3), QUOTED
            commands = [command(rng, node, f"set {axis}_", metres(rng)) for axis in axes]
        else:
            quoted = [*QUOTED, '"{}  "']  # ns-3 acts on this form only for setdest.
            speed = rng.choice([0, rng.uniform(0, 10), rng.uniform(10, 300)])
            commands = [command(rng, node, "setdest", metres(rng), metres(rng), speed)]
        yield from (f"$ns_ at {time} {rng.choice(quoted).format(each)}" for each in commands)
        time += rng.choice([0, 1, rng.uniform(0, 8)])


def command(rng, node, verb, *values):
    numbers = (rng.choice(NUMBERS).format(value) for value in values)
    return " ".join([rng.choice(NAMES).format(node), verb, *numbers])


def metres(rng):
    return rng.uniform(-200, 200)

"""Traces of each kind: where they put their nodes, and what their mistakes are told."""

import gzip
import time

import pytest

from manetd.files import FileError
from manetd.lab.mobility import trace_text
from manetd.lab.mobility.ns2_traces import read_trace
from manetd.lab.mobility.trace_loader import load_trace
from manetd.lab.scenario import load_scenario
from tests.lab.mobility import trace_samples as samples

PLACED = "$node_(0) set X_ 10\n$node_(0) set Y_ 20\n"


@pytest.fixture
def load(tmp_path):
    def load(content):
        (tmp_path / "moves").write_bytes(content.encode() if isinstance(content, str) else content)
        return load_trace(tmp_path / "moves", None, 1000)

    return load


def places(trace, node=0, times=(0, 3, 10)):
    return [trace.tracks[node].position(time) for time in times]


@pytest.mark.parametrize("pack", [bytes, gzip.compress], ids=["plain", "gzip"])
@pytest.mark.parametrize("kind", ["SETDEST", "BONNMOTION", "WAYPOINTS", "WAYPOINTS_3D"])
def test_each_kind_gives_the_same_moves_and_no_warning(load, kind, pack):
    trace = load(pack(getattr(samples, kind).encode()))
    assert places(trace, 0) == [(0, 0)] * 3
    assert places(trace, 1, (1, 7, 19)) == [(30, 40), (60, 80), (90, 120)]
    assert (list(trace.tracks), trace.warnings) == ([0, 1], ())


def test_a_scenario_file_of_ns2_is_read(tmp_path):
    (tmp_path / "scen").write_text(samples.NS2_SCENE)
    track = read_trace(tmp_path / "scen")[0]
    assert [track.position(time) for time in (0, 4.5, 9)] == [(100, 20), (115, 40), (130, 60)]


@pytest.mark.parametrize("line", samples.OTHER_TCL)
def test_tcl_that_moves_no_node_is_skipped(load, line):
    trace = load(f"{line}\n{PLACED}{line}")
    assert (list(trace.tracks), places(trace)) == ([0], [(10, 20)] * 3)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("$node_(0) set X_ 1.0 # comment\n$node_(0) set Y_ 2;# $god_", [(1, 2)] * 3),
        ("$node_(0) set Y_ 7", [(0, 7)] * 3),
        ("$node_(0) set Z_ 7", [(0, 0)] * 3),
        ('$ns_ at 1 "$node_(0) setdest 25 0 5"', [(0, 0), (10, 0), (25, 0)]),
        ("$ns_ at 1 {$node_(0) setdest 25 0 5}", [(0, 0), (10, 0), (25, 0)]),
        ('$ns_ at 1 "$node_(0) setdest 5e-324 0 9"', [(0, 0)] * 3),
    ],
)
def test_comments_and_nodes_with_no_first_position(load, text, expected):
    assert places(load(text)) == expected


@pytest.mark.parametrize(
    ("lines", "expected"),
    [
        ('$ns_ at 5 "$node_(0) set X_ 90"', [(10, 20), (10, 20), (90, 20)]),
        (
            '$ns_ at 0 "$node_(0) setdest 10 99 1"\n$ns_ at 5 "$node_(0) set X_ 90"',
            [(10, 20), (10, 23), (90, 25)],
        ),
        (
            '$ns_ at 0 "$node_(0) setdest 10 99 1"\n$ns_ at 5 "$node_(0) set Z_ 90"',
            [(10, 20), (10, 23), (10, 30)],
        ),
        (
            '$ns_ at 5 "$node_(0) setdest 0 25 1"\n$ns_ at 0 "$node_(0) setdest 10 99 1"',
            [(10, 20), (10, 23), (5, 25)],
        ),
        ("$node_(0) setdest 10 99 1", [(10, 20), (10, 23), (10, 30)]),
        ('$ns at 2 " $node_(0) setdest 10 99 1 "\u00a0;', [(10, 20), (10, 21), (10, 28)]),
    ],
    ids=["jump", "jump on the way", "height", "out of order", "untimed", "$ns"],
)
def test_where_ns3_departs_from_the_script_the_script_holds(load, lines, expected):
    assert places(load(PLACED + lines)) == expected


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("$node_(0) set X_ 1,5", "'1,5' is not a number"),
        ("$node_(0) set X_ NaN", "'NaN' is not a number"),
        ("$node_(0) set X_ $x", "'$x' is not a number"),
        ("$node_(0) set X_", "is neither"),
        ("$node_(0) set x_ 1", "is neither"),
        ("$node_(0) set X_ 1 2", "is neither"),
        ("$node_(0) set X_ 1; $node_(0) set Y_ 2", "is neither"),
        ("$node_(0) random-motion 1", "is neither"),
        ("$node_(0", "is neither"),
        ("$node_() set X_ 1", "does not give its node's number"),
        ("$node_(-2) set X_ 1", "does not give its node's number"),
        ("$node_(bus) set X_ 1", "without --orig-ids"),
        ("$n0 set X_ 1", "'$n0' does not give its node's number"),
        ("foreach i {1 2} { $node_($i) set X_ 5 }", "is neither"),
        ('$ns_ at 1 "$node_(0) setdset 1 2 3"', "is neither"),
        ('$ns_ at 1 "$node_(0) setdest 1 2', "is neither"),
        ('$ns_ at "$node_(0) setdest 1 2 3"', "is neither"),
        ('$ns_ 1 "$node_(0) setdest 1 2 3"', "is neither"),
        ('$ns_ at 1 "$node_(0) setdest 1 2 3 4"', "four values"),
        ('$ns_ at 1 "$node_(0) setdest 1 2 -3"', "a speed cannot be negative"),
        ('$ns_ at -1 "$node_(0) setdest 1 2 3"', "a time cannot be negative"),
    ],
)
def test_a_malformed_move_names_the_file_the_line_and_the_cause(load, line, message):
    with pytest.raises(FileError, match="moves: line 5: ") as caught:
        load(f"# a comment\n\n{PLACED}{line}\n{PLACED}")
    assert message in str(caught.value)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "moves no node"),
        (samples.ACTIVITY, "moves no node"),
        ("0.0 1 2\n0.0 1 2 5.0 3", "line 2: needs 3 numbers for each waypoint, but has 5"),
        ("0.0\n1.0\n2.0\n0.0\n", "line 1: .* `bm NSFile -d`"),
        ("0.0 1 2 5.0 3 4 4.0 5 6", "line 1: goes back in time, from 5 s to 4 s"),
        (gzip.compress(PLACED.encode(), mtime=0)[:-9], "is a damaged gzip file"),
        (gzip.compress(b"", mtime=0)[:10] + b"\xff" * 9, "is a damaged gzip file"),
    ],
)
def test_a_file_that_is_no_trace_says_why(load, content, message):
    with pytest.raises(FileError, match=f"moves: {message}"):
        load(content)


@pytest.mark.parametrize("line", ["$node_({}) set X_ 1\n", "0.0 {} 1.0\n"])
def test_reading_ends_at_the_first_node_too_many(tmp_path, line):
    (tmp_path / "moves").write_text("".join(map(line.format, range(5000))))
    (tmp_path / "s.toml").write_text(
        "format = 1\nduration = 9\nradio.range = 1\nmobility = {model = 'trace', file = 'moves'}"
    )
    with pytest.raises(FileError, match="moves: line 1001: adds a node beyond the 1,000"):
        load_scenario(tmp_path / "s.toml")


def test_a_packed_trace_is_held_to_the_same_size(load, monkeypatch):
    monkeypatch.setattr(trace_text, "MAX_BYTES", 1000)
    with pytest.raises(FileError, match="is larger than 1,000 bytes when unpacked"):
        load(gzip.compress(PLACED.encode() * 100))


@pytest.mark.parametrize("unit", ["$", "$a ", " ", "(1", '"', "$a set "])
def test_a_very_long_line_is_soon_done_with(load, unit):
    began = time.process_time()
    assert places(load(f"{PLACED}puts {unit * 300_000}\n")) == [(10, 20)] * 3
    assert time.process_time() - began < 2

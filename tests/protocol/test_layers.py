"""While the core runs, calls point down and notices up, and no part runs under its own caller.

`tests/test_imports.py` cannot see a call through a callback, so this watches the call stack.
"""

import ast
import gc
import re
import sys
from contextlib import contextmanager
from pathlib import Path

import pytest

from manetd import protocol
from manetd.protocol.base.context import Context, Notice
from manetd.protocol.node import Node
from manetd.protocol.tables.route_table import RouteTable
from tests.pages import DOCS
from tests.protocol import chaos
from tests.protocol.layers import LAYERS
from tests.protocol.support import A, Bench, D

ROOT = Path(protocol.__file__).parent
FILES = {
    str(path): (LAYERS.index(path.parent.name), path.stem)
    for layer in LAYERS
    for path in (ROOT / layer).glob("*.py")
}
TOP = LAYERS.index("node")


def parts_under(frame):
    """The core's files on the stack, innermost first, as (layer, name)."""
    while frame:
        if part := FILES.get(frame.f_code.co_filename):
            yield part
        frame = frame.f_back


@contextmanager
def watching_calls():
    faults, calls = set(), set()

    def on_call(frame, event, _):
        callee = FILES.get(frame.f_code.co_filename) if event == "call" else None
        if callee is None:
            return
        stack = list(parts_under(frame.f_back))
        if not stack or stack[0] == callee:
            return
        calls.add((stack[0][1], callee[1]))
        if callee[0] > stack[0][0]:
            faults.add(f"{stack[0][1]} calls up to {callee[1]}")
        elif callee in stack and callee[0] != TOP:
            faults.add(f"{callee[1]} is re-entered through {stack[0][1]}")

    gc.disable()  # The collector closes the generators of finished repairs, under any caller.
    sys.setprofile(on_call)
    try:
        yield faults, calls
    finally:
        sys.setprofile(None)
        gc.enable()


@pytest.mark.parametrize("scheme", sorted(set(chaos.MIX)))
def test_calls_point_down_and_never_re_enter(scheme):
    with watching_calls() as (faults, calls):
        chaos.Chaos(0, scheme).stir()
    assert ("route_replies", "route_table") in calls
    assert faults == set()


def test_a_table_that_called_its_subscribers_itself_would_be_caught(monkeypatch):
    bench = Bench()
    bench.meet(A)
    subscribers = bench.node._notice_handlers()

    def call_at_once(_, notice):
        for handler in subscribers[type(notice)]:
            handler(notice)

    monkeypatch.setattr(Context, "notify", call_at_once)
    with watching_calls() as (faults, _):
        bench.reply(A)
    assert "route_table calls up to kernel_sync" in faults


def test_every_notice_has_a_subscriber_and_none_is_in_a_lower_layer():
    def layer(thing):
        return LAYERS.index(thing.__module__.split(".")[2])

    subscribers = Bench().node._notice_handlers()
    # A dataclass with slots leaves its first draft among the subclasses.
    ours = {kind.__name__ for kind in Notice.__subclasses__() if "manetd." in kind.__module__}
    assert {kind.__name__ for kind in subscribers} == ours
    for kind, handlers in subscribers.items():
        assert handlers and all(layer(handler) >= layer(kind) for handler in handlers), kind


def test_no_part_holds_the_node():
    node = Bench("auto").node
    parts = [part for part in vars(node).values() if hasattr(part, "__dict__")]
    assert len(parts) > 20
    held = [each for part in parts for each in vars(part).values()]
    assert not any(isinstance(each, Node) for each in held)


def test_admit_is_the_only_way_into_the_route_table():
    """Nothing else builds a route, or writes its label, next hop or state; but for `withdraw`."""
    writers = set()
    for path in map(Path, FILES):
        functions = ast.walk(ast.parse(path.read_text()))
        for function in (each for each in functions if isinstance(each, ast.FunctionDef)):
            for each in ast.walk(function):
                if isinstance(each, ast.Attribute) and isinstance(each.ctx, ast.Store):
                    if each.attr in ("label", "advertised", "next_hop", "state"):
                        writers.add((function.name, each.attr))
                elif isinstance(each, ast.Call) and getattr(each.func, "id", "") == "Route":
                    writers.add((function.name, "Route"))
    assert {name for name, what in writers if (name, what) != ("withdraw", "state")} == {"admit"}


def test_a_lapsed_route_does_not_come_back_if_admit_refuses_it(monkeypatch):
    for refuse, expected in [(False, A), (True, None)]:
        bench = Bench()
        bench.meet(A)
        bench.reply(A)
        bench.wait(8)
        assert D not in bench.kernel
        if refuse:
            monkeypatch.setattr(RouteTable, "admit", lambda *_, **__: None)
        bench.packet(source=A + 20)
        assert bench.kernel.get(D) == expected


@pytest.mark.parametrize("layer", ["tables", "sensing"])
def test_each_table_and_sensing_part_has_tests_that_need_no_node(layer):
    for part in {path.name for path in (ROOT / layer).glob("*.py")} - {
        "__init__.py",
        "link_verdicts.py",
    }:
        tests = (Path(__file__).parent / layer / f"test_{part}").read_text()
        assert "def test_" in tests and not re.search(r"\b(Node|Bench|Simulation|mesh)\(", tests)


def test_the_picture_in_the_docs_has_every_file_in_its_layer():
    picture = (DOCS / "architecture.md").read_text().split("```text")[1].split("```")[0]
    drawn = []
    for box in re.split(r"\+-+\+-+\+", picture)[1:-1]:
        rows = re.findall(r"\| ([\w ]{8})\| ([\w ]{61})\|", box)
        drawn.append((rows[0][0].strip(), sorted(" ".join(files for _, files in rows).split())))
    files = {layer: sorted(p.stem for p in (ROOT / layer).glob("[!_]*.py")) for layer in LAYERS}
    assert drawn == list(files.items())[::-1]

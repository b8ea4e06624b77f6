"""A node that fails to start in mid-scenario fails the run, though nobody waited for it."""

import pytest

from manetd.lab.mesh import routing_process
from manetd.lab.netns import Stage
from manetd.lab.scenario import make_scenario

pytestmark = [pytest.mark.kernel, pytest.mark.timeout(60)]

WORKS = """echo '{"event": "ready"}' >&2; exec sleep 600"""
FAILS = "echo no radio >&2; exit 4"
FAILURE = "the routing program in B ended with status 4\n  no radio"


class Scripts:
    """A routing program that is another shell script each time that B starts."""

    logs_ready = True

    def __init__(self, *scripts):
        self._scripts = iter(scripts)

    def prepare(self, namespace):
        return ["sh", "-c", next(self._scripts) if namespace.name == "B" else WORKS]


def late_start(program, *events):
    scenario = make_scenario(
        duration=0.3, links=["A-B"], nodes={"B": {"start": 0.1}}, events=events
    )
    return Stage(scenario, peer=program)


@pytest.mark.parametrize(("script", "problems"), [(WORKS, []), (FAILS, [FAILURE])])
def test_a_start_that_fails_is_a_problem(script, problems):
    with late_start(Scripts(script)) as stage:
        assert stage.play().problems == problems


def test_a_start_that_hangs_is_a_problem(monkeypatch):
    with late_start(Scripts("exec sleep 600")) as stage:
        monkeypatch.setattr(routing_process, "READY_TIMEOUT", 0.2)
        assert stage.play().problems == ["B logged no ready within 0.2 s"]


def test_a_restart_does_not_hide_the_failure_before_it():
    def let_it_fail(time, message):
        if message == "start B":
            stage.mesh["B"].wait_for("crashed")

    with late_start(Scripts(FAILS, WORKS), {"at": 0.2, "do": "restart", "node": "B"}) as stage:
        assert stage.play(let_it_fail).problems == [FAILURE]

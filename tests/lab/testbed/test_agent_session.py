"""The controller's end of a connection, with a script in place of ssh and the agent."""

import sys

import pytest

from manetd.lab.media import MediumError
from manetd.lab.testbed import agent_protocol
from manetd.lab.testbed.agent_session import AgentSession
from manetd.lab.testbed.inventory import Host

AGENT = """
import json, sys, time
def say(**message): print(json.dumps(message), flush=True)
print("Welcome to the Pi", '{"not": "ours"}', "[", sep="\\n")
say(id=0, result=%d)
for line in sys.stdin:
    request = json.loads(line)
    if request["do"] == "clock":
        say(id=request["id"], result=[time.monotonic() - 7200, time.time() + 317])
    elif request["do"] == "freeze":
        time.sleep(60)
    else:
        say(id=request["id"], error="no \\x1b[2J way")
say(id=1, result=["systemctl start failed"])
"""


def session_with(script, name="pi"):
    return AgentSession(Host(name, (sys.executable, "-c", script)))


@pytest.fixture
def session():
    session = session_with(AGENT % agent_protocol.VERSION)
    yield session
    session.close()


def test_a_time_of_day_that_is_minutes_ahead_is_measured(session):
    session.wait_for_agent()
    clock = session.clock
    assert clock.wall_offset == pytest.approx(317, abs=clock.error + 1e-3)
    assert clock.to_local(1000) == pytest.approx(8200, abs=clock.error)


def test_an_error_names_the_host_and_stays_text(session):
    session.wait_for_agent()
    with pytest.raises(MediumError) as caught:
        session.call("start")
    assert str(caught.value) == r"pi: no \x1b[2J way"
    assert session.close() == ["pi: it was not put back whole: systemctl start failed"]


def test_the_agent_has_ended_when_its_session_is_closed(tmp_path):
    slow_end = f"time.sleep(0.3); open({str(tmp_path / 'ended')!r}, 'w')"
    session = session_with(AGENT % agent_protocol.VERSION + slow_end)
    session.wait_for_agent()
    session.close()
    assert (tmp_path / "ended").exists()


def test_a_node_that_falls_silent_is_given_up(session, monkeypatch):
    session.wait_for_agent()
    monkeypatch.setattr(agent_protocol, "PATIENCE", 0.2)
    with pytest.raises(MediumError, match=r"pi: it has not answered for 0.2 s"):
        session.call("freeze")
    assert "should put itself back" in session.close()[0]


@pytest.mark.parametrize(
    ("script", "cause"),
    [
        (AGENT % (agent_protocol.VERSION + 1), "too different"),
        ("import sys; sys.exit(\"Error: No such command 'agent'.\")", "older than the testbed"),
        ("import sys; sys.exit('pi is not in the sudoers file.')", "did not start: pi is not in"),
        ("raise SystemExit(255)", "ssh cannot reach it: ssh ended with status 255"),
    ],
)
def test_an_agent_that_does_not_start_is_explained(script, cause):
    session = session_with(script, "my pi")
    with pytest.raises(MediumError, match=f"'my pi': .*{cause}"):
        session.wait_for_agent()
    session.close()


def test_a_missing_ssh_is_named():
    with pytest.raises(MediumError, match="pi: cannot run /no/ssh"):
        AgentSession(Host("pi", ("/no/ssh",)))

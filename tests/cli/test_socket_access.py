"""Who may use the control socket, and what the commands tell everyone else."""

import os
import stat
import subprocess
import sys
from collections import Counter

import pytest

from manetd.daemon.control.control_client import default_socket, explain_denial
from manetd.daemon.control.control_server import ControlServer
from manetd.daemon.event_journal import Journal

# The client owns the test's files, under numbers that have no names, and has no capability.
UNPRIVILEGED = ["unshare", "--user", "--map-user=54321", "--map-group=54322"]
CLIENT = """
import pathlib, sys
from manetd.cli import main
from manetd.daemon.control import control_client
control_client.RUN_FOLDER = pathlib.Path(sys.argv[1])
main(sys.argv[2:])
"""


@pytest.fixture
async def socket(tmp_path_factory):
    path = tmp_path_factory.mktemp("run") / default_socket("wlan0").name
    server = ControlServer({}, Journal("A"), Counter())
    await server.open(path)
    yield path
    path.parent.chmod(0o700)
    await server.close()


def complaint(socket, *words):
    command = [*UNPRIVILEGED, sys.executable, "-c", CLIENT, socket.parent, *words]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 1, done.stderr
    return done.stderr.removeprefix("Error: permission denied: ").rstrip()


@pytest.mark.parametrize(
    ("owner", "who"),
    [
        (0, "root and members of the group root; use sudo"),
        (
            1,
            "root, the user daemon and members of the group daemon; "
            "use sudo, or join that group and log in again",
        ),
    ],
)
async def test_the_daemons_own_user_and_group_are_named(socket, monkeypatch, owner, who):
    mode, *rest = socket.stat()
    assert stat.S_IMODE(mode) == 0o660
    as_if_theirs = os.stat_result((mode, *rest[:3], owner, owner, *rest[5:]))
    with monkeypatch.context() as patch:
        patch.setattr(type(socket), "stat", lambda *_, **__: as_if_theirs)
        assert explain_denial(socket) == f"permission denied: {socket} is open to {who}"


@pytest.mark.kernel
@pytest.mark.parametrize("command", ["status", "events"])
async def test_a_client_that_the_kernel_refuses_is_told_who_may_connect(socket, command):
    socket.chmod(0o060)
    assert complaint(socket, command) == (
        f"{socket} is open to root and members of the group 54322; "
        "use sudo, or join that group and log in again"
    )


@pytest.mark.kernel
@pytest.mark.parametrize("named", [True, False])
async def test_a_closed_directory_is_named_and_not_taken_for_an_absent_daemon(socket, named):
    socket.parent.chmod(0)
    flags = ["--socket", socket] * named
    assert complaint(socket, "status", *flags) == f"{socket.parent} is open to root; use sudo"


async def test_the_mode_is_not_blamed_when_it_lets_everyone_in(socket):
    socket.chmod(0o666)
    assert "a security policy or an ACL" in explain_denial(socket)

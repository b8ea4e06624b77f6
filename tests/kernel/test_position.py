"""A real daemon takes its position from a real gpsd, and tells its neighbours."""

import os
import threading
from contextlib import contextmanager
from functools import reduce
from operator import xor

import pytest

from manetd.lab.mesh.medium_interface import both_ways
from manetd.lab.mesh.routing_programs import Manetd
from manetd.lab.netns import Mesh
from manetd.sensors.position import from_degrees
from tests.kernel.waiting import eventually

pytestmark = [pytest.mark.kernel, pytest.mark.light]


def sentences(second):
    """What a receiver at 46°33'N 7°58.8'E says in one second."""
    clock, place = f"1200{second % 60:02}.00", "4633.0000,N,00758.8000,E"
    for body in (
        f"GPRMC,{clock},A,{place},0.0,0.0,010624,,,A",
        f"GPGGA,{clock},{place},1,08,0.9,3454.0,M,49.0,M,,",
    ):
        yield f"${body}*{reduce(xor, body.encode()):02X}\r\n".encode()


@contextmanager
def receiver():
    """A serial port, with a receiver on it."""
    ours, port = os.openpty()
    os.set_blocking(ours, False)
    done = threading.Event()

    def talk():
        for second in range(600):
            os.write(ours, b"".join(sentences(second)))
            if done.wait(0.2):
                return

    thread = threading.Thread(target=talk)
    thread.start()
    try:
        yield os.ttyname(port)
    finally:
        done.set()
        thread.join()
        os.close(ours)
        os.close(port)


def test_gpsd_may_come_late_and_go_away():
    place = from_degrees(46.55, 7.98)
    expected = pytest.approx([place.x, place.y], abs=0.2)
    with Mesh("AB") as mesh, receiver() as port:
        a, b = mesh["A"], mesh["B"]
        mesh.set_links(both_ways([("A", "B")]))
        mesh.start({"A": Manetd("lsnec", flags=("--position=gpsd",)), "B": Manetd("lsnec")})
        assert "gpsd at 127.0.0.1:2947" in a.wait_for("position_unreadable").fields["error"]

        gpsd = a.namespace.spawn(["gpsd", "--foreground", "--nowait", "--readonly", port])
        found = a.wait_for("position_readable")
        assert a.ask("status")["position"] == expected
        assert eventually(lambda: b.ask("neighbors")[0]["position"] == expected)

        gpsd.kill()
        a.wait_for("position_unreadable", since=found.time)
        assert eventually(lambda: b.ask("neighbors")[0]["position"] is None)
        assert a.run("ping", "-c1", b.address).returncode == 0

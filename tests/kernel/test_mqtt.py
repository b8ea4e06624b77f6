"""Real daemons and a real mosquitto, which runs on node D of the line A-B-C-D."""

import json
import re
import signal
import subprocess
import threading
import time
from contextlib import contextmanager
from itertools import pairwise

import pytest

from manetd.lab.mesh.medium_interface import both_ways
from manetd.lab.mesh.routing_programs import Manetd
from manetd.lab.mesh.waitable_list import Journal
from manetd.lab.netns import Mesh
from manetd.lab.traffic.air_log import Air
from manetd.lab.traffic.udp_stream import UdpStream
from tests.kernel.support import assert_nothing_lost
from tests.kernel.waiting import eventually
from tests.pages import documented

pytestmark = [pytest.mark.kernel, pytest.mark.light]

HOST, PASSWORD = "10.77.0.4", "correct:horse battery"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """The broker's files, and a client's."""
    folder = tmp_path_factory.mktemp("broker")
    for name in ("broker", "stranger"):
        subprocess.run(
            f"openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2 "
            f"-subj /CN={name} -addext subjectAltName=IP:{HOST} -keyout {name}.key -out {name}.pem "
            f"&& cat {name}.pem {name}.key > {name}.both",
            shell=True, check=True, cwd=folder, capture_output=True,
        )  # fmt: skip
    subprocess.run(
        ["mosquitto_passwd", "-c", "-b", folder / "passwords", "node", PASSWORD], check=True
    )
    (folder / "right").write_text(f"node:{PASSWORD}\r\n", encoding="utf-8-sig")
    (folder / "wrong").write_text(f"node:{PASSWORD}!\n")
    (folder / "mosquitto.conf").write_text(f"""
user root
per_listener_settings true
listener 1883
allow_anonymous true
listener 8883
cafile {folder}/broker.pem
certfile {folder}/broker.pem
keyfile {folder}/broker.key
require_certificate true
password_file {folder}/passwords
""")
    return folder


class Broker:
    def __init__(self, station, folder):
        self._namespace, self._folder = station.namespace, folder
        self.messages = Journal()

    def start(self):
        """Returns once our own subscriber is listening."""
        spawn, pipe = self._namespace.spawn, subprocess.PIPE
        command = ["mosquitto", "-c", f"{self._folder}/mosquitto.conf"]
        self.process = spawn(command, stderr=subprocess.DEVNULL)
        ready = ["mosquitto_pub", "-r", "-t", "manetd/test/ready", "-m", "{}"]
        assert eventually(lambda: spawn(ready, stderr=subprocess.DEVNULL).wait() == 0)
        self._subscriber = spawn(["mosquitto_sub", "-v", "-t", "manetd/#"], stdout=pipe)
        self._subscriber.stdout.readline()
        threading.Thread(target=self._read, args=[self._subscriber], daemon=True).start()

    def kill(self):
        for process in (self._subscriber, self.process):
            process.kill()
            process.wait()

    def retained(self, topic):
        command = ["mosquitto_sub", "--retained-only", "-C", "1", "-W", "5", "-t", topic]
        return json.loads(self._namespace.spawn(command, stdout=subprocess.PIPE).communicate()[0])

    def wait(self, topic, timeout=20, **fields):
        def matches(message):
            return message[0] == topic and fields.items() <= message[1].items()

        found = self.messages.wait(matches, timeout)
        assert found, (topic, fields)
        return found[1]

    def _read(self, subscriber):
        for line in subscriber.stdout:
            topic, payload = line.split(" ", 1)
            self.messages.append((topic, json.loads(payload)))


@contextmanager
def line(folder):
    with Mesh("ABCD") as mesh:
        mesh.set_links(both_ways(pairwise("ABCD")))
        mesh.start(dict.fromkeys("BCD", Manetd()))
        yield mesh, Broker(mesh["D"], folder)
        mesh.check()


def publishing(*flags, url=f"mqtt://{HOST}"):
    return Manetd(flags=(f"--mqtt={url}", *flags))


def assert_prompt_exit(station):
    began = time.monotonic()
    assert station.stop() == 0
    assert time.monotonic() - began < 2
    assert [entry.fields for entry in station.log if entry.event == "output"] == []


def test_status_crosses_three_hops_raises_no_storm_and_ends_in_a_goodbye(folder):
    with line(folder) as (mesh, broker), Air(mesh) as air:
        broker.start()
        mesh["A"].set_battery(61)
        mesh.start({"A": publishing()})
        status = broker.wait("manetd/A/status", battery=61, ready=True)
        assert [each["address"] for each in status["neighbors"]] == [mesh["B"].address]
        assert (status["routes"][0]["destination"], status["routes"][0]["hops"]) == (HOST, 3)
        assert status["online"] and status["memory_bytes"] > 1e7 and status["cpu_percent"] >= 0
        assert status["counters"]["sent.hello"] and 0 <= status["listening_share"] <= 1
        assert broker.wait("manetd/A/event", event="ready")["node"] == "A"

        # For longer than an idle route lives, telemetry causes no route discovery and no event.
        since, heard = time.monotonic(), len(broker.messages)
        assert broker.messages.wait(lambda m: m[1].get("uptime", 0) > status["uptime"] + 5, 20)
        assert {topic for topic, _ in list(broker.messages)[heard:]} == {"manetd/A/status"}
        assert not [m for m in air.messages if m.time > since and m.kind == "request"]

        assert broker.retained("manetd/A/status")["online"] is True
        assert_prompt_exit(mesh["A"])
        assert broker.retained("manetd/A/status") == {"name": "A", "online": False}


def test_the_last_will_speaks_for_a_node_that_is_killed(folder):
    with line(folder) as (mesh, broker):
        broker.start()
        mesh.start({"A": publishing()})
        broker.wait("manetd/A/status", online=True)
        mesh["A"].stop(signal.SIGKILL)
        broker.wait("manetd/A/status", online=False)
        assert broker.retained("manetd/A/status")["online"] is False


def test_tls_with_a_password_and_each_way_to_get_it_wrong(folder):
    def secure(password="right", ca="broker", certificate="broker"):
        files = {"credentials": password, "ca": f"{ca}.pem", "certificate": f"{certificate}.both"}
        flags = (f"--mqtt-{kind}={folder / name}" for kind, name in files.items())
        return publishing(*flags, url=f"mqtts://{HOST}")

    with line(folder) as (mesh, broker):
        broker.start()
        a = mesh["A"]
        for daemon, cause in (
            (secure(password="wrong"), "Not authorized"),
            (secure(ca="stranger"), "certificate verify failed"),
        ):
            mesh.start({"A": daemon})
            assert cause in a.wait_for("mqtt_unavailable", since=a.started).fields["error"]
            assert_prompt_exit(a)
        assert not list(broker.messages)
        mesh.start({"A": secure()})
        broker.wait("manetd/A/status", online=True, ready=True)
        assert "horse" not in str([list(a.log), list(broker.messages)])


def test_a_broker_that_refuses_restarts_and_hangs_costs_no_packet_and_no_event(folder):
    with line(folder) as (mesh, broker):
        a = mesh["A"]
        mesh.start({"A": publishing("--mqtt-interval=0.2")})
        with UdpStream(a, mesh["C"], rate=200) as stream:
            assert "refused" in a.wait_for("mqtt_unavailable").fields["error"]
            broker.start()
            broker.wait("manetd/A/status", online=True)

            since = time.monotonic()
            broker.kill()
            a.wait_for("mqtt_unavailable", since=since)
            a.set_battery(5)
            a.wait_for("battery_low")
            a.send_signal(signal.SIGSTOP)  # only so that our subscriber is there first
            broker.start()
            a.send_signal(signal.SIGCONT)
            broker.wait("manetd/A/event", event="battery_low")

            since = time.monotonic()
            broker.process.send_signal(signal.SIGSTOP)
            assert "timed out" in a.wait_for("mqtt_unavailable", since=since).fields["error"]
            assert_nothing_lost(stream)
        assert_prompt_exit(a)


@pytest.mark.parametrize("url", ["mqtt://10.77.0.99", f"mqtt://{HOST}"], ids=["absent", "hung"])
def test_exit_is_prompt_in_the_middle_of_a_wait(folder, url):
    with line(folder) as (mesh, broker):
        broker.start()
        mesh.start({"A": publishing(url=url)})
        if HOST in url:
            mesh["A"].wait_for("mqtt_connected")
            broker.process.send_signal(signal.SIGSTOP)
        else:
            assert eventually(lambda: mesh["A"].ask("status")["queued_packets"])
        assert_prompt_exit(mesh["A"])


def test_the_docs_give_every_field(folder):
    with line(folder) as (mesh, broker):
        broker.start()
        mesh.start({"A": publishing()})
        published = broker.wait("manetd/A/status", ready=True)
        status = mesh["A"].ask("status")
    fields = documented("commands.md", "JSON fields")
    for command, shown in {
        "status": status,
        **{k: published[k][0] for k in ("routes", "neighbors")},
    }.items():
        assert set(re.findall(r"\w+", fields[command][1])) == shown.keys()
    assert published.keys() == status.keys() | documented("monitoring.md", "Status").keys()

"""What running daemons give to scripts, an MQTT broker and Prometheus keeps its names and types.

The nodes `old` and `new` are neighbours with the same flags. The broker and both dashboards run
inside `old`, and are reached by nothing outside this mesh.
"""

import json
import re
import subprocess
import sys
from contextlib import contextmanager

import pytest

from manetd.lab.mesh.medium_interface import INTERFACE, both_ways
from manetd.lab.mesh.routing_programs import STATE_FOLDER, Manetd
from manetd.lab.netns import Mesh
from manetd.lab.traffic.udp_stream import UdpStream
from tests.kernel.support import reload
from tests.kernel.waiting import eventually
from tests.release.comparing import assert_none, shape
from tests.release.daemons import Released, runs_release
from tests.release.releases import TODAY

pytestmark = [pytest.mark.kernel, pytest.mark.light]

NAMES = ("old", "new")
GET = """
import http.client, sys
server = http.client.HTTPConnection(sys.argv[1])
server.request("GET", sys.argv[2])
print(server.getresponse().read().decode())
"""


def output(station, *command):
    done = station.run(*command)
    assert done.returncode == 0, done.stderr
    return done.stdout


def manetd(station, version, *arguments):
    return output(station, *version.interpreter, "-m", "manetd", *arguments)


def fields(document):
    """Which counters there are depends on what has happened."""
    return {each for each in shape(document) if "/counters/" not in each}


@pytest.fixture(scope="module")
def mesh(newest, tmp_path_factory):
    config = tmp_path_factory.mktemp("broker") / "mosquitto.conf"
    config.write_text("user root\nlistener 1883\nallow_anonymous true\n")
    with Mesh(NAMES) as mesh:
        old, new = mesh
        mesh.set_links(both_ways([NAMES]))
        old.namespace.spawn(["mosquitto", "-c", str(config)], stderr=subprocess.DEVNULL)
        flags = (f"--mqtt=mqtt://{old.address}", "--mqtt-interval=0.5", "--position=1,2")
        mesh.start({"old": Released(newest, Manetd(flags=flags)), "new": Manetd(flags=flags)})
        assert [runs_release(station, newest) for station in mesh] == [True, False]
        with UdpStream(old, new, rate=20) as there, UdpStream(new, old, rate=20) as back:
            assert there.wait_for_delivery(30, packets=30) and back.wait_for_delivery(30)
            for station in mesh:
                station.wait_for("mqtt_connected", timeout=40)
                assert eventually(lambda s=station: s.ask("neighbors")[0]["rtt_ms"] is not None)
            yield mesh
        mesh.check()


@pytest.mark.parametrize("command", ["status", "routes", "neighbors"])
def test_queries_keep_their_fields_whichever_version_asks(mesh, newest, command):
    def answer(name, version):
        return fields(json.loads(manetd(mesh[name], version, command, "--json")))

    promised = answer("old", newest)
    assert len(promised) > 10
    for name, version in (("new", TODAY), ("new", newest), ("old", TODAY)):
        assert_none(promised - answer(name, version))
        assert manetd(mesh[name], version, command).strip()


def test_the_log_and_the_events_command_keep_their_fields(mesh, newest):
    def events(name, version):
        reload(mesh[name])
        lines = manetd(mesh[name], version, "events", "--recent", "--json").splitlines()
        records = {record["event"]: record for record in map(json.loads, lines)}
        assert records.keys() <= {entry.event for entry in mesh[name].log}
        always = ("starting", "kernel_configured", "overhear_mode", "unauthenticated", "ready")
        return shape({event: records[event] for event in (*always, "mqtt_connected", "reloaded")})

    assert_none(events("old", newest) - events("new", TODAY))


def test_the_doctor_keeps_its_fields_and_checks(mesh, newest):
    def findings(version):
        command = (*version.interpreter, "-m", "manetd", "doctor", "-i", INTERFACE, "--json")
        return json.loads(mesh["new"].run(*command).stdout)

    old, new = findings(newest), findings(TODAY)
    assert old
    assert_none(shape(old) - shape(new))
    assert_none({each["check"] for each in old} - {each["check"] for each in new})


def test_mqtt_keeps_its_topics_and_fields(mesh):
    def published(name):
        """A reload causes an event. The retained status shows that the subscription stands."""
        form = ["-F", '{"topic": "%t", "retained": %r, "qos": %q, "payload": %p}']
        command = ["mosquitto_sub", "-q", "1", "-W", "30", "-t", f"manetd/{name}/#", *form]
        subscriber = mesh["old"].namespace.spawn(command, stdout=subprocess.PIPE)
        messages = map(json.loads, subscriber.stdout)
        status = next(messages)
        reload(mesh[name])
        event = next(each for each in messages if each["payload"].get("event") == "reloaded")
        subscriber.kill()
        return {
            (each["topic"].replace(name, "NAME"), each["retained"], each["qos"], field)
            for each in (status, event)
            for field in fields(each["payload"])
        }

    old = published("old")
    assert {each[:2] for each in old} == {("manetd/NAME/status", 1), ("manetd/NAME/event", 0)}
    assert_none(old - published("new"))


@contextmanager
def dashboard(station, version):
    """Gives a function that fetches a page."""
    arguments = ["dashboard", "--mqtt=mqtt://127.0.0.1", "--listen=127.0.0.1:0"]
    command = [*version.interpreter, "-m", "manetd", *arguments]
    server = station.namespace.spawn(command, stderr=subprocess.PIPE)
    try:
        address = re.search(r"http://(\S+)/", server.stderr.readline())[1]
        yield lambda page: output(station, sys.executable, "-c", GET, address, page)
    finally:
        server.terminate()
        server.wait()


def series(page):
    """Each sample's name, label names, node and type. Those of the broker have no node."""
    types = dict(re.findall(r"^# TYPE (\w+) (\w+)", page, re.MULTILINE))
    return {
        (name, *sorted(labels), labels.get("node"), types.get(name))
        for name, text in re.findall(r"^(\w+)(\{.*\})? ", page, re.MULTILINE)
        for labels in [dict(re.findall(r'(\w+)="(.*?)"', text))]
    }


def publish_a_node_that_shuns_a_link(station):
    """Two metrics have no series while every link is sound, and no battery is running down."""
    retained = output(station, "mosquitto_sub", "-C", "1", "-W", "30", "-t", "manetd/old/status")
    status = json.loads(retained)
    status["neighbors"][0]["shunned"] = "loss"
    status["time_to_empty"] = 600
    status["cpu_percent"] = 1.0  # The first status after a reload has none, and this one stays.
    output(station, "mosquitto_pub", "-r", "-t", "manetd/wary/status", "-m", json.dumps(status))


def test_the_dashboard_keeps_its_metrics_for_nodes_of_either_version(mesh, newest):
    def served(version):
        with dashboard(mesh["old"], version) as get:
            assert eventually(lambda: get("/metrics").count("\nmanetd_cpu_percent{") == 3)
            return series(get("/metrics")), fields(json.loads(get("/state.json"))["nodes"])

    publish_a_node_that_shuns_a_link(mesh["old"])
    (old_series, old_nodes), (new_series, new_nodes) = served(newest), served(TODAY)
    documented = re.findall(r"`(manetd_\w+)`", (newest.root / "docs/monitoring.md").read_text())
    assert {each[0] for each in old_series} == set(documented)
    assert_none(old_series - new_series)
    assert_none(old_nodes - new_nodes)


def test_an_upgraded_node_carries_on_from_its_saved_state(release):
    with Mesh("A") as mesh:
        node = mesh["A"]
        mesh.start(Released(release, Manetd()))
        assert runs_release(node, release) and node.stop() == 0
        (file,) = node.namespace.path(STATE_FOLDER).iterdir()
        saved = json.loads(file.read_text())["sequence"]
        mesh.start(Manetd())
        assert 0 < saved <= node.ask("status")["sequence"]
        assert not {"state_unreadable", "recovered"} & {entry.event for entry in node.log}

"""The publisher and the dashboard, with a real mosquitto on loopback."""

import asyncio
import getpass
import json
import re
import signal
import socket
import ssl
import subprocess
import time
from collections import Counter
from contextlib import asynccontextmanager, suppress
from pathlib import Path

import aiohttp
import pytest

from manetd.lab.mesh.privilege import search_path
from manetd.monitoring import mqtt_connection
from manetd.monitoring.dashboard import http_server, status_deadlines
from manetd.monitoring.mqtt_broker import Broker
from manetd.monitoring.mqtt_publisher import Publisher
from tests.kernel.waiting import eventually
from tests.pages import DOCS


class Mosquitto:
    def __init__(self, folder):
        with socket.create_server(("127.0.0.1", 0)) as spare:
            self.port = spare.getsockname()[1]
        self.broker = Broker.load(f"mqtt://127.0.0.1:{self.port}", None, None, None)
        self._config, self.log = folder / "mosquitto.conf", folder / "log"
        self.process = None

    def start(self, *lines):
        first = (f"user {getpass.getuser()}", f"listener {self.port} 127.0.0.1")
        self._config.write_text("\n".join([*first, "allow_anonymous true", *lines, ""]))
        with self.log.open("w") as log:
            command = ["mosquitto", "-c", self._config]
            self.process = subprocess.Popen(command, stderr=log, env={"PATH": search_path()})
        assert eventually(lambda: " running" in self.log.read_text()), self.log.read_text()

    def stop(self, how=signal.SIGKILL):
        self.process.send_signal(how)
        self.process.wait()

    def publish(self, *arguments, host="127.0.0.1"):
        command = ["mosquitto_pub", "-h", host, "-p", str(self.port), "-q", "1", *arguments]
        return subprocess.run(command, capture_output=True, timeout=20).returncode == 0


@pytest.fixture
def mosquitto(tmp_path):
    server = Mosquitto(tmp_path)
    yield server
    server.stop()


@pytest.fixture(autouse=True)
def no_help_from_timeouts(monkeypatch):
    """Whatever these tests see within their 20 s was noticed, and not timed out."""
    monkeypatch.setattr(mqtt_connection, "TIMEOUT", 600)
    monkeypatch.setattr(mqtt_connection, "KEEPALIVE", 600)
    monkeypatch.setattr(mqtt_connection, "FIRST_PAUSE", 0.05)


@asynccontextmanager
async def node(broker):
    """A publisher with nothing to publish. Gives it, and a function that awaits its next event."""
    events = asyncio.Queue()
    publisher = Publisher("a", Counter(), lambda event, **said: events.put_nowait((event, said)))
    publisher.connect(broker)

    async def next_event():
        event, said = await asyncio.wait_for(events.get(), 20)
        return said.get("error", event)

    try:
        yield publisher, next_event
    finally:
        publisher.connect(None)


@asynccontextmanager
async def dashboard(broker):
    """Gives functions that await its next line, and a text on one of its pages."""
    lines = asyncio.Queue()
    task = asyncio.create_task(http_server.serve(broker, "127.0.0.1", 0, lines.put_nowait))

    async def next_line():
        return await asyncio.wait_for(lines.get(), 20)

    async def shows(page, text):
        async with asyncio.timeout(20), aiohttp.ClientSession() as web:
            while text not in await (await web.get(url + page)).text():
                await asyncio.sleep(0.05)

    try:
        url = (await next_line()).split()[-1]
        yield next_line, shows
    finally:
        task.cancel()
        with suppress(asyncio.CancelledError):
            await task


@pytest.mark.parametrize("how", [signal.SIGTERM, signal.SIGKILL])
async def test_a_hang_up_between_statuses_is_noticed_at_once(mosquitto, how):
    mosquitto.start()
    async with node(mosquitto.broker) as (_, event), dashboard(mosquitto.broker) as (line, _):
        assert (await event(), await line()) == ("mqtt_connected", "connected to the broker")
        mosquitto.stop(how)
        mosquitto.start()
        assert await event() == "the broker hung up"
        assert (await line()).endswith(": the broker hung up")
        while await event() != "mqtt_connected":
            pass


async def test_so_is_one_while_a_status_awaits_its_acknowledgement(mosquitto):
    mosquitto.start("max_packet_size 200")  # It hangs up on a larger one.
    async with node(mosquitto.broker) as (publisher, event):
        assert await event() == "mqtt_connected"
        publisher.post_status({"name": "a" * 300})
        assert await event() == "the broker hung up"


async def test_and_one_during_the_login(mosquitto):
    mosquitto.start("max_packet_size 20")
    async with node(mosquitto.broker) as (_, event):
        assert await event() == "the broker hung up during the login"


async def test_a_broker_that_falls_silent_is_noticed_by_the_keepalive(mosquitto, monkeypatch):
    monkeypatch.setattr(mqtt_connection, "KEEPALIVE", 1)
    mosquitto.start()
    async with node(mosquitto.broker) as (_, event):
        assert await event() == "mqtt_connected"
        mosquitto.process.send_signal(signal.SIGSTOP)
        assert await event() == "the keepalive timed out"


async def test_the_client_identifier_is_as_the_docs_say(mosquitto):
    documented = re.search(r"client identifier, `(.+?)`", (DOCS / "monitoring.md").read_text())[1]
    mosquitto.start()
    async with node(mosquitto.broker) as (_, event):
        assert await event() == "mqtt_connected"
    assert f" as {documented.replace('NAME', 'a')} (" in mosquitto.log.read_text()


async def test_a_status_restored_after_a_power_cut_goes_offline(mosquitto, tmp_path, monkeypatch):
    monkeypatch.setattr(status_deadlines, "SLACK", 0)
    store = ("persistence true", f"persistence_location {tmp_path}/")
    mosquitto.start(*store)
    for name, interval in (("dead", 0.5), ("slow", 3600)):
        status = {"online": True, "time": time.time() - 86_400, "mqtt_interval": interval}
        assert mosquitto.publish("-r", "-t", f"manetd/{name}/status", "-m", json.dumps(status))
    mosquitto.stop(signal.SIGTERM)
    mosquitto.start(*store)
    async with dashboard(mosquitto.broker) as (_, shows):
        await shows("metrics", 'manetd_up{node="dead"} 0')
        await shows("metrics", 'manetd_up{node="slow"} 1')


def allowing(folder, *topics):
    """Config lines for mosquitto's dynamic security, under which only `topics` can be had."""
    acls = [{"acltype": "subscribePattern", "topic": topic, "allow": True} for topic in topics]
    rules = {
        "defaultACLAccess": {"subscribe": False, "publishClientReceive": True},
        "roles": [{"rolename": "reader", "acls": acls}],
        "groups": [{"groupname": "guests", "roles": [{"rolename": "reader"}]}],
        "anonymousGroup": "guests",
    }
    (folder / "rules.json").write_text(json.dumps(rules))
    plugin = next(Path("/usr/lib").glob("*/mosquitto_dynamic_security.so"))
    return f"plugin {plugin}", f"plugin_opt_config_file {folder}/rules.json"


@pytest.mark.parametrize(("allowed", "refused"), [http_server.TOPICS, http_server.TOPICS[::-1]])
async def test_a_refused_subscription_is_an_error_until_it_is_allowed(
    mosquitto, tmp_path, allowed, refused
):
    mosquitto.start(*allowing(tmp_path, allowed))
    async with dashboard(mosquitto.broker) as (line, shows):
        said = await line()
        assert said.startswith("error: ") and f"refused the subscription to {refused}" in said
        await shows("metrics", "manetd_broker_up 0")
        await shows("state.json", "refused the subscription")
        mosquitto.stop()
        mosquitto.start(*allowing(tmp_path, allowed, refused))
        await shows("metrics", "manetd_broker_up 1")


async def test_an_acl_file_that_withholds_in_silence_is_named(mosquitto, tmp_path, monkeypatch):
    monkeypatch.setattr(http_server, "QUIET", 0.2)
    (tmp_path / "acl").write_text("topic write manetd/#\n")
    mosquitto.start(f"acl_file {tmp_path}/acl")
    assert mosquitto.publish("-r", "-t", "manetd/a/status", "-m", '{"online": true}')
    async with dashboard(mosquitto.broker) as (line, _):
        assert await line() == "connected to the broker"
        assert "acl_file" in await line()


@pytest.fixture(scope="module")
def certificates(tmp_path_factory):
    """Made by the steps of `man mosquitto-tls`. Each is named after its common name."""
    folder = tmp_path_factory.mktemp("certificates")

    def openssl(line):
        subprocess.run(["openssl", *line.split()], check=True, cwd=folder, capture_output=True)

    for name in ("ca", "stranger"):
        made = f"-keyout {name}.key -out {name}.crt -nodes -subj /CN={name}"
        openssl(f"req -new -x509 -days 2 -extensions v3_ca {made}")
    openssl("genrsa -out all.key 2048")
    (folder / "elsewhere").write_text("subjectAltName=IP:127.0.0.2")
    signed = "-CA ca.crt -CAkey ca.key -CAcreateserial"
    for name in ("client", "localhost", "127.0.0.1"):
        openssl(f"req -out {name}.csr -key all.key -new -subj /CN={name}")
        openssl(f"x509 -req -in {name}.csr {signed} -out {name}.crt -days 2")
    openssl(f"x509 -req -in 127.0.0.1.csr {signed} -out overruled.crt -days 2 -extfile elsewhere")
    both = (folder / "client.crt").read_text() + (folder / "all.key").read_text()
    (folder / "client.pem").write_text(both)
    return folder


@pytest.fixture
def defaults_of_python_3_13(monkeypatch):
    usual = ssl.create_default_context

    def strict(*given, **named):
        context = usual(*given, **named)
        context.verify_flags |= ssl.VERIFY_X509_STRICT | ssl.VERIFY_X509_PARTIAL_CHAIN
        return context

    monkeypatch.setattr(ssl, "create_default_context", strict)


@pytest.mark.usefixtures("defaults_of_python_3_13")
@pytest.mark.parametrize(
    ("host", "served", "ca", "accepted"),
    [
        ("localhost", "localhost", "ca", True),
        ("127.0.0.1", "127.0.0.1", "ca", True),
        ("localhost", "localhost", "stranger", False),
        ("127.0.0.1", "127.0.0.1", "stranger", False),
        ("localhost", "client", "ca", False),
        ("127.0.0.1", "localhost", "ca", False),
        ("127.0.0.1", "overruled", "ca", False),
    ],
)
async def test_the_manuals_certificates_are_accepted_if_their_ca_and_host_are_right(
    mosquitto, certificates, host, served, ca, accepted
):
    ca, client = certificates / f"{ca}.crt", certificates / "client.pem"
    files = {"cafile": "ca.crt", "certfile": f"{served}.crt", "keyfile": "all.key"}
    mosquitto.start(
        *(f"{k} {certificates / v}" for k, v in files.items()), "require_certificate true"
    )
    broker = Broker.load(f"mqtts://{host}:{mosquitto.port}", None, ca, client)
    async with node(broker) as (_, event):
        assert ("mqtt_connected" if accepted else "certificate verify failed") in await event()
    if accepted:
        tls = ("--cafile", ca, "--cert", client, "--key", client)
        assert mosquitto.publish(*tls, "-t", "x", "-n", host=host), "its own client must agree"

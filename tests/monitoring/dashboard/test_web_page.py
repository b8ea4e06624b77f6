"""`manetd lab run --dashboard` in headless Chromium: real daemons, a real mosquitto, the page."""

import asyncio
import json
import os
import shutil
import signal
import subprocess
import sys
import time
from http.client import HTTPConnection
from pathlib import Path
from urllib.parse import urlsplit

import pytest
from aiohttp.test_utils import TestServer
from selenium import webdriver
from selenium.webdriver.support.select import Select

from manetd.monitoring.dashboard.http_server import _application
from manetd.monitoring.dashboard.mesh_picture import Picture
from tests.kernel.waiting import eventually

pytestmark = pytest.mark.kernel

MARKUP = "<img src=x onerror=document.title=1>"
DASH = "\N{EN DASH}"
QUIET = "background-networking component-update sync quic gpu dev-shm-usage"


@pytest.fixture
def browser():
    chromium, driver = map(shutil.which, ("chromium", "chromedriver"))
    assert chromium and driver, "sudo apt install chromium chromium-driver"
    options = webdriver.ChromeOptions()
    options.binary_location = chromium
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    flags = ["--headless", "--no-first-run", "--window-size=1180,740", "--no-proxy-server"]
    flags += ["--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]
    flags += [f"--disable-{feature}" for feature in QUIET.split()]
    for flag in flags + ["--no-sandbox"] * (os.geteuid() == 0):
        options.add_argument(flag)
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as browser:
        yield browser


def shown(browser, selector):
    script = "return [...document.querySelectorAll(arguments[0])].map((each) => each.textContent)"
    return browser.execute_script(script, selector)


def choose(browser, selector):
    press = "new PointerEvent('pointerdown', {bubbles: true})"
    browser.execute_script(f"document.querySelector('{selector}').dispatchEvent({press})")


def get(url, path, **headers):
    connection = HTTPConnection(urlsplit(url).netloc, timeout=10)
    connection.request("GET", path, headers=headers)
    response = connection.getresponse()
    return response.status, response.read().decode()


def broker_of(lab):
    children = Path(f"/proc/{lab.pid}/task/{lab.pid}/children").read_text().split()
    words = (
        word for pid in children for word in Path(f"/proc/{pid}/cmdline").read_text().split("\0")
    )
    return next(word for word in words if word.startswith("--mqtt=")).removeprefix("--mqtt=unix:")


def publish(lab, topic, message):
    where = ["--unix", broker_of(lab), "-t", f"manetd/{topic}"]
    subprocess.run(["mosquitto_pub", *where, "-m", json.dumps(message)], check=True)


def check_costs_and_reasons(browser, lab):
    """Three more nodes: X shuns both its links, Y cannot relay, and Z runs an earlier release."""
    links = [
        {"address": "y", "cost_ms": 41.26, "loss": 0.125, "measured": True, "shunned": "loss"},
        {"address": "z", "cost_ms": 1.5, "loss": -3, "measured": False, "shunned": MARKUP},
    ]
    nodes = {
        "X": {"neighbors": links, "routes": [{"destination": "z", "next_hop": "y", "cost_ms": 3}]},
        "Y": {"neighbors": [{"address": "x", "cost_ms": 99}], "relaying_blocked": True},
        "Z": {"neighbors": [{"address": "x", "state": "good"}]},
    }
    browser.set_window_size(1800, 1400)  # to leave room for every label
    for name, status in nodes.items():
        status |= {"online": True, "address": name.lower(), "mqtt_interval": 3600}
        publish(lab, f"{name}/status", status)
    labels = ["41.3 ms", "12.5% lost", "loses data", "~1.5 ms", MARKUP]
    assert eventually(lambda: shown(browser, "#map .cost.shunned tspan") == labels)
    assert len(shown(browser, "#map .link.shunned")) == 2
    assert shown(browser, "#map [data-node=Y] .blocked") == ["relaying blocked"]

    choose(browser, "#map [data-node=X] circle")
    cells = ["Y", "41.3 ms", "12.5%", "loses data", "Z", "~1.5 ms", DASH, MARKUP]
    assert eventually(lambda: shown(browser, "#links td") == cells)
    assert shown(browser, "#routes td") == ["Z", "3.0 ms", "Y"]
    assert shown(browser, "#blocked[hidden]")
    choose(browser, "#nodes [data-node=Y] td")
    assert eventually(lambda: not shown(browser, "#blocked[hidden]"))
    choose(browser, "#nodes [data-node=Z] td")
    assert eventually(lambda: shown(browser, "#links td") == ["X", DASH, DASH, DASH])


def test_a_handover_is_shown_live_and_names_stay_text(browser):
    command = [sys.executable, "-m", "manetd", "lab", "run", "handover", "--dashboard"]
    pipe = subprocess.PIPE
    with subprocess.Popen(command, stdout=pipe, stderr=pipe, text=True) as lab:
        try:
            url = lab.stderr.readline().split()[1]
            assert url.startswith("http://127.0.0.1:")
            browser.get(url)
            for relay in "FK":
                path = " → ".join(f"ABCDE{relay}GH")
                assert eventually(lambda: shown(browser, "#paths li") == [path], 30)  # noqa: B023
            assert eventually(lambda: shown(browser, "#map .low .level") == ["8%"])
            if picture := os.environ.get("DASHBOARD_PICTURE"):  # for the README
                browser.save_screenshot(picture)
            assert eventually(lambda: shown(browser, "#map .offline .name") == ["F"])
            timeline = "\n".join(shown(browser, "#timeline li"))
            assert (
                "E handover toward H: F → K" in timeline and "F battery low: battery 8" in timeline
            )
            assert shown(browser, "#summary") == ["8 of 9 nodes online"]
            assert len(shown(browser, "#map .link")) == 7

            assert eventually(lambda: shown(browser, "#chart-keys span") == list("ABCDEFGHK"))

            status, metrics = get(url, "/metrics")
            assert status == 200 and 'manetd_up{node="F"} 0' in metrics
            assert get(url, "/state.json", Host="example.org")[0] == 403

            check_costs_and_reasons(browser, lab)

            message = {"online": True, "address": MARKUP, "event": MARKUP, "level": "error"}
            for kind in ("status", "event"):
                publish(lab, f"{MARKUP}/{kind}", message)
            assert eventually(lambda: shown(browser, "#timeline li")[0].count(MARKUP) == 3)
            assert MARKUP in shown(browser, "#map .name") and not shown(browser, "img")
            assert browser.title == "manetd" and browser.get_log("browser") == []

            assert any("holding the mesh" in line for line in lab.stderr)
            lab.send_signal(signal.SIGINT)
            assert "PASSED: 0 lost" in lab.communicate(timeout=30)[0]
        finally:
            lab.kill()
    assert eventually(lambda: shown(browser, "#summary") == ["The dashboard does not answer"])


def nine_hours_of_batteries():
    """A drains, B is away for an hour, C is plugged in, D has died, and E talks nonsense."""
    picture, now = Picture(), time.time()
    for minute in range(541):
        charging = minute > 400
        statuses = {
            "A": {"battery": 100 - minute * 58 / 540, "time_to_empty": 11_400, "charging": False},
            "B": {"battery": 70 - minute / 10, "online": not 200 < minute < 260},
            "C": {"battery": 8 + abs(minute - 400) / 5, "charging": charging},
            "D": {"battery": 60 - minute / 5, "time_to_empty": 60, "online": minute < 300},
            "E": {"battery": MARKUP, "time_to_empty": -5, "charging": MARKUP},
            MARKUP: {"battery": 75, "time_to_empty": MARKUP},
        }
        for name, status in statuses.items():
            payload = json.dumps({"online": True} | status).encode()
            picture.take(f"manetd/{name}/status", payload, now - 60 * (540 - minute))
    picture.problem = None
    return picture


def check_batteries(browser, url):
    def pieces(name):
        script = f"return document.querySelector('#chart [data-node={name}]').getAttribute('d')"
        return browser.execute_script(script).count("M")

    browser.set_window_size(1440, 1000)
    browser.get(url)
    assert eventually(lambda: shown(browser, "#chart-keys span") == [MARKUP, *"ABCD"])
    times = [DASH, "3 h 10 min", DASH, "charging", DASH, DASH]
    assert shown(browser, "#nodes td:nth-child(4)") == times
    assert [pieces(name) for name in "ABCD"] == [1, 2, 1, 1]
    assert len(shown(browser, "#chart .time")) >= 3
    assert shown(browser, "#chart text.chosen") == [f"{MARKUP} 75%"] and not shown(browser, "img")

    choose(browser, "#chart-keys [data-node=A]")
    assert eventually(lambda: shown(browser, "#chart .chosen") == ["A", "A 42%"])
    if picture := os.environ.get("CHART_PICTURE"):
        browser.save_screenshot(picture)

    Select(browser.find_element("id", "span")).select_by_visible_text("1 hour")
    assert eventually(lambda: shown(browser, "#chart-keys span") == [MARKUP, *"ABC"])
    assert pieces("B") == 1
    for option in Select(browser.find_element("id", "span")).options:
        assert get(url, f"/history.json?span={option.get_attribute('value')}")[0] == 200
    assert get(url, "/history.json?span=7")[0] == 400
    assert len(get(url, "/state.json")[1]) < 4000, "the history must stay out of the frequent poll"
    assert browser.title == "manetd" and browser.get_log("browser") == []


async def test_a_page_opened_late_shows_each_batterys_past_and_time_to_empty(browser):
    async with TestServer(_application(nine_hours_of_batteries(), True, print)) as server:
        await asyncio.to_thread(check_batteries, browser, str(server.make_url("/")))

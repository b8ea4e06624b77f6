"""`manetd lab run --dashboard` in headless Chromium: real daemons, a real mosquitto, the page."""

import json
import os
import shutil
import signal
import subprocess
import sys
from http.client import HTTPConnection
from pathlib import Path
from urllib.parse import urlsplit

import pytest
from selenium import webdriver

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
        publish(lab, f"{name}/status", status | {"online": True, "address": name.lower()})
    labels = ["41.3 ms", "12.5% lost", "loses data", "~1.5 ms", MARKUP]
    assert eventually(lambda: shown(browser, "#map .cost.shunned tspan") == labels)
    assert len(shown(browser, "#map .link.shunned")) == 2
    assert shown(browser, "#map [data-node=Y] .blocked") == ["relaying blocked"]

    def choose(selector):
        press = "new PointerEvent('pointerdown', {bubbles: true})"
        browser.execute_script(f"document.querySelector('{selector}').dispatchEvent({press})")

    choose("#map [data-node=X] circle")
    cells = ["Y", "41.3 ms", "12.5%", "loses data", "Z", "~1.5 ms", DASH, MARKUP]
    assert eventually(lambda: shown(browser, "#links td") == cells)
    assert shown(browser, "#routes td") == ["Z", "3.0 ms", "Y"]
    assert shown(browser, "#blocked[hidden]")
    choose("#nodes [data-node=Y] td")
    assert eventually(lambda: not shown(browser, "#blocked[hidden]"))
    choose("#nodes [data-node=Z] td")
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

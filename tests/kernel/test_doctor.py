"""`manetd doctor` in a namespace. Its checks of a radio are in `tests/wifi`."""

import json
import signal
import time

import pytest

from manetd.lab.mesh.medium_interface import both_ways
from manetd.lab.mesh.routing_programs import BATTERY_FILE, MANETD, Manetd
from manetd.lab.netns import Mesh

pytestmark = [pytest.mark.kernel, pytest.mark.light]

DOCTOR = (*MANETD, "doctor", "--config=/dev/null", "--interface=radio0", "--json")
FIREWALL = """
    add table inet mine
    add chain inet mine through { type filter hook forward priority 0; policy drop; }
    add chain inet mine in { type filter hook input priority 0; policy accept; }
"""


def findings(station, *command):
    done = station.run(*command)
    found = [f for f in json.loads(done.stdout) if f["verdict"] != "ok"]
    assert all(f["fix"] for f in found)
    return done.returncode, {f["check"]: f["text"] for f in found}


def test_each_fault_is_found_and_comes_with_its_fix():
    with Mesh("A") as mesh:
        a, doctor = mesh["A"], (*DOCTOR, f"--battery=file:{BATTERY_FILE}")
        assert findings(a, *doctor) == (0, {})

        a.namespace.configure("nft", "-f", "-", script=FIREWALL)
        a.run("sh", "-ec", f"""
            ip address flush dev radio0
            echo full > {BATTERY_FILE}
            mkdir -p /run/NetworkManager/devices
            echo managed=true > /run/NetworkManager/devices/$(cat /sys/class/net/radio0/ifindex)
        """)  # fmt: skip
        status, found = findings(a, *doctor)
        assert status == 1
        assert "holds 'full'" in found.pop("battery")
        assert found == {
            "interface": "radio0 has no IPv4 address",
            "NetworkManager": "it manages radio0",
            "firewall": "the chain mine/through drops by default",
        }

        _, found = findings(a, *doctor, "--address=10.0.0.7/24")
        assert "interface" not in found and "firewall" in found

        _, found = findings(a, *doctor, "--address=auto:10.0.0.0/16", "--interface=eth7")
        assert "eth7" in found["interface"] and "networks" not in found

        _, found = findings(a, "setpriv", "--bounding-set=-net_admin", *doctor)
        assert found["privileges"] == "routing needs root"


def test_a_report_has_the_running_daemons_state_and_none_of_its_secrets(tmp_path):
    key, config, report = "5e" * 32, tmp_path / "manetd.toml", tmp_path / "report.txt"
    (tmp_path / "key").write_text(key)
    (tmp_path / "login").write_text("node:PLANTED horse")
    valid = f'''
        key_file = "{tmp_path}/key"
        mqtt = "mqtt://127.0.0.1:1"
        mqtt_credentials = "{tmp_path}/login"
    '''
    config.write_text(valid)
    battery = "--battery=command:echo PLANTED-token"
    with Mesh("AB") as mesh:
        mesh.set_links(both_ways(["AB"]))
        mesh.start(dict.fromkeys("AB", Manetd(flags=(f"--config={config}", battery))))
        a, b = mesh["A"], mesh["B"]
        assert a.run("ping", "-c1", "-w10", b.address).returncode == 0
        assert "PLANTED" in a.wait_for("battery_unreadable").fields["error"]

        since = time.monotonic()
        config.write_text(valid + "password = PLANTED-in-a-typo")
        a.send_signal(signal.SIGHUP)
        assert "PLANTED" in a.wait_for("reload_refused", since=since).fields["error"]
        config.write_text(valid)

        done = a.run(*MANETD, "doctor", f"--config={config}", "-iradio0", f"--report={report}")
        assert done.returncode == 0 and "radio0 has" in done.stdout, done.stderr

    text = report.read_text()
    assert "PLANTED" not in text and key[:8] not in text and "Traceback" not in text
    sections = dict(part.split("\n", 1) for part in text.split("\n## ")[1:])
    for title, expected in {
        "The daemon's status": "keys: 1",
        "The daemon's neighbors": b.address,
        "The daemon's routes": b.address,
        "The daemon's recent events": "line 5: <withheld> is not TOML",
        "ip -statistics address": a.address,
        "ip -4 route show table all": b.address,
        "ip -4 rule": "lookup",
        "nft list ruleset": "table",
    }.items():
        assert expected in sections[title], sections[title]

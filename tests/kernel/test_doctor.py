"""`manetd doctor` in a namespace. Its checks of a radio are in `tests/wifi`."""

import json

import pytest

from manetd.lab.mesh.routing_programs import BATTERY_FILE, MANETD
from manetd.lab.netns import Mesh

pytestmark = pytest.mark.kernel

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

        _, found = findings(a, "setpriv", "--bounding-set=-net_admin", *doctor)
        assert found["privileges"] == "routing needs root"

"""Follows docs/clients.md on a node of the lab, with the very text that the page gives.

The tests on simulated radios use it too, so it does not import pytest.
"""

import re
import shlex
import subprocess
from pathlib import Path

from manetd.lab.mesh.routing_programs import FOLDER, MANETD
from manetd.lab.mesh.station import Station
from tests.kernel.waiting import eventually
from tests.pages import DOCS

BLOCKS = re.findall(r"^```\w+\n(.*?)^```", (DOCS / "clients.md").read_text(), re.S | re.M)
FILES = {
    found[1]: block for block in BLOCKS if (found := re.match(r"(?:#!.*\n)?# (/\S+)\n", block))
}
DNSMASQ = FILES["/etc/dnsmasq.d/mesh-clients.conf"]
(_INSTALL,) = (block for block in BLOCKS if "install.sh" in block)
FLAGS = tuple(shlex.split(_INSTALL[_INSTALL.index("--announce") :]))
"""What the page adds to a node's usual options."""

FAR_NAME, FAR_AWAY = "far.example", "198.51.100.7"
_LEASE = FOLDER / "lease"
_ON_LEASE = f"""#!/bin/sh
    [ "$1" = bound ] || exit 0
    ip address add "$ip/$mask" dev "$interface" && ip route add default via "$router"
    echo "$ip $dns $domain" >{_LEASE}
"""


def setting(text, key):
    return re.search(rf"^{key}=(.*)", text, re.M)[1]


def put(station, name, text):
    path = station.namespace.path(FOLDER / name)
    path.write_text(text)
    path.chmod(0o755)
    return str(FOLDER / name)


def must(station, *command):
    done = station.run(*command)
    assert done.returncode == 0, done
    return done.stdout


def serve(station, command, ready):
    """Start a server, which ends with the station, and wait until it logs `ready`."""
    log = station.namespace.path(FOLDER / f"{Path(command[0]).name}.log")
    with log.open("w") as output:
        child = station.namespace.spawn(command, stdout=output, stderr=subprocess.STDOUT)
    eventually(lambda: ready in log.read_text() or child.poll() is not None, 60)
    assert ready in log.read_text(), log.read_text()
    return child


def run_dnsmasq(station, config):
    """`--no-daemon` keeps it from changing user, which a user namespace would refuse."""
    options = f"--conf-file={put(station, 'dnsmasq.conf', config)} --dhcp-leasefile={FOLDER}/leases"
    script = f"#!/bin/sh\necho $$ >{FOLDER}/dnsmasq.pid\nexec dnsmasq --no-daemon {options}\n"
    serve(station, [put(station, "run-dnsmasq", script)], "started, version")


def internet_behind(gateway):
    """A host that has the page's upstream name server and FAR_AWAY, and no route to the mesh."""
    host, upstream = Station("internet", FAR_AWAY, ""), setting(DNSMASQ, "server")
    outside = f"""
        link add lan up type veth peer name uplink netns {gateway.namespace.pid}
        address add 192.168.1.1/24 dev lan
        address add {FAR_AWAY}/32 dev lo
        address add {upstream}/32 dev lo
    """
    inside = """
        address add 192.168.1.2/24 dev uplink
        link set uplink up
        route add default via 192.168.1.1
    """
    try:
        host.namespace.configure("ip", "-batch", "-", script=outside)
        gateway.namespace.configure("ip", "-batch", "-", script=inside)
        run_dnsmasq(host, f"no-resolv\nno-hosts\nhost-record={FAR_NAME},{FAR_AWAY}\n")
    except BaseException:
        host.close()
        raise
    return host


def offer_dhcp(node, interface):
    """dnsmasq comes first, since at a boot it may start before the interface has its address."""
    run_dnsmasq(node, DNSMASQ)
    unit = FILES["/etc/systemd/system/mesh-clients@.service"].replace("%i", interface)
    for command in re.findall(r"^ExecStart=(.*)", unit, re.M):
        must(node, *command.split())


def wait_for_announcements(mesh):
    """Until every node knows the client network and the default route."""

    def knows_both(entry):
        return entry.event == "networks" and len(entry.fields["own"] + entry.fields["others"]) == 2

    for station in mesh:
        assert station.log.wait(knows_both, 30), f"{station.name} has not heard of both networks"


def publish_names(node):
    """Returns whether the script had dnsmasq reloaded."""
    put(node, "manetd", f'#!/bin/sh\nexec {shlex.join(MANETD)} "$@"\n')
    hang_up = f"kill -HUP $(cat {FOLDER}/dnsmasq.pid) && echo reloaded"
    put(node, "systemctl", f'#!/bin/sh\n[ "$*" = "reload dnsmasq" ] && {hang_up}\n')
    script = put(node, "mesh-names", FILES["/usr/local/bin/mesh-names"])
    return "reloaded" in must(node, "sh", "-c", f"PATH={FOLDER}:$PATH exec {script}")


class Client(Station):
    """It knows only what DHCP tells it."""

    def __init__(self, name):
        super().__init__(name, "", "")
        self.name_server = self.domain = ""

    def take_lease(self, interface):
        options = ("-f", "-q", "-n", "-t", "20", "-T", "1", "-s", put(self, "on-lease", _ON_LEASE))
        must(self, "busybox", "udhcpc", "-i", interface, *options)
        lease = self.namespace.path(_LEASE).read_text()
        self.address, self.name_server, self.domain = lease.split()

    def resolve(self, name):
        answer = self.run("busybox", "nslookup", "-type=a", name, self.name_server).stdout
        return re.findall(r"^Name:.*\nAddress: (\S+)", answer, re.M)

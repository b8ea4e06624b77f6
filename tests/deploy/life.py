"""A node from install to uninstall. This changes the machine, so it runs only in a guest.

The guest itself is the node, whose wlan0 becomes mesh0. It is the only relay between two daemons of
the lab.
"""

import json
import os
import signal
import subprocess
import sys
import time
from dataclasses import asdict
from pathlib import Path

from manetd.lab.hwsim.hwsim_medium import CELL, HwsimMedium, wifi_in
from manetd.lab.mesh.live_mesh import Mesh
from manetd.lab.mesh.medium_interface import both_ways
from manetd.lab.mesh.routing_programs import Manetd
from manetd.lab.testbed.agent_session import AgentSession
from manetd.lab.testbed.inventory import Host
from manetd.lab.traffic.udp_stream import UdpStream
from tests.kernel.waiting import eventually

SERVICE = "manetd@mesh0"
OPTIONS = f"--address 10.77.0.3/16 --cell {CELL.name} --country GB"
INSTALL = f"bash /tmp/manetd-bundle/deploy/install.sh {OPTIONS}"
WITH_THE_KEY = Manetd(flags=("--key-file=/etc/manetd/key",))
MACHINE = r"""
    find /etc/manetd /etc/systemd /etc/NetworkManager /etc/modprobe.d /etc/modules-load.d \
        /opt/manetd /usr/local/bin /var/lib/manetd /var/cache/manetd /run/manetd* 2>/dev/null | sort
    getent passwd manetd; getent group manetd; ip rule; ip -4 route show table all; ip -4 -o address
    nft list ruleset; grep . /proc/sys/net/ipv4/conf/*/*; iw dev | grep Interface
    nmcli -g GENERAL.NM-MANAGED device show wlan0
"""


def sh(script, status=0):
    done = subprocess.run(["bash", "-c", script], capture_output=True, text=True)
    output = done.stdout + done.stderr
    assert done.returncode == status, f"{script}\n{output}"
    return output


def step(text):
    print(f"{time.monotonic():6.1f} s  {text}", flush=True)


def main_pid():
    return int(sh(f"systemctl show --value -p MainPID {SERVICE}"))


def logged(event):
    return sh(f"journalctl -o cat -u {SERVICE}").count(f" {event}")


def nothing_lost(stream, since):
    last = stream.wait_for_delivery(10, packets=20).number
    return stream.damage(since, last).lost == 0


def give_the_guest_a_radio(mesh):
    """It is as a Pi's is at first: blocked, and in NetworkManager's hands."""
    donor = mesh["guest"].namespace
    donor.configure("ip", "link", "set", "radio0", "down")
    donor.configure("ip", "link", "set", "radio0", "name", "wlan0")
    with wifi_in(donor) as wifi:
        wifi.move(wifi.interfaces()[0].wiphy, 1)
    sh("iw dev wlan0 set type managed && systemctl start NetworkManager")
    assert eventually(lambda: "yes" in sh("nmcli -g GENERAL.NM-MANAGED device show wlan0; :"), 60)


def refusals():
    step("a login through the interface, and a bad option, change nothing")
    sh("ip link add wlan9 up type dummy && ip address add 192.0.2.1/24 dev wlan9")
    login = "SSH_CONNECTION='192.0.2.9 5 192.0.2.1 22' bash -c"  # and sudo, which hides it
    hidden = f"env -u SSH_CONNECTION {INSTALL} --interface wlan9; exit $?"
    assert "logged in through wlan9" in sh(f"{login} '{hidden}'", 1)
    sh("ip link delete wlan9")
    assert "scheme: cannot be 'fast'" in sh(f"{INSTALL} --scheme fast", 2)


def life_of_the_unit(mesh, radio):
    step("install")
    install = f"{INSTALL} --interface {radio}"
    sh("echo 1 > $(echo /sys/class/net/wlan0/phy80211/rfkill*/soft)")
    assert "with a new key" in sh(install)
    assert (
        sh(f"systemctl is-active {SERVICE}; systemctl is-enabled {SERVICE}") == "active\nenabled\n"
    )
    assert "country GB" in sh("iw reg get")
    assert sh(f"systemd-analyze verify {SERVICE}.service") == ""
    step(sh(f"systemd-analyze security {SERVICE} | tail -1").strip())
    assert "CapEff:\t0000000000003400" in Path(f"/proc/{main_pid()}/status").read_text()
    sh("manetd doctor")

    step("route")
    mesh.start(dict.fromkeys("AB", WITH_THE_KEY))
    with UdpStream(mesh["A"], mesh["B"], rate=5) as stream:
        since, pid = stream.wait_for_delivery(30).number, main_pid()
        status = json.loads(sh("manetd status --json"))
        assert (status["keys"], status["overhear"]) == (1, "monitor")

        step("a second install changes nothing")
        assert sh(install) == "Nothing changed.\n"

        step("reload, good and bad")
        sh(f"manetd keygen --add /etc/manetd/key && systemctl reload {SERVICE}")
        assert eventually(lambda: logged("reloaded keys=2"))
        sh(f"echo 'colour = 1' >> /etc/manetd/manetd.toml; systemctl reload {SERVICE}", 1)
        os.kill(pid, signal.SIGHUP)
        assert eventually(lambda: logged("reload_refused"))
        sh("sed -i '$d' /etc/manetd/manetd.toml")
        assert nothing_lost(stream, since) and main_pid() == pid

    step("the wall clock jumps")
    for jump in ("+10 years", "-20 years", "+10 years"):
        sh(f"date -s '{jump}'")
        with UdpStream(mesh["A"], mesh["B"], rate=5) as stream:
            assert nothing_lost(stream, 0) and main_pid() == pid

    step("the watchdog restarts a daemon that hangs")
    os.kill(pid, signal.SIGSTOP)
    assert eventually(lambda: logged("ready") == 2, 90)
    assert main_pid() != pid and logged("recovered") and logged("Watchdog timeout")
    with UdpStream(mesh["A"], mesh["B"], rate=5) as stream:
        assert stream.wait_for_delivery(5)


def part_in_a_testbed_run():
    step("a testbed's agent stops the service, runs a daemon of its own, and puts all back")
    pid, files = main_pid(), sh("cksum /etc/manetd/*")
    agent = AgentSession(Host("guest", ssh=("sh", "-c")))
    agent.wait_for_agent()
    assert agent.call("examine", config=None)["can_rejoin"]
    agent.call("take_over", name="X", names={}, key=None, imposed=True, capture=False)
    agent.call("start", program=asdict(Manetd()), positioned=False)
    agent.call("wait_ready")
    assert main_pid() == 0 and agent.call("ask", command="status")["name"] == "X"
    assert agent.close() == []
    assert json.loads(sh("manetd status --json"))["pid"] == main_pid() != pid
    assert sh("cksum /etc/manetd/*") == files and "manetd_lab" not in sh("nft list tables")


def radio_under_another_name(mesh, radio):
    step("the radio comes back as wlan1, as it may at a boot, and udev calls it mesh0")
    ready, phy = logged("ready"), sh("cat /sys/class/net/mesh0/phy80211/name").strip()
    sh(f"systemctl stop {SERVICE} && iw dev mesh0 del")
    sh(f"systemctl start --no-block {SERVICE}")
    assert eventually(lambda: logged("is no interface mesh0"), 60)
    sh(f"iw phy {phy} interface add wlan1 type managed addr {radio}")
    assert eventually(lambda: logged("ready") > ready, 180)
    with UdpStream(mesh["A"], mesh["B"], rate=5) as stream:
        assert stream.wait_for_delivery(30)


def playbook_command(bundle, radio):
    sh("cp /etc/manetd/key /tmp/mesh.key")
    node = {
        "ansible_connection": "local",
        "ansible_python_interpreter": "/usr/bin/python3",
        "manetd_interface": radio,
        "manetd_address": "10.77.0.3/16",
        "manetd_cell": CELL.name,
        "manetd_bundle": bundle,
        "manetd_battery": "command:echo '55 %'",
        "manetd_announce": ["192.0.2.0/24"],
    }
    Path("/tmp/inventory.json").write_text(json.dumps({"mesh": {"hosts": {"ridge-3": node}}}))
    # Under emulation, Ansible's own polling would take most of the processor.
    Path("/tmp/ansible.cfg").write_text(
        "[defaults]\ninternal_poll_interval = 0.5\nmodule_compression = ZIP_STORED\n"
        "[connection]\npipelining = true\n"
    )
    environment = "LC_ALL=C.UTF-8 ANSIBLE_CONFIG=/tmp/ansible.cfg"
    return (
        f"{environment} ansible-playbook -i /tmp/inventory.json deploy/ansible/mesh.yml </dev/null"
    )


def main(bundle):
    assert Path("/run/systemd/system/job.service").exists(), "this is not the test's guest"
    sh("modprobe mac80211_hwsim radios=0 && modprobe dummy numdummies=0")
    sh(f"tar -C /tmp -xf {bundle}")
    with Mesh(["A", "B", "guest"], HwsimMedium) as mesh:
        mesh.set_links(both_ways([("A", "guest"), ("guest", "B")]))
        give_the_guest_a_radio(mesh)
        pristine = sh(MACHINE)
        refusals()
        assert sh(MACHINE) == pristine
        radio = sh("ethtool --show-permaddr wlan0").split()[-1]
        life_of_the_unit(mesh, radio)
        radio_under_another_name(mesh, radio)
        for name in "AB":
            mesh[name].stop()
        part_in_a_testbed_run()

        step("the playbook changes the config, and then nothing")
        play = playbook_command(bundle, radio)
        assert "changed=1 " in sh(play)
        status = json.loads(sh("manetd status --json"))
        assert (status["name"], status["battery"]) == ("ridge-3", 55)
        mesh.start(dict.fromkeys("AB", WITH_THE_KEY))
        with UdpStream(mesh["A"], mesh["B"], rate=5) as stream:
            assert stream.wait_for_delivery(30)
        for name in "AB":
            mesh[name].stop()
        assert "changed=0 " in sh(play)

        step("the playbook uninstalls, and leaves nothing")
        assert "changed=1 " in sh(f"{play} -e manetd_state=absent")
        left = set(sh(MACHINE).splitlines()) ^ set(pristine.splitlines())
        assert not left, left
        step("done")


if __name__ == "__main__":
    try:
        main(sys.argv[1])
    except BaseException:
        os.system(f"journalctl --no-pager -n 25 -o cat -u {SERVICE}")
        raise

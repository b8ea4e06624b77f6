"""A desk of Pis, as near as namespaces come: hosts that all hear each other, each with a real sshd
and sudo on a wired LAN, and with clocks that are minutes apart. It needs root.

Each host has its own /etc, an overlay in memory. It has no systemd, so a script stands in for
`systemctl`, and runs a real daemon as the service. This does not import pytest, for a guest's sake.
"""

import json
import shlex
import subprocess
import sys
from contextlib import ExitStack, closing
from itertools import permutations
from pathlib import Path

from manetd.daemon.config.key_file import write_key
from manetd.lab.mesh.live_mesh import Mesh
from manetd.lab.mesh.medium_interface import INTERFACE
from manetd.lab.mesh.namespace import IMPORT_ROOT, Namespace
from manetd.lab.mesh.privilege import require_programs
from manetd.lab.topology import Channel
from tests.kernel.waiting import eventually

PASSWORD = "it's a $ecret"
LAN = "192.168.77"
CONTROLLER = f"{LAN}.254"
CLOCK_STEP = 200
"""Seconds between the monotonic clocks of one host and the next."""

ODD_FOLDER = Path('/run/it\'s "odd" $(touch made); 100%')
"""Each host has the program and its config here too."""

_SYSTEMCTL = f"""#!/bin/sh
[ "$2" = manetd@{INTERFACE} ] || exit 4
cd /run
runs() {{ ! flock --nonblock service.lock true; }}
case $1 in
    is-active) if runs; then echo active; else echo inactive; exit 3; fi ;;
    stop)
        echo stop >>service.calls
        if runs; then kill "$(cat service.pid)"; flock service.lock true; fi ;;
    start)
        echo start >>service.calls
        runs && exit
        : >service.log  # Or the wait below may find the last run's lines.
        (exec 9>service.lock; flock 9; exec setsid manetd run) </dev/null >service.log 2>&1 &
        echo $! >service.pid
        until grep -qs ' ready' service.log; do
            ! grep -qs ' failed\\|Error' service.log || {{ cat service.log >&2; exit 1; }}
            sleep 0.05
        done ;;
esac
"""
_SSHD_CONFIG = """
HostKey /run/host_key
AuthorizedKeysFile /run/authorized_keys
PidFile none
StrictModes no
UsePAM no
PasswordAuthentication no
KexAlgorithms curve25519-sha256
"""
_SSH_CONFIG = """
StrictHostKeyChecking no
UserKnownHostsFile /dev/null
LogLevel error
IdentityAgent none
IdentitiesOnly yes
Host jump
    HostName 192.168.77.2
    User pi
    IdentityFile {jump_key}
Host *
    IdentityFile none
"""
_SUDOERS = """
Defaults env_reset, use_pty, !lecture, !syslog, timestamp_timeout=0
Defaults secure_path="/usr/local/sbin:/usr/sbin:/usr/bin:/sbin:/bin"
pi ALL=(ALL) ALL
"""
_STATE = r"""
ip -4 route show table all; ip rule; ip -brief link; ip -brief -4 address
ip neighbour show nud permanent; tc qdisc; nft list ruleset
sysctl --all --pattern '^net\.ipv4\.(conf|neigh|ip_)'
cksum /etc/manetd/*; find /run -path '/run/manetd*' ! -type d -o -name 'manetd-*'
"""


def output_of(*command):
    return subprocess.run(command, check=True, capture_output=True, text=True).stdout


class Desk:
    """The hosts are called pi-1, pi-2 and so on. Their mesh addresses run the other way."""

    def __init__(self, folder, count, medium, config=""):
        require_programs("ssh", "sshd", "sudo", "ansible-inventory", "openssl", "flock")
        self.folder = folder
        self.names = [f"pi-{number}" for number in range(1, count + 1)]
        self.key = folder / 'my "own" key\'s 100%'
        for file in (self.key, folder / "host_key"):
            output_of("ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", file)
        write_key(folder / "mesh.key", add=False)
        self.ssh_config = folder / "ssh_config"
        self.ssh_config.write_text(_SSH_CONFIG.format(jump_key=folder / "host_key"))
        self._hash = output_of("openssl", "passwd", "-6", PASSWORD).strip()
        with ExitStack() as stack:
            self.mesh = stack.enter_context(Mesh(reversed(self.names), medium))
            self.controller = stack.enter_context(closing(Namespace("controller")))
            lan = f"link add lan up type bridge\naddress add {CONTROLLER}/24 dev lan"
            self.controller.configure("ip", "-batch", "-", script=lan)
            self.join_all()
            for number, name in enumerate(self.names, 1):
                self._equip(self.mesh[name], number, config)
            for name in self.names:
                assert eventually(lambda name=name: self.sh(name, "ss -Hlt sport = 22"), 120)
            self._clean_up = stack.pop_all()

    def close(self):
        self._clean_up.close()

    def join_all(self):
        self.mesh.set_links(dict.fromkeys(permutations(self.names, 2), Channel()))

    def sh(self, name, script):
        done = self.mesh[name].run(
            "sh", "-ec", f"PATH=/usr/local/sbin:$PATH\n{script}", timeout=120
        )
        assert done.returncode == 0, done.stderr
        return done.stdout

    def service(self, name, verb):
        return self.sh(name, f"systemctl {verb} manetd@{INTERFACE} || [ $? = 3 ]").strip()

    def state(self, name):
        return self.sh(name, _STATE)

    def programs(self, name):
        """The command lines of the host's Python processes."""
        lines = self.sh(name, "ps -eo stat=,args=").splitlines()
        return [line.split(None, 1)[1] for line in lines if sys.executable in line]

    def inventory(self, **changes):
        """Each keyword is a host, with variables to add or None to leave it out."""
        hosts = {
            name: {"ansible_host": f"{LAN}.{number}"} for number, name in enumerate(self.names, 1)
        }
        for name, variables in changes.items():
            hosts[name] = None if variables is None else hosts.get(name, {}) | variables
        shared = {
            "ansible_user": "pi",
            "ansible_become_password": PASSWORD,
            "ansible_ssh_private_key_file": "{{ inventory_dir }}/" + self.key.name,
            "ansible_ssh_common_args": f"-F {self.ssh_config}",
        }
        present = {name: each for name, each in hosts.items() if each is not None}
        path = self.folder / "the shelf's inventory.json"
        path.write_text(json.dumps({"mesh": {"vars": shared, "hosts": present}}))
        return path

    def lab(self, *arguments, inventory=None, **options):
        """Start `manetd lab` on the controller."""
        flags = ["--medium", "testbed", "--inventory", inventory or self.inventory()]
        command = [sys.executable, "-m", "manetd", "lab", *map(str, [*arguments, *flags])]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        return self.controller.spawn(command, cwd=IMPORT_ROOT, **pipes | options)

    def _equip(self, station, number, config):
        namespace = station.namespace
        cable = f"link add port{number} up master lan type veth peer eth0 netns {namespace.pid}"
        self.controller.configure("ip", "-batch", "-", script=cable)
        launcher = shlex.join(["env", f"PYTHONPATH={IMPORT_ROOT}", sys.executable, "-m", "manetd"])
        config = (
            f'interface = "{INTERFACE}"\nkey_file = "/etc/manetd/key"\n'
            f'state_dir = "/run/state"\nbattery = "none"\n{config}'
        )
        files = {
            "etc/passwd": "root:x:0:0::/run:/bin/sh\nsshd:x:100:65534::/run/sshd:/bin/false\n"
            "pi:x:1000:1000::/run:/bin/sh\n",
            "etc/shadow": f"root:*:20000::::::\npi:{self._hash}:20000::::::\n",
            "etc/hosts": f"127.0.0.1 localhost {station.name}\n",
            "etc/sudoers": _SUDOERS,
            "etc/manetd/manetd.toml": config,
            "etc/manetd/key": (self.folder / "mesh.key").read_text(),
            "sbin/systemctl": _SYSTEMCTL,
            "sbin/manetd": f'#!/bin/sh\nexec {launcher} "$@"\n',
            f"{ODD_FOLDER.name}/program": '#!/bin/sh\necho a login banner\nexec manetd "$@"\n',
            f"{ODD_FOLDER.name}/config": config,
            "sshd_config": _SSHD_CONFIG,
            "host_key": (self.folder / "host_key").read_text(),
            "authorized_keys": "".join(key.read_text() for key in self.folder.glob("*.pub")),
        }
        for name, text in files.items():
            file = namespace.path(Path("/run", name))
            file.parent.mkdir(parents=True, exist_ok=True)
            file.write_text(text)
            private = name.endswith(("_key", "/key", "shadow", "sudoers"))
            file.chmod(0o400 if private else 0o755)
        self.sh(
            station.name,
            f"""
            mkdir /run/work /run/sshd
            mount -n -t overlay -o lowerdir=/etc,upperdir=/run/etc,workdir=/run/work overlay /etc
            mount -n --bind /run/sbin /usr/local/sbin
            ip address add {LAN}.{number}/24 dev eth0
            ip link set eth0 up
            ip route add default via {CONTROLLER}
            """,
        )
        clock = ["unshare", "--time", f"--monotonic={number * CLOCK_STEP}", "--fork"]
        sshd = ["/usr/sbin/sshd", "-D", "-f", "/run/sshd_config", "-E", "/run/sshd.log"]
        namespace.spawn([*clock, *sshd], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)

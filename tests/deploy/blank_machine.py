"""Namespaces in which the installer can run in a moment, and change nothing outside.

The interfaces and the files are real. systemd and NetworkManager are stand-ins that keep notes, and
the bundle's manetd does nothing. `life.py` has the real ones, and takes a thousand times as long.
"""

import os
import shutil
import subprocess
import tomllib
from pathlib import Path

from manetd.lab.mesh.namespace import Namespace
from manetd.lab.mesh.privilege import search_path

ROOT = Path(__file__).parents[2]

# The user manetd is there already, with root's numbers, since a user namespace has no others.
_BLANK = """
    set -e
    mkdir -p /run/systemd/system /run/units /run/etc/NetworkManager
    cp -rP /etc/alternatives /etc/ld.so.cache /run/etc
    printf 'root:x:0:0::/run:/bin/sh\nmanetd:x:0:0::/:/bin/false\n' >/run/etc/passwd
    printf 'root:x:0:\nmanetd:x:0:\n' >/run/etc/group
    mount -n --bind /run/etc /etc
    for folder in /opt /usr/local/bin /var/lib /var/cache; do mount -n -t tmpfs tmpfs $folder; done
"""
_STAND_INS = {
    "systemctl": """
        for unit; do :; done
        case $1 in
            enable) touch "/run/units/$unit" ;;
            disable) rm -f "/run/units/$unit" ;;
            is-enabled | is-active) [ "$unit" = NetworkManager ] || [ -e "/run/units/$unit" ] ;;
            start) [ -e "/sys/class/net/${unit#*@}" ] ;;
        esac
    """,
    "nmcli": '[ "$1" != device ] || [ ! -e "/sys/class/net/$3" ] || echo "$3 $5" >>/run/managed',
    "udevadm": '[ "$1" != info ] || cat "/run/udev-$(cat "$3/address")"',
    **dict.fromkeys(["iw", "modprobe", "raspi-config", "userdel"], ""),
}


def make_bundle(folder):
    bundle = folder / "manetd-bundle"
    for name in ("deploy", "systemd"):
        shutil.copytree(ROOT / name, bundle / name)
    (bundle / "lib/manetd").mkdir(parents=True)
    for name in ("__init__.py", "__main__.py"):
        (bundle / "lib/manetd" / name).touch()
    return bundle


class BlankMachine:
    def __init__(self, folder):
        self.bundle = make_bundle(folder)
        self._programs = folder / "bin"
        self._programs.mkdir()
        for name, script in _STAND_INS.items():
            self.stand_in(name, script)
        self._namespace = Namespace("pi")
        self.sh(_BLANK)

    def close(self):
        self._namespace.close()

    def stand_in(self, name, script):
        (self._programs / name).write_text(f"#!/bin/sh\n{script}\n")
        (self._programs / name).chmod(0o755)

    def run(self, *command, status=0, **variables):
        environment = {"PATH": f"{self._programs}{os.pathsep}{search_path()}", "LC_ALL": "C.UTF-8"}
        child = self._namespace.spawn(
            command,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            env=environment | variables,
            cwd="/",
        )
        output = child.communicate()[0]
        assert child.returncode == status, output
        return output

    def sh(self, script):
        return self.run("sh", "-ec", script)

    def install(self, *options, **how):
        script = self.bundle / "deploy/install.sh"
        return self.run("bash", script, "--address", "10.0.0.7/24", "--no-key", *options, **how)

    def uninstall(self, *options):
        return self.run("/opt/manetd/uninstall.sh", *options)

    def plug_in(self, **radios):
        for name, address in radios.items():
            self.sh(f"ip link add {name} address {address} type veth peer name air%d")

    def tell_udev(self, address, driver, port):
        self.file(f"/run/udev-{address}").write_text(f"ID_NET_DRIVER={driver}\nID_PATH={port}\n")

    def radios(self):
        folders = self.file("/sys/class/net").iterdir()
        return {
            folder.name: (folder / "address").read_text().strip()
            for folder in folders
            if folder.name != "lo" and not folder.name.startswith("air")
        }

    def file(self, path):
        return self._namespace.path(Path(path))

    def config(self):
        return tomllib.loads(self.file("/etc/manetd/manetd.toml").read_text())

    def services(self):
        return [unit.name for unit in self.file("/run/units").iterdir()]

    def told_network_manager(self):
        """Whether it was last told to manage each interface, or to leave it alone."""
        return dict(map(str.split, self.file("/run/managed").read_text().splitlines()))

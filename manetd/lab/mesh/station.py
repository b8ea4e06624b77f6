"""One node of a live mesh: a namespace, and the routing program in it."""

import shutil
import signal
import subprocess
from contextlib import closing
from pathlib import Path
from typing import Any

from manetd.daemon.control import control_client
from manetd.lab.mesh.forked_daemon import Forked
from manetd.lab.mesh.libnftables import Nftables
from manetd.lab.mesh.medium_interface import INTERFACE
from manetd.lab.mesh.namespace import IMPORT_ROOT, Namespace
from manetd.lab.mesh.routing_process import Router, publish
from manetd.lab.mesh.routing_programs import (
    BATTERY_FILE,
    MANETD,
    POSITION_FILE,
    STATE_FOLDER,
    Babeld,
    Batmand,
    Manetd,
    Program,
)

_BOOT = f"""
    rule flush
    rule add priority 32766 lookup main
    rule add priority 32767 lookup default
    link set {INTERFACE} up
"""


class Station(Router):
    def __init__(self, name: str, address: str, link_address: str, home: int | None = None) -> None:
        super().__init__(name)
        self.address = address
        self.link_address = link_address
        self.namespace = Namespace(name, home)
        self.namespace.path(STATE_FOLDER).mkdir(parents=True)
        self.set_battery(100)

    def run(self, *command: str, timeout: float = 60) -> subprocess.CompletedProcess[str]:
        """Run a command in this node, to its end."""
        child = self.namespace.spawn(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE)
        output, errors = child.communicate(timeout=timeout)
        return subprocess.CompletedProcess(command, child.returncode, output, errors)

    def ask(self, command: str) -> Any:
        """What `manetd COMMAND --json` would print here. Raises `ControlError`."""
        for socket in self.namespace.path(control_client.RUN_FOLDER).glob("*.sock"):
            return control_client.ask(socket, command)
        raise control_client.ControlError(f"no daemon runs in {self.name}")

    def set_battery(self, percent: float) -> None:
        publish(self.namespace.path(BATTERY_FILE), f"{percent:.3f}\n")

    def set_position(self, x: float, y: float) -> None:
        publish(self.namespace.path(POSITION_FILE), f"{x:.2f} {y:.2f}\n")

    def lose_state(self) -> None:
        shutil.rmtree(self.namespace.path(STATE_FOLDER))
        self.namespace.path(STATE_FOLDER).mkdir()

    def start(self, program: Program) -> None:
        """Start routing. `wait_ready` waits for the result."""
        command = program.prepare(self.namespace)
        if command is None:
            return
        if isinstance(program, Manetd) and not program.cold:
            self.follow(lambda: Forked(self.name, self.namespace.pid, command[len(MANETD) :]))
        else:
            pipes = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE}
            self.follow(lambda: self.namespace.spawn(command, cwd=IMPORT_ROOT, **pipes))

    def wait_started(self, program: Program) -> None:
        """Raise `MediumError` if the program that was just started ends or hangs instead."""
        if program.logs_ready:
            self.wait_ready()
        elif isinstance(program, Babeld | Batmand):
            self.wait_until(lambda: self._listens(program.port), f"open UDP port {program.port}")

    def check(self) -> None:
        self.namespace.check()
        super().check()

    def power_off(self) -> None:
        """Kill the program and take the radio down. `Mesh.power_off` first cuts its links."""
        self.stop(signal.SIGKILL)
        self.namespace.configure("ip", "link", "set", INTERFACE, "down")
        with closing(Nftables(self.namespace)) as nftables:
            nftables.commit(["flush ruleset"])

    def power_on(self) -> None:
        """Come back as from a reboot, with no routing program yet. Routes went with the link."""
        shutil.rmtree(self.namespace.path(control_client.RUN_FOLDER), ignore_errors=True)
        self.namespace.sysctl({"ipv4/ip_forward": 0, f"ipv4/conf/{INTERFACE}/forwarding": 0})
        self.namespace.configure("ip", "-batch", "-", script=_BOOT)

    def close(self) -> None:
        with closing(self.namespace):
            self.stop(signal.SIGKILL)

    def _listens(self, port: int) -> bool:
        tables = Path(f"/proc/{self.namespace.pid}/net").glob("udp*")
        rows = (row.split() for table in tables for row in table.read_text().splitlines())
        return any(row[1].endswith(f":{port:04X}") for row in rows)

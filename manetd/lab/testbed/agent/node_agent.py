"""The requests that a controller can make of a node, in the order in which a run makes them."""

import base64
import shutil
import signal
import time
from contextlib import suppress
from dataclasses import asdict, replace
from ipaddress import IPv4Interface
from pathlib import Path
from typing import Any

from manetd.daemon.config.config_file import DEFAULT_FILE, load_config
from manetd.daemon.control import control_client
from manetd.lab.media import MediumError
from manetd.lab.mesh.forked_daemon import Forked
from manetd.lab.mesh.routing_process import Router, publish
from manetd.lab.mesh.routing_programs import (
    BATTERY_FILE,
    CONFIG_FILE,
    POSITION_FILE,
    STATE_FOLDER,
    Manetd,
)
from manetd.lab.scenario import Stream
from manetd.lab.testbed.agent import takeover
from manetd.lab.testbed.agent.flow_ends import FlowEnds
from manetd.lab.testbed.agent.link_filter import LinkFilter
from manetd.lab.testbed.agent.node_checks import examine
from manetd.lab.testbed.agent.node_recorders import FrameRecorder, RouteRecorder
from manetd.lab.testbed.agent.roll_call import RollCall
from manetd.lab.testbed.agent.takeover import FOLDER
from manetd.lab.topology import Channel
from manetd.linux.link_state import set_up

RADIO_KEYS = ("cell", "channel", "bssid", "ht", "broadcast_rate", "address")
"""What the run's daemon takes from the node's own config. The scenario decides the rest."""
PAGE_ITEMS, PAGE_BYTES = 2000, 1 << 20

_STATE = FOLDER / STATE_FOLDER.name


class NodeAgent:
    QUICK = ("clock", "hear", "power_off", "power_on", "set_battery", "set_position", "lose_state")
    """These are carried out at once, and so in order."""
    SLOW = (
        *("examine", "listen", "call", "heard", "stand_by", "take_over", "start", "wait_ready"),
        *("receive", "send", "stop", "ask", "finish", "page", "frames"),
    )

    def __init__(self, connection: str) -> None:
        self._connection = connection

    def clock(self) -> tuple[float, float]:
        return time.monotonic(), time.time()

    # Before anything changes.

    def examine(self, config: str | None) -> dict[str, object]:
        path = Path(config or DEFAULT_FILE)
        if not path.exists():
            raise MediumError(f"it has no config {path}; run the playbook first")
        self._config = load_config(path, {})
        if self._config.interface is None:
            raise MediumError(f"its config {path} names no interface")
        self._interface = self._config.interface
        self._facts = examine(self._config, self._interface, self._connection)
        return asdict(self._facts)

    def listen(self) -> None:
        self._roll_call = RollCall(self._interface)

    def call(self) -> None:
        self._roll_call.call()

    def heard(self) -> list[str]:
        return self._roll_call.close()

    # Setting the stage.

    def stand_by(self) -> None:
        """For a node that has no part in the scenario, and must not route meanwhile."""
        takeover.take_over(self._interface)

    def take_over(
        self, name: str, names: dict[str, str], key: str | None, imposed: bool, capture: bool
    ) -> None:
        """`names` are those of all the scenario's nodes, by address."""
        self._router, self._imposed = Router(name), imposed
        # A Pi takes seconds to load the daemon, and one that starts late must start on time.
        loading = Forked(name, None, ["--version"])
        loading.wait()
        loading.stderr.close()
        takeover.take_over(self._interface)
        self.lose_state()
        self.set_battery(100)
        self._keys = {key: getattr(self._config, key) for key in RADIO_KEYS}
        self._keys["imposed_links"] = imposed
        if key:
            self._keys["key_file"] = str(FOLDER / "key")
            (FOLDER / "key").touch(0o600)
            (FOLDER / "key").write_text(key)
        address = str(IPv4Interface(self._facts.address).ip)
        self._filter = LinkFilter(self._interface, self._facts.link_address, {*names} - {address})
        self._flows = FlowEnds(address)
        self._routes = RouteRecorder(names)
        self._frames = FrameRecorder(self._interface, everything=capture)

    def receive(self, place: int, stream: dict[str, Any]) -> int:
        return self._flows.receive(place, Stream(**stream))

    def send(self, place: int, stream: dict[str, Any], to: str, port: int, zero: float) -> None:
        self._flows.send(place, Stream(**stream), (to, port), zero)

    # The scenario's events.

    def hear(self, transmitters: dict[str, list[float]]) -> None:
        """By link address, each with its loss and its unicast loss."""
        self._filter.hear({each: Channel(*losses) for each, losses in transmitters.items()})

    def start(self, program: dict[str, Any], positioned: bool) -> None:
        daemon = Manetd(**program)
        if positioned:
            flags = (f"--position=file:{FOLDER / POSITION_FILE.name}", *daemon.flags)
            daemon = replace(daemon, flags=flags)
        keys = {key: value for key, value in self._keys.items() if value is not None}
        (FOLDER / CONFIG_FILE.name).write_text(daemon.config(keys), encoding="utf-8")
        name = self._router.name
        self._router.follow(
            lambda: Forked(name, None, daemon.arguments(name, self._interface, FOLDER))
        )

    def wait_ready(self) -> None:
        self._router.wait_ready()

    def stop(self) -> None:
        self._router.stop()

    def power_off(self) -> float:
        """Gives the moment at which the node fell silent."""
        self._filter.set_power(on=False)
        silent = time.monotonic()
        self._router.stop(signal.SIGKILL)
        if not self._imposed:  # A radio that is up acknowledges frames, and its neighbours know.
            set_up(self._interface, False)
        return silent

    def power_on(self) -> None:
        set_up(self._interface, True)
        self._filter.set_power(on=True)

    def set_battery(self, percent: float) -> None:
        publish(FOLDER / BATTERY_FILE.name, f"{percent:.3f}\n")

    def set_position(self, x: float, y: float) -> None:
        publish(FOLDER / POSITION_FILE.name, f"{x:.2f} {y:.2f}\n")

    def lose_state(self) -> None:
        shutil.rmtree(_STATE, ignore_errors=True)
        _STATE.mkdir()

    def ask(self, command: str) -> object:
        """None if no daemon answers."""
        with suppress(control_client.ControlError):
            return control_client.ask(control_client.default_socket(self._interface), command)
        return None

    # After the run.

    def finish(self) -> dict[str, int]:
        """Stop recording. Gives the name and length of each list that `page` has."""
        self._lists = self._flows.close()
        self._routes.close()
        self._frames.close()
        self._lists["routes"] = self._routes.changes
        self._lists["log"] = [(each.time, each.event, each.fields) for each in self._router.log]
        self._lists["problems"] = self._problems()
        return {name: len(items) for name, items in self._lists.items()}

    def page(self, name: str, start: int) -> list[Any]:
        return self._lists[name][start : start + PAGE_ITEMS]

    def frames(self) -> str:
        """The next part of the capture, which is empty at its end."""
        return base64.b64encode(self._frames.spool.read(PAGE_BYTES)).decode()

    def _problems(self) -> list[str]:
        name, problems = self._router.name, self._router.crashes()
        if self._router.pid and not problems:  # One that started late has not been waited for.
            try:
                self._router.wait_ready()
            except MediumError as failure:
                problems.append(str(failure))
        if self._frames.missed:
            problems.append(f"the capture of {name} missed {self._frames.missed} frames")
        if self._routes.overrun:
            problems.append(f"the routes of {name} changed faster than the lab could follow")
        return problems

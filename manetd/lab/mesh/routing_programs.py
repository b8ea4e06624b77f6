"""The routing programs that a node can run: manetd, its peers, or fixed routes."""

import json
import sys
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import ClassVar, Protocol

from manetd.lab.mesh.medium_interface import BABEL_PORT, BATMAN_PORT, INTERFACE
from manetd.lab.mesh.namespace import Namespace
from manetd.lab.mesh.privilege import require_programs, require_tun

FOLDER = Path("/run/lab")
"""Each node has its own. It outlasts a power-off, as an SD card would."""
CONFIG_FILE = FOLDER / "manetd.toml"
BATTERY_FILE = FOLDER / "battery"
POSITION_FILE = FOLDER / "position"
STATE_FOLDER = FOLDER / "state"
MANETD = (sys.executable, "-m", "manetd")


class Program(Protocol):
    @property
    def logs_ready(self) -> bool:
        """It logs JSON, and `ready` once it routes. Other programs are judged by their routes."""

    def prepare(self, namespace: Namespace) -> list[str] | None:
        """Set a node up, and give the command that stays running in it, if there is one."""


@dataclass(frozen=True)
class Manetd:
    scheme: str = "auto"
    overhear: str = "auto"
    protocol: Mapping[str, object] = field(default_factory=dict)
    battery: str | None = None
    """A `--battery` source. By default, the file that `Station.set_battery` writes."""
    flags: tuple[str, ...] = ()
    """Further options. They come last, so they win."""
    cold: bool = False
    """Load it as a user would, in place of a fork from the `fork_server`."""
    interfaces: Mapping[str, str] = field(default_factory=dict)
    """The kind of each further interface: cable or radio."""
    named: bool = True
    """It is given its node's name. Otherwise it takes its default."""

    logs_ready: ClassVar[bool] = True

    def prepare(self, namespace: Namespace) -> list[str]:
        require_tun()
        namespace.path(CONFIG_FILE).write_text(self.config())
        return [*MANETD, *self.arguments(namespace.name, INTERFACE, FOLDER)]

    def config(self, keys: Mapping[str, object] | None = None) -> str:
        """The text of its config file, with these further keys at the top."""

        def lines(table: Mapping[str, object]) -> list[str]:
            # JSON and TOML agree on how to write numbers, booleans, strings and lists.
            as_json = partial(json.dumps, ensure_ascii=False)
            return [f"{as_json(key)} = {as_json(value)}" for key, value in table.items()]

        further = (f'interfaces.{name}.kind = "{kind}"' for name, kind in self.interfaces.items())
        return "\n".join([*lines(keys or {}), *further, "[protocol]", *lines(self.protocol), ""])

    def arguments(self, name: str, interface: str, folder: Path) -> list[str]:
        """Those of `manetd`, for a node whose files are in this folder."""
        flags = {
            "config": folder / CONFIG_FILE.name,
            "interface": interface,
            "name": name,
            "scheme": self.scheme,
            "overhear": self.overhear,
            "battery": self.battery or f"file:{folder / BATTERY_FILE.name}",
            "state-dir": folder / STATE_FOLDER.name,
            "log-format": "json",
            "log-level": "debug",
        }
        if not self.named:
            del flags["name"]
        options = (f"--{key}={value}" for key, value in flags.items())
        return ["run", *options, *self.flags]


@dataclass(frozen=True)
class Babeld:
    hello_interval: float = 4.0

    port: ClassVar[int] = BABEL_PORT
    logs_ready: ClassVar[bool] = False

    def prepare(self, namespace: Namespace) -> list[str]:
        require_programs("babeld")
        _become_router(namespace)
        config = FOLDER / "babeld.conf"
        namespace.path(config).write_text(
            f"interface {INTERFACE} type wireless hello-interval {self.hello_interval:g}\n"
        )
        return ["babeld", "-c", str(config), "-S", str(STATE_FOLDER / "babel"), "-I", ""]


@dataclass(frozen=True)
class Batmand:
    originator_interval: float = 1.0

    port: ClassVar[int] = BATMAN_PORT
    logs_ready: ClassVar[bool] = False

    def prepare(self, namespace: Namespace) -> list[str]:
        require_programs("batmand")
        _become_router(namespace)
        milliseconds = str(round(self.originator_interval * 1000))
        # Only a debug level keeps batmand in the foreground. This is the quietest.
        return ["batmand", "-d", "2", "-o", milliseconds, INTERFACE]


@dataclass(frozen=True)
class BatmanAdv:
    """The kernel's own mesh, below IP. The node's address moves to its interface, `bat0`."""

    logs_ready: ClassVar[bool] = False

    def prepare(self, namespace: Namespace) -> None:
        (radio,) = json.loads(
            namespace.configure("ip", "-4", "-json", "address", "show", INTERFACE)
        )
        address = "{local}/{prefixlen}".format(**radio["addr_info"][0])
        script = f"""
            link add name bat0 type batadv
            link set {INTERFACE} master bat0
            address flush dev {INTERFACE}
            address add {address} dev bat0
            link set bat0 up
        """
        namespace.configure("ip", "-batch", "-", script=script)


@dataclass(frozen=True)
class StaticRoutes:
    next_hops: Mapping[str, str]
    """By destination. Both are addresses."""
    table: int | None = None
    """A routing table of their own, as manetd has, in place of the main one."""

    logs_ready: ClassVar[bool] = False

    def prepare(self, namespace: Namespace) -> None:
        _become_router(namespace)
        table = self.table or "main"
        script = f"rule add lookup {table}\n" if self.table else ""
        script += "".join(
            f"route replace {destination} via {next_hop} dev {INTERFACE} onlink table {table}\n"
            for destination, next_hop in self.next_hops.items()
        )
        namespace.configure("ip", "-batch", "-", script=script)


PEERS: dict[str, Program] = {
    "babeld": Babeld(),
    "babeld-1s": Babeld(1),
    "babeld-100ms": Babeld(0.1),
    "batmand": Batmand(),
}


def _become_router(namespace: Namespace) -> None:
    """What manetd does for itself, done for the others so that none is at a disadvantage."""
    settings = {"ipv4/ip_forward": 1}
    for scope in ("all", INTERFACE):
        for key in ("send_redirects", "accept_redirects", "rp_filter"):
            settings[f"ipv4/conf/{scope}/{key}"] = 0
    namespace.sysctl(settings)

"""A daemon on each station of a Mininet-WiFi network that someone else has built.

    net.build()
    with Manet(net) as manet:
        manet["sta2"].set_battery(8)
        CLI(net)
    net.stop()

Stations share a file system, so each daemon gets a folder for its state, battery and position.
"""

import math
import signal
import threading
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from functools import partial
from itertools import combinations
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, Self

from manetd.daemon.control import control_client
from manetd.lab.hwsim.group_masks import Masks
from manetd.lab.hwsim.hwsim_medium import wait_until_joined
from manetd.lab.media import MediumError
from manetd.lab.mesh.forked_daemon import Forked
from manetd.lab.mesh.routing_process import Router, publish
from manetd.lab.mininet_wifi.mininet_medium import wiphy_of
from manetd.protocol.base.schemes import settings_for

FOLLOW_INTERVAL = 0.1
"""Seconds between looks at the stations' positions."""
_NOWHERE = (1e5, 1e5, 0.0)


class Daemon(Router):
    """One station's daemon. It is also `station.manetd`, for use at Mininet's prompt."""

    def __init__(self, station: Any, folder: Path, flags: Sequence[str]) -> None:
        super().__init__(station.name)
        self.station = station
        self.interface: str = station.params["wlan"][0]
        self.folder = folder
        self._flags = flags
        self._place: tuple[float, ...] | None = None
        folder.mkdir()
        self.set_battery(100)

    def start(self) -> None:
        """`wait_ready` waits for the result."""
        flags = {
            "config": "/dev/null",
            "interface": self.interface,
            "name": self.name,
            "state-dir": self.folder,
            "battery": f"file:{self.folder / 'battery'}",
            "position": f"file:{self.folder / 'position'}" if self.tell_position() else "none",
            "log-format": "json",
        }
        arguments = ["run", *(f"--{key}={value}" for key, value in flags.items()), *self._flags]
        self.follow(lambda: Forked(self.name, self.station.pid, arguments))

    def ask(self, command: str) -> Any:
        """What `manetd COMMAND --json` would print on this station."""
        return control_client.ask(
            control_client.default_socket(self.interface, self.station.pid), command
        )

    def set_battery(self, percent: float) -> None:
        publish(self.folder / "battery", f"{percent:g}\n")

    def power_off(self) -> None:
        """Take the radio down and kill the daemon, so that it tells no neighbour."""
        if hasattr(self.station, "lastpos"):  # or wmediumd would go on acknowledging for it
            self.station.set_pos_wmediumd(_NOWHERE)
        self.station.pexec(["ip", "link", "set", self.interface, "down"])
        self.stop(signal.SIGKILL)

    def tell_position(self) -> tuple[float, ...] | None:
        if hasattr(self.station, "position"):
            place = tuple(map(float, self.station.position))
            if place != self._place:
                self._place = place
                publish(self.folder / "position", f"{place[0]:.2f} {place[1]:.2f}\n")
        return self._place


class Manet:
    """Entering starts the daemons and waits until all route. Leaving stops them cleanly.

    Unless the network uses wmediumd, every radio would hear every other, however far. So where all
    stations have positions, two hear each other only within the shorter of their ranges.
    """

    def __init__(
        self,
        net: Any,
        scheme: str = "auto",
        *,
        stations: Sequence[Any] | None = None,
        battery: str | None = None,
        flags: Sequence[str] = (),
    ) -> None:
        """`battery` is a `--battery` source, in place of the level that `set_battery` sets."""
        self._stations = list(net.stations if stations is None else stations)
        self._flags = [f"--scheme={scheme}", *([f"--battery={battery}"] if battery else [])]
        wmediumd = getattr(net.link, "__name__", "") == "wmediumd"
        # wmediumd gives a unicast to its addressee alone. A scheme that waits to overhear a flow
        # must be told so, while `auto` never waits, and has a use for the TX status.
        if wmediumd and not settings_for(scheme).volunteer:
            self._flags.append("--overhear=off")
        self._flags += flags
        placed = all(hasattr(station, "position") for station in self._stations)
        self._masks = Masks() if placed and not wmediumd else None
        self._daemons: dict[str, Daemon] = {}
        self._over = threading.Event()
        self._failure: Exception | None = None

    def __getitem__(self, name: str) -> Daemon:
        return self._daemons[name]

    def __iter__(self) -> Iterator[Daemon]:
        return iter(self._daemons.values())

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            folder = Path(stack.enter_context(TemporaryDirectory(prefix="manetd-mininet-")))
            for number, station in enumerate(self._stations):
                daemon = Daemon(station, folder / str(number), self._flags)
                self._daemons[station.name] = station.manetd = daemon
                stack.push(partial(_stop, daemon))
                if self._masks:
                    with _starting(daemon):
                        self._masks.add(station.name, wiphy_of(station, daemon.interface))
            self._follow_stations()
            follower = threading.Thread(target=self._keep_following, daemon=True)
            follower.start()
            stack.callback(follower.join)
            stack.callback(self._over.set)
            for daemon in self:
                with _starting(daemon):
                    wait_until_joined(daemon.station.pid, daemon.interface)
                daemon.start()
            for daemon in self:
                daemon.wait_ready()
            self._clean_up = stack.pop_all()
        return self

    def __exit__(self, *exception: object) -> None:
        with self._clean_up:
            for daemon in self:
                daemon.check()
            if self._failure:
                raise MediumError(f"range stopped following the stations: {self._failure}")

    def _keep_following(self) -> None:
        try:
            while not self._over.wait(FOLLOW_INTERVAL):
                self._follow_stations()
        except (OSError, MediumError) as error:
            self._failure = error

    def _follow_stations(self) -> None:
        places = {daemon: place for daemon in self if (place := daemon.tell_position())}
        if self._masks:
            self._masks.set_links(
                (a.name, b.name)
                for a, b in combinations(places, 2)
                if math.dist(places[a][:2], places[b][:2]) <= min(_range(a), _range(b))
            )


@contextmanager
def _starting(daemon: Daemon) -> Iterator[None]:
    """Names the station whose radio is missing, down or in no IBSS."""
    try:
        yield
    except (OSError, MediumError) as error:
        raise MediumError(f"cannot use {daemon.interface} of {daemon.name}: {error}") from None


def _stop(daemon: Daemon, failure: type[BaseException] | None, *_: object) -> None:
    """A daemon that will not stop is killed. That must not hide an earlier failure."""
    with suppress(MediumError) if failure else nullcontext():
        daemon.stop()


def _range(daemon: Daemon) -> float:
    return float(daemon.station.wintfs[0].range)

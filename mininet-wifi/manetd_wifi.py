"""manetd in Mininet-WiFi. Copy this file next to your script, and import it.

Then either ask for manetd on each ad hoc link, as for any other routing protocol:

    net.addLink(sta1, cls=adhoc, intf="sta1-wlan0", proto="manetd")

or start it on all stations of a network that is built:

    with manetd_wifi.Manet(net) as manet:
        manet["sta2"].set_battery(8)
        CLI(net)

Mininet-WiFi's own VM has Python 3.8, so this is one file that needs only the standard library of
that version. The daemon is the `manetd` command, which has a Python of its own.

The parts, in order: a `Daemon` and its log; the air, in which range follows the stations; the
plot; the `_Overseer`, which keeps all those in step with the script; `Manet`; and `proto=`.
"""

from __future__ import annotations

import atexit
import json
import math
import os
import re
import select
import shlex
import shutil
import signal
import socket
import struct
import sys
import threading
import time
from collections import Counter, deque
from contextlib import ExitStack, suppress
from functools import partial, wraps
from importlib import import_module
from itertools import combinations, islice
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, Callable, Iterable, Iterator, Mapping, NamedTuple, Sequence

__all__ = ["ControlError", "Daemon", "Manet", "MediumError"]

FOLLOW_INTERVAL = 0.1
"""Seconds between looks at the stations' positions."""
POLL_INTERVAL = 0.5
"""Seconds between questions to the daemons about their charge and routes."""
READY_TIMEOUT = 120.0
STOP_TIMEOUT = 15.0
ASK_TIMEOUT = 5.0
MAX_LOG = 100_000
"""The latest entries that are kept of each daemon's log."""
MAX_GROUPS = 64
"""The bits in a group mask of mac80211_hwsim."""
DEBUG_FOLDER = Path("/sys/kernel/debug/ieee80211")
WMEDIUMD_SOCKET = "/var/run/wmediumd.sock"

OUTPUT = "output"
"""The event for a line that is not JSON. Its field is `text`."""
CRASHED = "crashed"
"""The event for a daemon that ended without being asked to."""

_AD_HOC_LINKS = {"adhoc", "ITSLink"}
_IBSS, _ADDRESS = "an IBSS", "an IPv4 address"
"""What a daemon's start may be waiting for."""
_LINES_QUOTED = 15


class MediumError(RuntimeError):
    """The daemons cannot run as the script asks. The message is for the user."""


class ControlError(Exception):
    """A daemon did not answer a question."""


def find_command() -> list[str]:
    """The `manetd` command. sudo resets PATH, so the usual places of an install are tried too."""
    folders = [
        os.environ.get("PATH", os.defpath),
        os.path.dirname(sys.executable),
        os.path.expanduser(f"~{os.environ.get('SUDO_USER', '')}/.local/bin"),
        "/usr/local/bin",
    ]
    name, *arguments = shlex.split(os.environ.get("MANETD", "")) or ["manetd"]
    if found := shutil.which(name, path=os.pathsep.join(folders)):
        return [found, *arguments]
    raise MediumError(
        f"cannot find the command {name}. Install manetd as mininet-wifi/README.md in its source "
        "says, or give the command's path in the environment variable MANETD"
    )


def _say(message: str) -> None:
    print(f"*** manetd: {message}", file=sys.stderr, flush=True)


def _option(flags: Sequence[str], name: str) -> str | None:
    """The value that `manetd run` takes for an option, which is the last one given."""
    values = re.findall(rf"\0--{name}[=\0]([^\0]*)", "\0".join(["", *flags]))
    return values[-1] if values else None


def _place(station: Any) -> tuple[float, ...] | None:
    """Mininet-WiFi keeps a position as two or three numbers, or as the text of those."""
    position = getattr(station, "position", None)
    return None if position is None else (*map(float, position), 0.0)[:3]


def _is_deleted(station: Any) -> bool:
    return getattr(station, "shell", True) is None


# The daemons


class Entry(NamedTuple):
    """A line of a daemon's log."""

    time: float
    """When it was read, on the monotonic clock."""
    event: str
    fields: Mapping[str, Any]


class Log:
    """The latest entries, oldest first."""

    def __init__(self) -> None:
        self._entries: deque[Entry] = deque(maxlen=MAX_LOG)
        self._total = 0
        self._grew = threading.Condition()

    def __iter__(self) -> Iterator[Entry]:
        return iter(self._entries.copy())

    def __len__(self) -> int:
        return len(self._entries)

    def append(self, entry: Entry) -> None:
        with self._grew:
            self._entries.append(entry)
            self._total += 1
            self._grew.notify_all()

    def wait(self, matches: Callable[[Entry], bool], timeout: float) -> Entry | None:
        """The first entry that matches, be it there already or yet to come."""
        deadline, seen = time.monotonic() + timeout, 0
        with self._grew:
            while True:
                fresh = list(islice(reversed(self._entries), self._total - seen))
                found, seen = next(filter(matches, reversed(fresh)), None), self._total
                if found or not self._grew.wait(deadline - time.monotonic()):
                    return found

    def quoted(self, headline: str) -> str:
        """The last entries, below a headline."""
        lines = [
            entry.fields["text"] if entry.event == OUTPUT else f"{entry.event} {entry.fields}"
            for entry in list(self)[-_LINES_QUOTED:]
        ]
        return "\n  ".join([headline, *lines])

    def read(self, process: Any) -> None:
        """Take in a process's standard error until it ends. Its children may keep the pipe open."""
        poller, rest = select.poll(), b""
        poller.register(process.stderr, select.POLLIN)
        with process.stderr as pipe:
            while True:
                ended = process.poll() is not None
                if poller.poll(0 if ended else 500):
                    if not (chunk := os.read(pipe.fileno(), 65536)):
                        break
                    *lines, rest = (rest + chunk).split(b"\n")
                    for line in lines:
                        self._add_line(line)
                elif ended:
                    break
        if rest:
            self._add_line(rest)

    def _add_line(self, line: bytes) -> None:
        try:
            fields = json.loads(line)
            event = fields.pop("event")
        except (ValueError, KeyError, AttributeError, TypeError):
            event, fields = OUTPUT, {"text": line.decode(errors="replace").rstrip()}
        self.append(Entry(time.monotonic(), event, fields))


class Daemon:
    """The daemon on one radio. It is also `station.manetd`, for use at Mininet's prompt.

    Stations share a file system, so each daemon has a `folder` for its state, battery and position.
    """

    def __init__(
        self, station: Any, folder: Path, flags: Sequence[str], interface: str | None = None
    ) -> None:
        self.name: str = station.name
        self.station = station
        self.interface: str = interface or station.params["wlan"][0]
        self.folder = folder
        self.log = Log()
        self.started = 0.0
        self.powered = True
        self.waiting_for = "its first start"
        """What keeps it from being started. It is empty if the daemon runs, or is not meant to."""
        self.status: dict[str, Any] = {}
        """Its last answer to `ask("status")`, which is renewed every `POLL_INTERVAL`."""
        self.on_power_change: Callable[[], None] = lambda: None
        self._flags = flags
        self._told_place: tuple[float, ...] | None = None
        self._addresses: list[str] = []
        self._process: Any = None
        self._reader = threading.Thread()
        self._failure = ""
        self._lock = threading.RLock()
        folder.mkdir()
        self._publish("battery", "100")

    @property
    def pid(self) -> int | None:
        return self._process.pid if self._process else None

    def start(self) -> None:
        """`wait_ready` waits for the result."""
        with self._lock:
            if self._process and not self._failure:
                return
            defaults = {
                "config": "/dev/null",
                "interface": self.interface,
                "name": self.name,
                "state-dir": self.folder,
                "battery": f"file:{self.folder / 'battery'}",
                "position": f"file:{self.folder / 'position'}" if self.tell_position() else "none",
            }
            flags = [*(f"--{key}={value}" for key, value in defaults.items()), *self._flags]
            level = "debug" if _option(flags, "log-level") == "debug" else "info"
            flags += ["--log-format=json", f"--log-level={level}"]  # or no `ready` could be read
            self._addresses = self._read_addresses()
            self.follow(partial(self._launch, ["run", *flags]))

    def start_if_possible(self) -> None:
        """Start once the radio has joined its IBSS and has an address. A scan takes seconds."""
        with self._lock:
            if not self.waiting_for:
                return
            if not (_option(self._flags, "cell") or self._has_carrier()):
                self.waiting_for = _IBSS
            elif not (_option(self._flags, "address") or self._read_addresses()):
                self.waiting_for = _ADDRESS
            else:
                self.start()

    def follow(self, launch: Callable[[], Any]) -> None:
        """Launch the process, and read its standard error from now on."""
        self.started, self._failure, self.status = time.monotonic(), "", {}
        try:
            self._process, self.waiting_for = launch(), ""
        except OSError as error:
            raise MediumError(f"cannot start the daemon in {self.name}: {error}") from None
        self._reader = threading.Thread(target=self._attend, args=[self._process], daemon=True)
        self._reader.start()

    def send_signal(self, number: signal.Signals) -> None:
        if self._process:
            self._process.send_signal(number)

    def stop(self, how: signal.Signals = signal.SIGTERM) -> int | None:
        """End the daemon, if it runs, and give its exit status."""
        with self._lock:
            process, reader = self._process, self._reader
            self._process, self.waiting_for, self._failure, self.status = None, "", "", {}
        if process is None:
            return None
        process.send_signal(how)
        reader.join(STOP_TIMEOUT)
        if reader.is_alive():
            process.send_signal(signal.SIGKILL)
            reader.join(STOP_TIMEOUT)
            raise MediumError(f"the daemon in {self.name} ignored {how.name}")
        return int(process.wait())

    def abort(self, reason: str) -> None:
        """Stop, and have `check` and each wait raise the reason."""
        with suppress(MediumError):
            self.stop()
        self._fail(reason, None)

    def power_off(self) -> None:
        """Take the radio down and kill the daemon, so that it tells no neighbour."""
        self.powered = False
        self.on_power_change()
        self.station.pexec(["ip", "link", "set", self.interface, "down"])
        self.stop(signal.SIGKILL)

    def power_on(self) -> None:
        """Join the IBSS again and start the daemon. `wait_ready` waits for the result."""
        if self.powered:
            return
        self.station.pexec(["ip", "link", "set", self.interface, "up"])
        link = _link(self.station, self.interface)
        for join in ("configureAdhoc", "configure_ocb"):
            getattr(link, join, lambda: None)()
        self.started, self.waiting_for, self.powered = time.monotonic(), _IBSS, True
        self.on_power_change()

    def set_battery(self, percent: float) -> None:
        if source := _option(self._flags, "battery"):
            _say(f"set_battery has no effect on {self.name}, whose battery is {source}")
        self._publish("battery", f"{percent:g}")

    def tell_position(self) -> tuple[float, ...] | None:
        with self._lock:
            place = _place(self.station)
            if place and place != self._told_place:
                self._publish("position", f"{place[0]:.2f} {place[1]:.2f}")
                self._told_place = place
            return self._told_place

    def ask(self, command: str) -> Any:
        """What `manetd COMMAND --json` would print on this station."""
        try:
            namespace = os.stat(f"/proc/{self.station.pid}/ns/net").st_ino
            default = f"/proc/{self.station.pid}/root/run/manetd/{self.interface}.{namespace}.sock"
            with socket.socket(socket.AF_UNIX) as connection:
                connection.settimeout(ASK_TIMEOUT)
                connection.connect(_option(self._flags, "socket") or default)
                connection.sendall(json.dumps({"command": command}).encode() + b"\n")
                reply = json.loads(connection.makefile("rb").readline())
        except (OSError, ValueError) as error:
            raise ControlError(f"the daemon in {self.name} does not answer: {error}") from None
        if "error" in reply:
            raise ControlError(f"the daemon in {self.name} refused: {reply['error']}")
        return reply["result"]

    def cpu_seconds(self) -> float:
        """Of all the daemon's threads, past and present."""
        assert self.pid
        return time.clock_gettime(~self.pid << 3 | 2)  # the clock of clock_getcpuclockid(3)

    def wait_ready(self, timeout: float | None = None) -> Entry:
        """Raises `MediumError` if the daemon ends first, or takes more than `READY_TIMEOUT`."""
        timeout = READY_TIMEOUT if timeout is None else timeout
        return self.wait_for("ready", since=self.started, timeout=timeout)

    def wait_for(
        self, event: str, *, since: float = 0.0, timeout: float = 15, **fields: object
    ) -> Entry:
        """The first such event in the log, with at least these fields."""

        def matches(entry: Entry) -> bool:
            if entry.event == CRASHED:
                return entry.time >= self.started
            wanted = entry.event == event and fields.items() <= entry.fields.items()
            return wanted and entry.time >= since

        entry = self.log.wait(matches, timeout)
        if entry is None:
            wanted = f"{event} {fields}" if fields else event
            why = f"; {self.interface} waits for {self.waiting_for}" if self.waiting_for else ""
            headline = f"{self.name} logged no {wanted} within {timeout:g} s{why}"
            raise MediumError(self.log.quoted(headline))
        if entry.event != event:
            raise MediumError(entry.fields["reason"])
        return entry

    def wait_until(self, condition: Callable[[], bool], what: str) -> None:
        """As `wait_ready`, until the daemon is seen to do `what`."""
        deadline = time.monotonic() + READY_TIMEOUT
        while not condition():
            self.check()
            if time.monotonic() > deadline:
                headline = f"the daemon in {self.name} did not {what} in {READY_TIMEOUT:g} s"
                raise MediumError(self.log.quoted(headline))
            time.sleep(0.01)

    def check(self) -> None:
        """Raise if the daemon has ended without being asked to."""
        if self._failure:
            raise MediumError(self._failure)

    def crashes(self) -> list[str]:
        """One message for each time that it has."""
        return [entry.fields["reason"] for entry in self.log if entry.event == CRASHED]

    def _wait_if_starting(self) -> None:
        """An address is not waited for, as the script may be about to give it."""
        self.wait_until(lambda: self.waiting_for != _IBSS, f"see {self.interface} join an IBSS")
        if self.waiting_for == _ADDRESS and not self._read_addresses():
            _say(f"{self.interface} gets its daemon as soon as it has an IPv4 address")
            return
        self.wait_until(lambda: not (self.pid and self._has_new_address()), "take its new address")
        if self.waiting_for or (self.pid and not self.status.get("ready")):
            self.wait_ready()
        self.check()

    def _launch(self, arguments: list[str]) -> Any:
        # The script's Python may be another version, whose libraries would break the daemon's.
        kept = {k: v for k, v in os.environ.items() if k not in ("PYTHONPATH", "PYTHONHOME")}
        with open(os.devnull, "r+") as null:
            command = [*find_command(), *arguments]
            return self.station.popen(command, stdin=null, stdout=null, env=kept)

    def _attend(self, process: Any) -> None:
        self.log.read(process)
        status = process.wait()
        with self._lock:
            if process is not self._process:
                return
            if status == 1 and self._has_new_address():
                # The daemon ends when its address changes, which `setIP` does in many scripts.
                self._process, self.started, self.waiting_for = None, time.monotonic(), _ADDRESS
                return
            how = f"was killed by signal {-status}" if status < 0 else f"ended with status {status}"
            self._fail(self.log.quoted(f"the daemon in {self.name} {how}"), status)
            _say(self._failure)

    def _fail(self, reason: str, status: int | None) -> None:
        self._failure = reason
        self.log.append(Entry(time.monotonic(), CRASHED, {"status": status, "reason": reason}))

    def _has_carrier(self) -> bool:
        try:
            return (_sysfs(self.station, self.interface) / "carrier").read_text().strip() == "1"
        except OSError:  # The interface is down.
            return False

    def _has_new_address(self) -> bool:
        """Whether another has taken the place of the one that the daemon started with."""
        addresses = self._read_addresses()
        return bool(addresses and self._addresses) and self._addresses[0] not in addresses

    def _read_addresses(self) -> list[str]:
        listing = self.station.pexec(["ip", "-4", "address", "show", "dev", self.interface])[0]
        return re.findall(r"inet (\S+)", listing)

    def _publish(self, name: str, text: str) -> None:
        """Replace a file that the daemon reads, so that it never finds half of one."""
        draft = self.folder / f"{name}.new"
        draft.write_text(text + "\n")
        draft.replace(self.folder / name)


def _sysfs(station: Any, interface: str) -> Path:
    return Path(f"/proc/{station.pid}/root/sys/class/net", interface)


def _link(station: Any, interface: str) -> Any:
    """Mininet-WiFi's object for a radio. It makes a new one when the mode or channel changes."""
    links = list(getattr(station, "wintfs", {}).values())
    return next((link for link in links if link.name == interface), None)


def _ad_hoc_links(station: Any) -> list[Any]:
    links = list(getattr(station, "wintfs", {}).values())
    return [each for each in links if _AD_HOC_LINKS & {c.__name__ for c in type(each).__mro__}]


def _stations(net: Any) -> list[Any]:
    kinds = ("stations", "cars", "aircrafts", "satellites")
    return [each for kind in kinds for each in getattr(net, kind, ()) if not _is_deleted(each)]


# The air


class Radio(NamedTuple):
    """What the air needs to know of a radio, at one moment."""

    sysfs: Path
    place: tuple[float, ...] | None
    range: float
    gain: int
    powered: bool

    def hears(self, other: Radio) -> bool:
        """Distance has three dimensions. A station without a position is in everyone's range."""
        if not (self.powered and other.powered):
            return False
        if not (self.place and other.place):
            return True
        return math.dist(self.place, other.place) <= min(self.range, other.range)


def _links(radios: Mapping[str, Radio]) -> set[tuple[str, str]]:
    return {(a, b) for a, b in combinations(sorted(radios), 2) if radios[a].hears(radios[b])}


def cover(
    links: Iterable[tuple[str, str]], seeds: Iterable[frozenset[str]] = ()
) -> list[frozenset[str]]:
    """Few groups, in each of which all hear each other, such that each link lies in one.

    This is a greedy edge clique cover. It starts from those `seeds` that are still such groups.
    """
    hears: dict[str, set[str]] = {}
    for a, b in links:
        hears.setdefault(a, set()).add(b)
        hears.setdefault(b, set()).add(a)
    left = {name: set(heard) for name, heard in hears.items()}
    groups = []

    def grow(members: set[str]) -> None:
        able = set.intersection(*(hears[name] for name in members))
        while able:
            best = max(able, key=lambda c: (len(left[c] & members), len(left[c] & able), c))
            members.add(best)
            able &= hears[best]
        for name in members:
            left[name] -= members
        groups.append(frozenset(members))

    for seed in seeds:
        if all(seed - {name} <= hears.get(name, set()) for name in seed):
            grow(set(seed))
    for name in sorted(hears, key=lambda name: (len(hears[name]), name)):
        while left[name]:
            grow({name, min(left[name], key=lambda other: (len(hears[other]), other))})

    uses = Counter(link for group in groups for link in combinations(sorted(group), 2))
    for group in sorted(groups, key=len):
        if all(uses[link] > 1 for link in combinations(sorted(group), 2)):
            uses.subtract(combinations(sorted(group), 2))
            groups.remove(group)
    return groups


class GroupMasks:
    """Range without wmediumd, where every radio would otherwise hear every other.

    Two radios of mac80211_hwsim hear each other if their group masks share a bit. A bit stands for
    a group whose members are all in range of each other, so a crowd in one spot needs only one.
    """

    def __init__(self) -> None:
        self._files: dict[str, Path] = {}
        self._masks: dict[str, int] = {}
        self._groups: dict[int, frozenset[str]] = {}
        self._links: set[tuple[str, str]] = set()

    def apply(self, radios: Mapping[str, Radio]) -> None:
        if not (self._masks or any(radio.place for radio in radios.values())):
            return
        links, new = _links(radios), radios.keys() - self._files.keys()
        for name in new:
            wiphy = (radios[name].sysfs / "phy80211/name").read_text().strip()
            self._files[name] = DEBUG_FOLDER / wiphy / "hwsim/group"
        for name in self._files.keys() - radios.keys():  # It is deleted, or no longer ad hoc.
            with suppress(FileNotFoundError):
                self._files.pop(name).write_text("0x1")
            del self._masks[name]
        if links == self._links and not new:
            return
        groups = self._with_bits(self._cover(links))
        lasting = {bit: old for bit, old in self._groups.items() if old <= groups.get(bit, old)}
        # The radios are set one by one. So new groups come before old ones go, lest a link blink,
        # except where a bit passes to another group and could join the wrong two for a moment.
        for step in (lasting, {**lasting, **groups}, groups):
            self._write(step)
        self._groups, self._links = groups, links

    def close(self) -> None:
        """The masks stay as they are."""

    def _cover(self, links: set[tuple[str, str]]) -> list[frozenset[str]]:
        groups = cover(links, self._groups.values())
        if len(groups) > MAX_GROUPS:
            groups = cover(links)
        if len(groups) > MAX_GROUPS:
            raise MediumError(
                f"the {len(links)} links between these stations need {len(groups)} radio groups, "
                f"and mac80211_hwsim has {MAX_GROUPS}. Use fewer stations, or let wmediumd decide "
                "who hears whom: Mininet_wifi(link=wmediumd, wmediumd_mode=interference)"
            )
        return groups

    def _with_bits(self, groups: list[frozenset[str]]) -> dict[int, frozenset[str]]:
        """A group that only grew keeps its bit. Bit 0 goes last, since all other radios have it."""
        bits: dict[int, frozenset[str]] = {}
        for bit, old in self._groups.items():
            if heir := next((group for group in groups if old <= group), None):
                bits[bit] = heir
                groups.remove(heir)
        free = sorted(set(range(MAX_GROUPS)) - set(bits), key=lambda b: (b == 0, b in self._groups))
        return {**bits, **dict(zip(free, groups))}

    def _write(self, groups: Mapping[int, frozenset[str]]) -> None:
        for name, file in self._files.items():
            mask = sum(1 << bit for bit, group in groups.items() if name in group)
            if self._masks.get(name) != mask:
                file.write_text(f"{mask:#x}")
                self._masks[name] = mask


class Wmediumd:
    """What Mininet-WiFi leaves untold to wmediumd.

    This has a connection of its own, since Mininet-WiFi's is not safe to share between threads.
    In the mode `error_prob` the script itself says who hears whom, and there is nothing to add.
    """

    _SNR, _POSITION, _GAIN = 1, 13, 17
    """The types of wmediumd's requests."""
    _IN_RANGE, _OUT_OF_RANGE, _SWITCHED_OFF = 30, -100, -1000
    """In dB: two signal-to-noise ratios, and an antenna gain."""

    def __init__(self, mode: str) -> None:
        self._mode = mode
        self._link_addresses: dict[str, bytes] = {}
        self._ratios: dict[tuple[str, str], int] = {}
        self._places: deque[dict[str, tuple[float, ...]]] = deque([{}], maxlen=2)
        self._silenced: set[str] = set()
        self._connection = socket.socket(socket.AF_UNIX)
        self._connection.settimeout(STOP_TIMEOUT)

    def apply(self, radios: Mapping[str, Radio]) -> None:
        if radios and not self._link_addresses:
            self._connection.connect(WMEDIUMD_SOCKET)
            # That is wmediumd's default. A script's own figure for a link in range is left alone.
            self._ratios = dict.fromkeys(combinations(sorted(radios), 2), self._IN_RANGE)
        for name in radios.keys() - self._link_addresses.keys():
            text = (radios[name].sysfs / "address").read_text()
            self._link_addresses[name] = bytes.fromhex(text.replace(":", ""))
        if self._mode == "snr":
            self._set_ratios(radios)
        elif self._mode == "interference":
            self._set_places(radios)
            self._set_gains(radios)

    def close(self) -> None:
        self._connection.close()

    def _set_ratios(self, radios: Mapping[str, Radio]) -> None:
        """In this mode, Mininet-WiFi applies distance only to the links of access points."""
        links = _links(radios)
        for pair in combinations(sorted(radios), 2):
            ratio = self._IN_RANGE if pair in links else self._OUT_OF_RANGE
            if self._ratios.get(pair) != ratio:
                self._request(self._SNR, pair, "i", ratio)
                self._ratios[pair] = ratio

    def _set_places(self, radios: Mapping[str, Radio]) -> None:
        """wmediumd is not told where a late station is. And its path loss overflows between two
        radios in one spot, which are then deaf to each other, so those go a centimetre apart.
        """
        places: dict[str, tuple[float, ...]] = {}
        crowds: Counter[tuple[float, ...]] = Counter()
        for name, radio in sorted(radios.items()):
            x, y, z = spot = radio.place or (0.0, 0.0, 0.0)
            places[name] = (x, y, z + 0.01 * crowds[spot])
            crowds[spot] += 1
        for name, place in places.items():
            # Each is sent twice, as Mininet-WiFi's own word of the same move may come after ours.
            if any(earlier.get(name) != place for earlier in self._places):
                self._request(self._POSITION, [name], "fff", *place)
        self._places.append(places)

    def _set_gains(self, radios: Mapping[str, Radio]) -> None:
        """wmediumd would go on acknowledging frames for a radio that is off, wherever it moves."""
        off = {name for name, radio in radios.items() if not radio.powered}
        for name in (off ^ self._silenced) & radios.keys():
            gain = self._SWITCHED_OFF if name in off else radios[name].gain
            self._request(self._GAIN, [name], "i", gain)
        self._silenced = off

    def _request(self, kind: int, names: Sequence[str], form: str, *values: float) -> None:
        """The answer is a type, the request again, and a result."""
        ends = b"".join(self._link_addresses[name] for name in names)
        request = bytes([kind]) + ends + struct.pack(f"!{form}", *values)
        self._connection.sendall(request)
        with self._connection.makefile("rb") as answers:
            if answers.read(len(request) + 2)[len(request) + 1 :] != b"\0":
                raise MediumError(f"wmediumd refused a change to {' and '.join(names)}")


def _wmediumd_mode(net: Any) -> str | None:
    uses_it = getattr(net.link, "__name__", "") == "wmediumd"
    return net.wmediumd_mode.__name__ if uses_it else None


# The plot


class Overlay:
    """Adds each station's charge and the routes in use to Mininet-WiFi's plot, in 2D or 3D.

    Only the thread that owns a figure may draw on it. That is the thread of the mobility model if
    there is one, which calls `PlotGraph.pause` at each step, and otherwise the script's.
    """

    def __init__(self, net: Any, daemons: Callable[[], list[Daemon]]) -> None:
        self._daemons = daemons
        self._hops: list[tuple[Any, Any]] = []
        self._line: Any = None
        self._graph = graph = import_module("mn_wifi.plot").PlotGraph
        self._own_pause, pause = vars(graph)["pause"], graph.pause

        def draw_and_pause() -> None:
            self.draw()
            pause()

        graph.pause = staticmethod(draw_and_pause)
        self._timer: Any = None
        labels = [each.plttxt for each in _stations(net) if hasattr(each, "plttxt")]
        if labels and not (net.mob_check or net.isReplaying):
            self._timer = labels[0].figure.canvas.new_timer(interval=int(1000 * POLL_INTERVAL))
            self._timer.add_callback(self.draw)
            self._timer.start()

    def poll(self) -> None:
        daemons = {each.status.get("address"): each for each in self._daemons() if each.status}
        hops = []
        for daemon in daemons.values():
            with suppress(ControlError):
                for hop in {route["next_hop"] for route in daemon.ask("routes") if route["in_use"]}:
                    if hop in daemons:
                        hops.append((daemon.station, daemons[hop].station))
        self._hops = hops

    def draw(self) -> None:
        axes = None
        for daemon in self._daemons():
            if label := getattr(daemon.station, "plttxt", None):
                status, axes = daemon.status, label.axes or axes
                charge = "" if status.get("battery") is None else f"{status['battery']:.0f}%"
                label.set_text(f"{daemon.name} {charge if daemon.powered else 'off'}".strip())
                label.set_color("red" if status.get("low") else "black" if status else "grey")
        if axes:
            self._draw_hops(axes)

    def close(self) -> None:
        self._graph.pause = self._own_pause
        if self._timer:
            with suppress(Exception):  # Each GUI toolkit has its own error for a closed window.
                self._timer.stop()

    def _draw_hops(self, axes: Any) -> None:
        """They are all one line, with gaps."""
        gap = (math.nan,) * 3
        points = [p for a, b in self._hops for p in (_place(a) or gap, _place(b) or gap, gap)]
        dimensions = 3 if axes.name == "3d" else 2
        columns = list(zip(gap, *points))[:dimensions]
        if self._line is None or self._line.axes is not axes:
            [self._line] = axes.plot(*columns, color="tab:blue", linewidth=2, gid="manetd-routes")
        (self._line.set_data_3d if dimensions == 3 else self._line.set_data)(*columns)


# Keeping in step with the script


class _Overseer:
    """Keeps a network's daemons, air and plot in step with its stations, in two threads.

    There is one for a network, however many `Manet` objects share it. If the air cannot follow the
    stations, it stops every daemon, since all that they measured from then on would be wrong.
    """

    def __init__(self, net: Any) -> None:
        self.manets: list[Manet] = []
        self._net = net
        mode = _wmediumd_mode(net)
        self._air = Wmediumd(mode) if mode else GroupMasks()
        self.overlay = Overlay(net, self.daemons) if getattr(net, "draw", False) else None
        self._failure = ""
        self._lock = threading.RLock()
        self._over = threading.Event()
        self._threads = [
            threading.Thread(target=self._repeat, args=job, daemon=True)
            for job in ((self.follow, FOLLOW_INTERVAL), (self.poll, POLL_INTERVAL))
        ]
        for thread in self._threads:
            thread.start()

    def daemons(self) -> list[Daemon]:
        return [daemon for manet in self.manets for daemon in manet]

    def follow(self) -> None:
        """Take in new stations, bring the air up to date, and start the daemons that now can."""
        with self._lock:
            if self._failure:
                raise MediumError(self._failure)
            for manet in self.manets:
                manet._adopt()
            for daemon in self.daemons():
                if _is_deleted(daemon.station):
                    daemon.stop()
            try:
                self._air.apply(self._radios())
            except OSError as error:
                raise MediumError(f"cannot make range follow the stations: {error}") from None
            for daemon in self.daemons():
                daemon.tell_position()
                daemon.start_if_possible()

    def poll(self) -> None:
        for daemon in self.daemons():
            try:
                daemon.status = status = daemon.ask("status")
            except ControlError:  # It is starting, or has ended.
                daemon.status = {}
                continue
            if status["battery"] == 0 and status["battery_source"].startswith("emulated"):
                _say(f"the battery of {daemon.name} is empty")
                daemon.power_off()
        if self.overlay:
            self.overlay.poll()

    def dismiss(self, manet: Manet) -> None:
        with self._lock:
            self.manets.remove(manet)
        if not self.manets:
            self._over.set()
            for thread in self._threads:
                thread.join()
            self._air.close()
            if self.overlay:
                self.overlay.close()
            del _overseers[id(self._net)]

    def _radios(self) -> dict[str, Radio]:
        """All ad hoc radios are subject to range, also those that run another protocol or none."""
        found = [(s, link.name, True) for s in _stations(self._net) for link in _ad_hoc_links(s)]
        found += [(d.station, d.interface, d.powered) for d in self.daemons()]
        return {
            f"{interface} of {station.name}": Radio(
                _sysfs(station, interface),
                _place(station),
                float(getattr(link, "range", math.inf)),
                int(getattr(link, "antennaGain", 0)),
                powered,
            )
            for station, interface, powered in found
            if not _is_deleted(station)
            for link in [_link(station, interface)]
        }

    def _repeat(self, job: Callable[[], None], interval: float) -> None:
        try:
            while not (self._over.wait(interval) or self._failure):
                if self.manets:
                    job()
        except Exception as error:
            with self._lock:
                self._failure = str(error) if isinstance(error, MediumError) else repr(error)
                if any(daemon.pid for daemon in self.daemons()):
                    _say(f"stopping all daemons: {self._failure}")
                for daemon in self.daemons():
                    daemon.abort(self._failure)


_overseers: dict[int, _Overseer] = {}
"""By the identity of the network."""


class Manet:
    """Entering starts the daemons and waits until all route. Leaving stops them cleanly.

    It is also `net.manetd`. A daemon is found by the name of its station or of its interface.
    """

    _daemon_class = Daemon

    def __init__(
        self,
        net: Any,
        scheme: str | None = "auto",
        *,
        stations: Sequence[Any] | None = None,
        battery: str | Mapping[str, str] | None = None,
        flags: Sequence[str] = (),
    ) -> None:
        """`battery` is a `--battery` source, in place of the level that `set_battery` sets. It may
        also be a dict of sources, by the names of the stations.
        """
        self._net = net
        self._stations = None if stations is None else list(stations)
        self._battery = battery
        self._flags = [*([f"--scheme={scheme}"] if scheme else []), *flags]
        self._daemons: dict[tuple[str, str], Daemon] = {}
        self._overseer: _Overseer | None = None
        self._clean_up = ExitStack()

    def __getitem__(self, name: str) -> Daemon:
        if self._overseer and not any(name in names for names in self._daemons.copy()):
            self._overseer.follow()  # The station may have been added a moment ago.
        for daemon in self:
            if name in (daemon.name, daemon.interface):
                return daemon
        raise KeyError(name)

    def __iter__(self) -> Iterator[Daemon]:
        return iter(self._daemons.copy().values())

    def __enter__(self) -> Manet:
        with ExitStack() as stack:
            self._folder = Path(stack.enter_context(TemporaryDirectory(prefix="manetd-mininet-")))
            self._daemons = {}
            stack.callback(self._stop_daemons)
            stack.push(self._stop_quietly)
            self._adopt(at_start=True)
            if id(self._net) not in _overseers:
                _overseers[id(self._net)] = _Overseer(self._net)
            self._overseer = overseer = _overseers[id(self._net)]
            overseer.manets.append(self)
            stack.callback(setattr, self, "_overseer", None)
            stack.callback(overseer.dismiss, self)
            self.wait_ready()
            self._clean_up = stack.pop_all()
        self._net.manetd = self
        return self

    def __exit__(self, *exception: object) -> None:
        with self._clean_up:
            for daemon in self:
                daemon.check()

    def wait_ready(self) -> None:
        """Wait until every daemon routes, also those of stations that were just added."""
        assert self._overseer, "this Manet has not been entered"
        self._overseer.follow()
        for daemon in self:
            daemon._wait_if_starting()

    def draw(self) -> None:
        """Bring the plot up to date now, as before saving it to a file."""
        if not (self._overseer and self._overseer.overlay):
            raise MediumError("there is no plot: call net.plotGraph() before net.build()")
        self._overseer.poll()
        self._overseer.overlay.draw()

    def _wanted(self, at_start: bool) -> Iterator[tuple[Any, str, Sequence[str]]]:
        """Each station's first ad hoc radio that has no `proto`, with flags of its own.

        A script may also join an IBSS by hand, or name a station. That then uses its first radio.
        """
        named = self._stations is not None
        stations = _stations(self._net) if self._stations is None else self._stations
        for station in stations:
            links = _ad_hoc_links(station)
            free = [link.name for link in links if not getattr(link, "proto", None)]
            if any(daemon.station is station for daemon in self):
                continue
            if free:
                yield station, free[0], ()
                for spare in free[1:]:
                    _say(f"{spare} gets no daemon; for that, give its link proto='manetd'")
            elif at_start and not links and (named or not any(map(_ad_hoc_links, stations))):
                yield station, station.params["wlan"][0], ()
            elif at_start and not links:
                _say(f"{station.name} has no ad hoc link, and gets no daemon unless it gains one")

    def _adopt(self, at_start: bool = False) -> None:
        taken = {
            (daemon.name, daemon.interface)
            for overseer in _overseers.copy().values()
            for daemon in overseer.daemons()
        }
        for station, interface, own_flags in self._wanted(at_start):
            if (station.name, interface) not in taken:
                self._add(station, interface, own_flags)
                if at_start:
                    _check_is_up(station, interface)
        if at_start and not self._daemons:
            raise MediumError("no station is left for a daemon: each has one, or has a `proto`")

    def _add(self, station: Any, interface: str, own_flags: Sequence[str]) -> None:
        battery, flags = self._battery, [*self._flags, *own_flags]
        if source := battery.get(station.name) if isinstance(battery, Mapping) else battery:
            flags.insert(0, f"--battery={source}")
        # wmediumd gives a unicast to its addressee alone. A scheme that waits to overhear a flow
        # must be told so, while `auto` never waits, and has a use for the TX status.
        if _wmediumd_mode(self._net) and _option(flags, "scheme") not in (None, "auto"):
            flags.insert(0, "--overhear=off")
        daemon = self._daemon_class(
            station, self._folder / str(len(self._daemons)), flags, interface
        )
        daemon.on_power_change = lambda: self._overseer.follow() if self._overseer else None
        if not any(other.station is station for other in self):
            station.manetd = daemon
        self._daemons[station.name, interface] = daemon

    def _stop_daemons(self) -> None:
        with ExitStack() as stack:
            for daemon in self:
                stack.callback(daemon.stop)

    def _stop_quietly(self, failure: type[BaseException] | None, *_: object) -> None:
        """A daemon that will not stop is killed. That must not hide an earlier failure."""
        if failure:
            with suppress(MediumError):
                self._stop_daemons()


def _check_is_up(station: Any, interface: str) -> None:
    try:
        (_sysfs(station, interface) / "carrier").read_text()
    except OSError as error:
        raise MediumError(
            f"cannot use {interface} of {station.name}, which is missing or down: {error}"
        ) from None


# proto="manetd"


class _ByProto(Manet):
    """The daemons that links have asked for. They run from `net.build()` to `net.stop()`."""

    def _wanted(self, at_start: bool) -> Iterator[tuple[Any, str, Sequence[str]]]:
        for station in _stations(self._net):
            for interface, flags in getattr(station, "manetd_links", {}).copy().items():
                yield station, interface, flags


_built: list[Any] = []
"""The networks between their `build` and their `stop`."""


def _on_link(link: Any, proto_args: str) -> None:
    """Mininet-WiFi calls this for a link with `proto="manetd"`, once the radio is set up."""
    find_command()
    vars(link.node).setdefault("manetd_links", {})[link.name] = shlex.split(proto_args)
    for net in _built:
        if link.node in _stations(net):
            _start_by_proto(net)


def _start_by_proto(net: Any) -> None:
    manets = _overseers[id(net)].manets if id(net) in _overseers else []
    if running := [manet for manet in manets if isinstance(manet, _ByProto)]:
        running[0].wait_ready()
    elif any(hasattr(station, "manetd_links") for station in _stations(net)):
        _ByProto(net, scheme=None).__enter__()


def _stop_all(overseers: Iterable[_Overseer | None]) -> None:
    with ExitStack() as stack:
        for overseer in filter(None, overseers):
            for manet in overseer.manets:
                stack.callback(manet.__exit__)


def _register_proto() -> None:
    """Mininet-WiFi has no interface for this: it looks the name of a `proto` up in one module."""
    network = import_module("mn_wifi.net").Mininet_wifi
    own_build, own_stop = network.build, network.stop

    @wraps(own_build)
    def build(net: Any) -> None:
        own_build(net)
        _built.append(net)
        _start_by_proto(net)

    @wraps(own_stop)
    def stop(net: Any) -> None:
        _built[:] = [other for other in _built if other is not net]
        try:
            _stop_all([_overseers.get(id(net))])
        finally:
            own_stop(net)

    network.build, network.stop = build, stop
    vars(import_module("mn_wifi.manetRoutingProtocols"))["manetd"] = _on_link


atexit.register(lambda: _stop_all(list(_overseers.values())))
if not __package__:  # As part of manetd's own package, it must not load Mininet-WiFi.
    with suppress(ImportError):
        _register_proto()

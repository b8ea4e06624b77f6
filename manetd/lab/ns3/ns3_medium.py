"""A medium whose ports are joined by `air_bridge.cc`, and the lab's end of that program's pipes."""

import os
import subprocess
import threading
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from manetd.lab.media import MediumError
from manetd.lab.mesh.child_processes import ending, readable
from manetd.lab.mesh.medium_interface import AODV_PORT, INTERFACE, PEER_PORTS, Links
from manetd.lab.mesh.namespace import Namespace
from manetd.lab.mesh.veth_ports import VethPorts
from manetd.lab.ns3.bridge_build import bridge_program
from manetd.lab.path_loss import TRANSMIT_POWER, USUAL_SIGNAL
from manetd.lab.record import AirUse
from manetd.lab.scenario import RadioSpec
from manetd.wire.echo_packet import ECHO_PORT

MAX_LAG = 0.1
"""Seconds behind real time at which a run is void. A longer stall looks like a broken link."""

_ANSWER_TIMEOUT = 120.0
_CONTROL_PORTS = (AODV_PORT, ECHO_PORT, *PEER_PORTS)
_MODES_OF_802_11B = {
    1.0: "DsssRate1Mbps",
    2.0: "DsssRate2Mbps",
    5.5: "DsssRate5_5Mbps",
    11.0: "DsssRate11Mbps",
}
_NOTE_PRIORITY = "\n".join(
    [
        "add table netdev radio",
        f"add chain netdev radio out {{ type filter hook egress device {INTERFACE} priority 0; }}",
        *(
            f"add rule netdev radio out meta priority 0:{256 + n:x} @ll,48,8 set {0x82 | n << 4}"
            for n in range(8)
        ),
        "",
    ]
)
"""A Wi-Fi driver takes a packet's priority from 256 on as its 802.11 user priority."""


class Ns3Medium(VethPorts):
    """Of a link's `Channel` it reads only `path_loss`. A link that gives none is a good one."""

    def __init__(self, radio: RadioSpec, seed: int = 1) -> None:
        self._program = bridge_program()
        super().__init__()
        self._radio, self._seed = radio, seed
        self._bridge: subprocess.Popen[str] | None = None
        self._talking = threading.RLock()
        self._losses: dict[tuple[str, str], float] = {}
        self._worst_lag = 0.0
        self._counted_from = AirUse(0.0, 0)

    @property
    def pid(self) -> int | None:
        """The model's process, which starts when the links are first set."""
        return self._bridge.pid if self._bridge else None

    def attach(self, namespace: Namespace, link_address: str) -> None:
        super().attach(namespace, link_address)
        with suppress(
            MediumError
        ):  # Before Linux 5.16 there is no such hook, and the DSCP decides.
            namespace.configure("nft", "-f", "-", script=_NOTE_PRIORITY)

    def set_links(self, links: Links) -> None:
        usual = TRANSMIT_POWER - USUAL_SIGNAL
        losses = {pair: channel.path_loss or usual for pair, channel in links.items()}
        wanted = dict.fromkeys(self._losses, float("inf")) | losses
        numbers = {name: number for number, name in enumerate(self._ports)}
        self._tell(
            f"loss {numbers[sender]} {numbers[hearer]} {loss:.2f}"
            for (sender, hearer), loss in wanted.items()
            if loss != self._losses.get((sender, hearer))
        )
        self._losses = losses

    def set_power(self, name: str, on: bool) -> None:
        self._tell([f"power {list(self._ports).index(name)} {on:d}"])

    def start_counting(self) -> None:
        with self._talking:
            self._counted_from = self._tell([])
            self._worst_lag = 0.0

    def air_use(self) -> AirUse:
        """Since `start_counting`."""
        with self._talking:
            first, last, lag = self._counted_from, self._tell([]), self._worst_lag
        return AirUse(
            airtime=round(last.airtime - first.airtime, 6),
            frames=last.frames - first.frames,
            worst_lag=lag,
            void=lag > MAX_LAG,
            control_airtime=round((last.control_airtime or 0) - (first.control_airtime or 0), 6),
        )

    def close(self) -> None:
        if self._bridge and self._bridge.stdin:
            with suppress(BrokenPipeError):  # Commands may be left over if the model has crashed.
                self._bridge.stdin.close()
        super().close()

    def _tell(self, commands: Iterable[str]) -> AirUse:
        """The model's totals, which it reports once it has obeyed the commands."""
        with self._talking:
            bridge = self._bridge = self._bridge or self._start(self._program)
            assert bridge.stdin
            with suppress(BrokenPipeError):  # Its last words say more.
                print(*commands, "report", sep="\n", file=bridge.stdin, flush=True)
            answer = _read_line(bridge)
            try:
                frames, airtime, control_airtime, lag = map(float, answer.split())
            except ValueError:
                raise MediumError(f"the ns-3 model failed: {answer}") from None
            self._worst_lag = max(self._worst_lag, lag)
            return AirUse(airtime, int(frames), control_airtime=control_airtime)

    def _start(self, program: Path) -> subprocess.Popen[str]:
        radios = (f"{port}/{self._link_addresses[name]}" for name, port in self._ports.items())
        rate = self._radio.broadcast_rate
        flags = {
            "radios": ",".join(radios),
            "control": ",".join(map(str, _CONTROL_PORTS)),
            "power": TRANSMIT_POWER,
            "fading": self._radio.fading,
            "broadcast": _MODES_OF_802_11B.get(rate, f"ErpOfdmRate{rate:g}Mbps"),
            "seed": self._seed % 2**32,
        }
        return self._air.spawn(
            [str(program), *(f"--{flag}={value}" for flag, value in flags.items())],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
        )


def _read_line(bridge: subprocess.Popen[str]) -> str:
    assert bridge.stdout
    text = b""
    while b"\n" not in text:
        if not readable(bridge.stdout, _ANSWER_TIMEOUT):
            raise MediumError(f"the ns-3 model did not answer within {_ANSWER_TIMEOUT:g} s")
        if not (more := os.read(bridge.stdout.fileno(), 4096)):
            raise MediumError(f"the ns-3 model {ending(bridge.wait())}")
        text += more
    return text.decode(errors="replace").partition("\n")[0]

"""The kernel settings that relaying needs, and what they were before.

They are the mesh interfaces', except that a gateway's uplink must also forward the replies.
`all/send_redirects` must be off too, because the kernel ORs it with the interface's; other
interfaces still go by their own setting.
"""

import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path

IPV4_CONF = Path("/proc/sys/net/ipv4/conf")
_STRICT, _LOOSE = "1", "2"
_WANTED = {
    "forwarding": "1",
    # Every relayed packet leaves by the interface it came in on, which invites a redirect.
    "send_redirects": "0",
    "accept_redirects": "0",
    # A repair can lead held packets back through their source. Our input chain drops forged
    # packets that this would otherwise let reach local programs.
    "accept_local": "1",
    # With the trap's route, a proxy would answer ARP for every address in the mesh.
    "proxy_arp": "0",
}
_RP_FILTER = "rp_filter"
_LINKDOWN = "ignore_routes_with_linkdown"
"""With several interfaces, the packets for a cable that is pulled are to fall into the trap."""
_FORWARDING = re.compile(r"([^/]+)/forwarding")


class Sysctls:
    """Settings are named as under `IPV4_CONF`, such as `wlan0/forwarding`."""

    def __init__(
        self, interface: str, inherited: Mapping[str, str], further: Sequence[str] = ()
    ) -> None:
        """`inherited` holds the original values that an earlier daemon never put back."""
        self._interfaces = (interface, *further)
        self.originals = {
            name: value
            for name, value in inherited.items()
            if name.partition("/")[2] in (*_WANTED, _RP_FILTER, _LINKDOWN) and value.isdecimal()
        }

    @property
    def opened_forwarding(self) -> list[str]:
        """The interfaces that forward only because we asked."""
        return [found[1] for name in self.originals if (found := _FORWARDING.fullmatch(name))]

    def plan(self, uplinks: Iterable[str] = (), absent: Collection[str] = ()) -> dict[str, str]:
        """The changes needed now. The values that they will replace go into `originals`."""
        wanted: dict[str, str] = {}
        for interface in (each for each in self._interfaces if each not in absent):
            own = _WANTED | ({_LINKDOWN: "1"} if len(self._interfaces) > 1 else {})
            # A strict filter drops packets from any node that we have no route to yet. The kernel
            # takes the greater of the two values, so the interface can be loosened on its own.
            if max(_read(f"all/{_RP_FILTER}"), _read(f"{interface}/{_RP_FILTER}")) == _STRICT:
                own[_RP_FILTER] = _LOOSE
            wanted |= {f"{interface}/{name}": value for name, value in own.items()}
        wanted |= {"all/send_redirects": "0", **{f"{name}/forwarding": "1" for name in uplinks}}
        present = {name: _read(name) for name in wanted}
        changes = {name: value for name, value in wanted.items() if present[name] != value}
        self.originals |= {name: present[name] for name in changes}
        return changes

    def release(self, uplinks: Collection[str]) -> dict[str, str]:
        """Put `forwarding` back on the interfaces that are uplinks no more. Returns the changes."""
        former = set(self.opened_forwarding) - {*self._interfaces, *uplinks}
        changes = {name: self.originals[name] for name in map("{}/forwarding".format, former)}
        _put_back(changes)
        for name in changes:
            del self.originals[name]
        return changes

    def apply(self, changes: Mapping[str, str]) -> None:
        for name, value in changes.items():
            (IPV4_CONF / name).write_text(value)

    def forget_interface(self, interface: str) -> None:
        """It was made anew, with settings of its own."""
        self.originals = {k: v for k, v in self.originals.items() if k.split("/")[0] != interface}

    def restore(self) -> None:
        _put_back(self.originals)


def _put_back(originals: Mapping[str, str]) -> None:
    for name, value in originals.items():
        with suppress(FileNotFoundError):  # the interface has gone
            if _read(name) != value:
                (IPV4_CONF / name).write_text(value)


def _read(name: str) -> str:
    with open(f"{IPV4_CONF}/{name}", "rb", buffering=0) as file:
        return file.read(32).decode().strip()

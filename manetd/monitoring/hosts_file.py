"""The list of a mesh's nodes as a hosts file, in which no node can pose as another host.

Each name becomes one label, with no dot. It is never one that a machine has for itself, nor one
that a resolver would read as a number. Of nodes with one name, only this node keeps it.
"""

import re
import unicodedata
from collections import Counter
from collections.abc import Mapping, Sequence
from ipaddress import IPv4Address
from typing import Any

_LONGEST = 63
_UNSAFE = re.compile(r"localhost\d*|localdomain|broadcasthost|ip6-.*|wpad|isatap|\d+|0x[\da-f]*|")
"""Programs look `wpad` and `isatap` up by themselves, to find a proxy and a router."""
_LIKE_A_SUFFIX = re.compile(r".*(-\d{1,3}){4}")


def hosts_file(nodes: Sequence[Mapping[str, Any]]) -> str:
    named = [(node, _label(node["name"])) for node in nodes if node["name"]]
    uses = Counter(label for _, label in named)
    lines = []
    for node, label in named:
        address = str(IPv4Address(node["address"]))
        shared = uses[label] > 1 and node["hops"] != 0
        if shared or _UNSAFE.fullmatch(label) or _LIKE_A_SUFFIX.fullmatch(label):
            suffix = address.replace(".", "-")
            label = f"{label[: _LONGEST - len(suffix) - 1] or 'node'}-{suffix}"
        lines.append(f"{address:<15} {label}")
    return "\n".join(lines)


def _label(name: str) -> str:
    plain = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode()
    return re.sub(r"[^a-z0-9]", "-", plain.lower())[:_LONGEST].strip("-")

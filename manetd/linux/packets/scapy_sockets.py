"""scapy's listen sockets, for promiscuous capture and for the monitor interface.

scapy opens, binds and closes them. Callers attach a kernel filter to the underlying socket, `ins`,
and read bytes from it, because scapy costs too much for each frame (`tests.linux.library_costs`):

    Read a frame              1.9 µs    5.5 µs with `recv_raw`, which adds a timestamp and VLAN tag
    Parse an Ethernet frame   0.8 µs    150 µs to dissect it
    Parse a radiotap frame    2.6 µs    960 µs to dissect it
"""

import logging
import os
import socket
import sys
import threading
from contextlib import ExitStack, suppress
from importlib.util import find_spec, module_from_spec
from types import ModuleType
from typing import TYPE_CHECKING, Any

from manetd.linux.packets import bpf
from manetd.linux.packets.socket_buffers import read_batch

if TYPE_CHECKING:
    from scapy.supersocket import SuperSocket

_MAX_UNFILTERED = 4096  # more frames than a socket's buffer holds
_BUNDLED_VENDORS = "scapy.libs.manuf"
_scapy_lock = threading.RLock()  # scapy's configuration is global


def listen_on(interface: str, *, promiscuous: bool) -> "SuperSocket":
    """A non-blocking socket, which passes nothing until its filter is replaced.

    This loads scapy, so call it in a thread. Raises `OSError`.
    """
    with _scapy_lock, ExitStack() as opened:
        load_scapy()
        from scapy.arch.linux import L2ListenSocket
        from scapy.config import conf
        from scapy.data import SO_TIMESTAMPNS

        conf.ifaces.reload()  # scapy would go on using the index of an interface that was replaced
        try:
            # It takes every EtherType. For IPv4 alone, the kernel would clone each packet for us.
            listener = opened.enter_context(L2ListenSocket(iface=interface, promisc=promiscuous))
        except ValueError as error:
            raise OSError(f"there is no interface {interface}") from error
        sock = listener.ins
        sock.setblocking(False)
        sock.setsockopt(socket.SOL_SOCKET, SO_TIMESTAMPNS, 0)  # or the kernel stamps every packet
        bpf.attach(sock, bpf.NOTHING)
        read_batch(lambda: sock.recv(1), _MAX_UNFILTERED)  # scapy binds before there is a filter
        opened.pop_all()
    return listener


def load_scapy() -> None:
    """Import the part of scapy that has its Linux sockets, and none of its protocol layers."""
    with _scapy_lock:
        logging.getLogger("scapy").setLevel(logging.CRITICAL)  # it would write into our log
        if "scapy.data" not in sys.modules:
            with suppress(Exception):  # A scapy that is built otherwise loads whole, and works.
                _load_tables_without_vendors()
        import scapy.arch.linux  # noqa: F401


def _load_tables_without_vendors() -> None:
    """Import `scapy.data`, leaving its table of MAC address vendors empty.

    That table takes 17 MB, and clearing it afterwards gives back only part. scapy has no setting
    for it. It tries its cache, then Wireshark's list, then a list of its own, so all three are
    hidden from it while it loads.
    """
    import scapy.main

    def open_unless_vendors(path: str, *arguments: Any, **options: Any) -> Any:
        if os.path.basename(path) == "manuf":
            raise FileNotFoundError(path)
        return open(path, *arguments, **options)

    spec = find_spec("scapy.data")
    assert spec and spec.loader
    tables, no_vendors = module_from_spec(spec), ModuleType(_BUNDLED_VENDORS)
    vars(tables)["open"], vars(no_vendors)["DATA"] = open_unless_vendors, ""
    sys.modules[_BUNDLED_VENDORS] = no_vendors
    # With no cache, the empty table is not saved for other programs to find either.
    cache, scapy.main.SCAPY_CACHE_FOLDER = scapy.main.SCAPY_CACHE_FOLDER, None
    try:
        spec.loader.exec_module(tables)
    finally:
        scapy.main.SCAPY_CACHE_FOLDER = cache
        del sys.modules[_BUNDLED_VENDORS], vars(tables)["open"]
    sys.modules[spec.name] = vars(scapy)["data"] = tables

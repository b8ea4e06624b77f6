"""The checks that concern neither the radio nor the firewall."""

import asyncio
import os
import socket
from collections.abc import Callable, Iterator
from contextlib import closing

from pyroute2 import AsyncIPRoute, IPRoute

from manetd.daemon.config.config_file import Config
from manetd.daemon.config.ibss_keys import auto_prefix
from manetd.daemon.doctor.battery_check import battery as battery
from manetd.daemon.doctor.finding import Finding
from manetd.linux import SetupError
from manetd.linux.interface import Interface, read_interface
from manetd.linux.kernel import check_privileges
from manetd.linux.link_state import index_of
from manetd.linux.netlink.rtnetlink import os_errors
from manetd.linux.routing.nft_ruleset import MODULES, check_support
from manetd.wire.address import format_address


def privileges() -> Finding:
    try:
        check_privileges()
    except SetupError as error:
        return Finding("privileges", "fail", *str(error).split(": ", 1))
    return Finding("privileges", "ok", "this user has the capabilities that routing needs")


def kernel_features() -> Iterator[Finding]:
    features: dict[str, tuple[Callable[[], object], str]] = {
        "TUN": (lambda: os.close(os.open("/dev/net/tun", os.O_RDWR)), "modprobe tun"),
        "nftables": (check_support, f"modprobe -a {MODULES}"),
        "policy routing": (_read_rules, "use a kernel with CONFIG_IP_MULTIPLE_TABLES"),
    }
    for name, (probe, fix) in features.items():
        try:
            probe()
        except PermissionError:
            yield Finding("kernel", "warn", f"this user cannot check for {name}", "try sudo")
        except OSError as error:
            yield Finding("kernel", "fail", f"{name} is missing: {error.strerror}", fix)
        else:
            yield Finding("kernel", "ok", f"{name} is available")


def interface(name: str, config: Config) -> Iterator[Finding]:
    try:
        index_of(name)
        found = None if config.address else asyncio.run(_read(name))
    except SetupError as error:
        problem, _, fix = str(error).partition("; give it ")
        fix = f"give it {fix}" if fix else "choose another with --interface"
        yield Finding("interface", "fail", problem, fix)
        return
    if found is None:
        prefix = auto_prefix(config.address)
        given = f"an address in {prefix}" if prefix else config.address
        yield Finding("interface", "ok", f"{name} will be given {given}")
    elif found.up or config.cell:
        address = f"{format_address(found.address)}/{found.prefix.length}"
        yield Finding("interface", "ok", f"{name} has {address}")
    else:
        yield Finding("interface", "fail", f"{name} is down", f"ip link set {name} up")


def further_interface(name: str) -> Iterator[Finding]:
    try:
        index_of(name)
    except SetupError as error:
        yield Finding("interface", "warn", str(error), "plug it in; the daemon takes it up then")
    else:
        yield Finding("interface", "ok", f"{name} is there, and needs no address of its own")


def _read_rules() -> None:
    with os_errors(), IPRoute() as netlink:
        list(netlink.rule("dump", family=socket.AF_INET))


async def _read(name: str) -> Interface:
    with closing(AsyncIPRoute()) as netlink:
        return await read_interface(netlink, name)

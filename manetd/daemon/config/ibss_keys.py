"""The config keys that say which IBSS (ad hoc network) to join, and with which address."""

from ipaddress import IPv4Interface, IPv4Network

from manetd.files import FileError
from manetd.files.file_error import quote
from manetd.linux.wifi.ibss import Cell, legal_rates
from manetd.wire.address import Prefix

DEFAULT_CHANNEL = 1


def parse_membership(
    cell: str | None, channel: int | None, bssid: str | None, address: str | None
) -> tuple[Cell | None, IPv4Interface | None]:
    """Raises `FileError`, naming the key."""
    wanted = None
    if cell is not None:
        wanted = Cell.parse(cell, DEFAULT_CHANNEL if channel is None else channel, bssid)
    fixed = address is not None and auto_prefix(address) is None
    return wanted, _parse_address(address) if address is not None and fixed else None


def auto_prefix(address: str | None) -> Prefix | None:
    """The prefix in `auto:CIDR`, or None for any other kind of address. Raises `FileError`."""
    kind, _, text = (address or "").partition(":")
    if kind.lower() != "auto":
        return None
    problem = (
        "must be auto: and then the mesh's prefix, with room for two nodes or more, "
        f"such as auto:10.0.0.0/16, not {quote(address)}"
    )
    try:
        network = IPv4Network(text.strip(), strict=False)
        _parse_address(f"{network.network_address + 1}/{network.prefixlen}")
    except ValueError:
        raise FileError(problem, "address") from None
    if network.prefixlen > 30 or network.network_address.is_unspecified:
        raise FileError(problem, "address")
    return Prefix.parse(str(network))


def check_broadcast_rate(rate: float | None, channel: int | None) -> None:
    """Raises `FileError`."""
    channel = DEFAULT_CHANNEL if channel is None else channel
    if rate is not None and rate not in (legal := legal_rates(channel)):
        choices = ", ".join(f"{each:g}" for each in legal)
        problem = f"must be one of {choices} (Mbit/s) on channel {channel}, not {rate:g}"
        raise FileError(problem, "broadcast_rate")


def _parse_address(text: str) -> IPv4Interface:
    problem = (
        "must be a host address with the mesh's prefix length, such as 10.0.0.7/24, "
        f"not {quote(text)}"
    )
    try:
        address = IPv4Interface(text)
    except ValueError:
        raise FileError(problem, "address") from None
    special = address.is_multicast or address.ip.is_loopback or address.is_reserved
    is_host = int(address.ip) in Prefix.parse(text) and 0 < address.network.prefixlen < 32
    if special or not is_host:
        raise FileError(problem, "address")
    return address

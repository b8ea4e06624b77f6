"""The daemon's settings: the config file, with the command line on top.

Everything is checked here, before the daemon changes anything on the machine.
"""

import os
import re
import socket
import unicodedata
from collections.abc import Callable, Hashable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from ipaddress import IPv4Address
from pathlib import Path
from typing import Any, Literal, TypeVar

from manetd.daemon.config.ibss_keys import auto_prefix, check_broadcast_rate, parse_membership
from manetd.daemon.config.interface_tables import (
    MAX_INTERFACES,
    InterfaceTable,
    Overhear,
    check_interface_name,
    spread_interfaces,
)
from manetd.files import FileError, build, check_fields, located, option, read_toml, suggest
from manetd.files.file_error import quote
from manetd.linux.link_state import link_address_of
from manetd.monitoring.event_records import Level
from manetd.monitoring.mqtt_broker import parse_url
from manetd.protocol.base.schemes import SCHEMES, settings_for
from manetd.protocol.base.settings import Settings
from manetd.sensors import battery, position
from manetd.wire.address import Address, Prefix
from manetd.wire.group_packets import parse_groups
from manetd.wire.messages import MAX_NETWORKS
from manetd.wire.network_names import parse_network

DEFAULT_FILE = Path("/etc/manetd/manetd.toml")
MAX_SOCKET_PATH = 107
MAX_GROUPS, MAX_CHECKS = 16, 8

# Names go into logs, file names and MQTT topics, and must be harmless in all of them.
_NAME = re.compile(r"\w[\w.-]{0,63}")
_IBSS_KEYS = ("channel", "bssid", "broadcast_rate")


T = TypeVar("T", bound=Hashable)


def _parse_host(text: str) -> Address:
    with suppress(ValueError):
        host = IPv4Address(text)
        if not (host.is_multicast or host.is_loopback or host.is_reserved or host.is_unspecified):
            return int(host)
    raise ValueError(f"must be the IPv4 address of a host, such as 192.168.1.1, not {quote(text)}")


def _host_name() -> str:
    return re.sub(r"[^\w.-]", "-", socket.gethostname()).lstrip(".-")[:64] or "node"


@dataclass(frozen=True)
class Config:
    interface: str | None = None
    cell: str | None = None
    channel: int | None = None
    bssid: str | None = None
    address: str | None = None
    name: str = field(default_factory=_host_name)
    scheme: str = option("auto", keyword=True)
    battery: str = option("auto", keyword=True)
    position: str = option("none", keyword=True)
    overhear: Overhear = "auto"
    socket: Path | None = None
    state_dir: Path = Path("/var/lib/manetd")
    log_format: Literal["text", "json"] = "text"
    log_level: Level = "info"
    key_file: Path | None = None
    announce: str | tuple[str, ...] = option((), keyword=True)
    masquerade: bool = True
    mqtt: str | None = None
    mqtt_credentials: Path | None = None
    mqtt_ca: Path | None = None
    mqtt_certificate: Path | None = None
    mqtt_interval: float = option(2.0, (0.2, 3600))
    protocol: dict[str, Any] = field(default_factory=dict)
    broadcast_rate: float | None = None
    imposed_links: bool = False
    ht: bool = True
    interfaces: dict[str, InterfaceTable] = field(default_factory=dict)
    multicast: str | tuple[str, ...] = ()
    gateway_check: str | tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if self.interface is not None:
            check_interface_name(self.interface, "interface")
        for name in self.interfaces:
            check_interface_name(name, "interfaces")
        if len(self.further_interfaces) >= MAX_INTERFACES:
            raise FileError(f"a node can have at most {MAX_INTERFACES}", "interfaces")
        object.__setattr__(self, "name", unicodedata.normalize("NFC", self.name))
        if not _NAME.fullmatch(self.name):
            problem = f"must be 1 to 64 letters, digits, '_', '.' or '-', not {quote(self.name)}"
            if _NAME.fullmatch(self.name.lstrip(".-")):
                problem = f"must not begin with '.' or '-', as {quote(self.name)} does"
            raise FileError(problem, "name")
        if self.scheme not in SCHEMES:
            problem = f"cannot be {quote(self.scheme)}; {suggest(self.scheme, SCHEMES)}"
            raise FileError(problem, "scheme")
        parse_membership(self.cell, self.channel, self.bssid, self.address)
        for key, parse in (("battery", battery.parse_source), ("position", position.parse_source)):
            try:
                parse(getattr(self, key))
            except ValueError as error:
                raise FileError(str(error), key) from None
        if re.fullmatch(r"[0-9a-fA-F]{64}", str(self.key_file)):
            raise FileError("must be the path of a file, not the key itself", "key_file")
        self.networks()
        self.groups()
        self.checks()
        if self.mqtt is not None:
            parse_url(self.mqtt)
        for key, path in vars(self).items():
            if isinstance(path, Path) and "\0" in str(path):
                raise FileError("must not hold a null character", key)
        if self.socket and len(bytes(self.socket)) > MAX_SOCKET_PATH:
            raise FileError(f"must be a path of at most {MAX_SOCKET_PATH} bytes", "socket")

    @property
    def further_interfaces(self) -> list[str]:
        return [name for name in self.interfaces if name != self.interface]

    def for_interface(self, name: str) -> "Config":
        """As if that were the only one. A further radio joins an IBSS only if its table gives a
        `cell` or a `channel`. It takes the first's SSID, but never its channel or BSSID."""
        table = self.interfaces.get(name, InterfaceTable())
        given = {key: value for key, value in vars(table).items() if value is not None}
        if name in self.further_interfaces:
            cell = self.cell if table.channel else None
            given = dict.fromkeys((*_IBSS_KEYS, "address")) | {"cell": cell} | given
        del given["kind"]
        return replace(self, interface=name, interfaces={}, **given)

    def networks(self) -> tuple[Prefix, ...]:
        return self._each("announce", parse_network, MAX_NETWORKS, "networks")

    def groups(self) -> tuple[Prefix, ...]:
        parts = self._each("multicast", parse_groups, MAX_GROUPS, "groups or prefixes")
        return tuple(dict.fromkeys(group for part in parts for group in part))

    def checks(self) -> tuple[Address, ...]:
        return self._each("gateway_check", _parse_host, MAX_CHECKS, "addresses")

    def _each(self, key: str, parse: Callable[[str], T], most: int, what: str) -> tuple[T, ...]:
        """The values of a key that takes one text or a list, without repeats."""
        given = getattr(self, key)
        texts = (given,) if isinstance(given, str) else given
        if len(texts) > most:
            raise FileError(f"can be at most {most} {what}", key)
        try:
            return tuple(dict.fromkeys(map(parse, texts)))
        except ValueError as error:
            raise FileError(str(error), key) from None

    def settings(self) -> Settings:
        with located("protocol"):
            for key in self.protocol:
                if key.replace("-", "_") in self.__dataclass_fields__:
                    raise FileError("belongs at the top of the file, above [protocol]", key)
            return settings_for(self.scheme, **check_fields(Settings, self.protocol))


def load_config(path: Path | None, flags: Mapping[str, object]) -> Config:
    """Read `path`, or the default file if it exists. `flags` are keyed as the file is."""
    if path is None and os.path.exists(DEFAULT_FILE):
        path = DEFAULT_FILE
    with located(file=path or ""):
        table = spread_interfaces(_with_underscores(read_toml(path))) if path else {}
        config = build(Config, table)
    try:
        flags = spread_interfaces(dict(flags), config.interfaces)
        config = replace(config, **check_fields(Config, flags))
    except FileError as error:
        flag = error.key.replace("_", "-").replace("interfaces", "interface")
        raise FileError(error.problem, f"--{flag}") from None
    with located(file=path or ""):
        # Only now, since a flag may have changed the scheme under [protocol].
        if not config.settings().extensions:
            needs = {"multicast": config.multicast, "address": auto_prefix(config.address)}
            for key in filter(needs.get, needs):
                raise FileError("needs manetd's own messages, which plain AODV lacks", key)
        _check_needs_cell(config)
        for name in config.interfaces:
            with located(f"interfaces.{name}"):
                _check_needs_cell(own := config.for_interface(name))
                check_broadcast_rate(own.broadcast_rate, own.channel)
    # Only now, too: the rate and its channel may come one from the file and one from a flag.
    try:
        check_broadcast_rate(config.broadcast_rate, config.channel)
    except FileError as error:
        if "broadcast_rate" in flags:
            raise FileError(error.problem, "--broadcast-rate") from None
        raise FileError(error.problem, error.key, file=str(path)) from None
    return config if "name" in {*table, *flags} else _with_distinct_name(config)


def _check_needs_cell(config: Config) -> None:
    for key in _IBSS_KEYS:
        if config.cell is None and getattr(config, key) is not None:
            raise FileError("is only for joining an IBSS; give its SSID as `cell` too", key)


def _with_distinct_name(config: Config) -> Config:
    """Nodes that choose their addresses are likely to be clones, with one host name."""
    if config.interface and auto_prefix(config.address):
        with suppress(OSError):  # The daemon will say that the interface is missing.
            suffix = link_address_of(config.interface)[3:].hex()
            return replace(config, name=f"{config.name[:57]}-{suffix}")
    return config


def _with_underscores(table: dict[str, Any]) -> dict[str, Any]:
    """A key may be spelled as its flag is: `log-level` for `log_level`."""
    spelled: dict[str, Any] = {}
    for key, value in table.items():
        name = key.replace("-", "_")
        if name in spelled:
            raise FileError("is given twice, once with - and once with _", key)
        if name in Settings.__dataclass_fields__ and name not in Config.__dataclass_fields__:
            raise FileError("belongs under a [protocol] heading", key)
        spelled[name] = value
    return spelled

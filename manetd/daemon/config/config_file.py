"""The daemon's settings: the config file, with the command line on top.

Everything is checked here, before the daemon changes anything on the machine.
"""

import os
import re
import socket
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal

from manetd.daemon.config.ibss_keys import check_broadcast_rate, parse_membership
from manetd.files import FileError, build, check_fields, located, option, read_toml, suggest
from manetd.files.file_error import quote
from manetd.monitoring.event_records import Level
from manetd.monitoring.mqtt_broker import parse_url
from manetd.protocol.base.schemes import SCHEMES, settings_for
from manetd.protocol.base.settings import Settings
from manetd.sensors import battery, position
from manetd.wire.address import Prefix
from manetd.wire.messages import MAX_NETWORKS
from manetd.wire.network_names import parse_network

DEFAULT_FILE = Path("/etc/manetd/manetd.toml")
MAX_SOCKET_PATH = 107

# Names go into logs, file names and MQTT topics, and must be harmless in all of them.
_NAME = re.compile(r"\w[\w.-]{0,63}")
_INTERFACE = re.compile(r"[!-.0-9;-~]{1,15}")  # printable ASCII but for / and :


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
    overhear: Literal["auto", "monitor", "promiscuous", "off"] = "auto"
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

    def __post_init__(self) -> None:
        if self.interface is not None and not _INTERFACE.fullmatch(self.interface):
            problem = f"must be an interface's name, such as wlan0, not {quote(self.interface)}"
            raise FileError(problem, "interface")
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
        if self.mqtt is not None:
            parse_url(self.mqtt)
        for key, path in vars(self).items():
            if isinstance(path, Path) and "\0" in str(path):
                raise FileError("must not hold a null character", key)
        if self.socket and len(bytes(self.socket)) > MAX_SOCKET_PATH:
            raise FileError(f"must be a path of at most {MAX_SOCKET_PATH} bytes", "socket")

    def networks(self) -> tuple[Prefix, ...]:
        texts = (self.announce,) if isinstance(self.announce, str) else self.announce
        if len(texts) > MAX_NETWORKS:
            raise FileError(f"can be at most {MAX_NETWORKS} networks", "announce")
        try:
            return tuple(dict.fromkeys(map(parse_network, texts)))
        except ValueError as error:
            raise FileError(str(error), "announce") from None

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
        config = build(Config, _with_underscores(read_toml(path)) if path else {})
    try:
        config = replace(config, **check_fields(Config, flags))
    except FileError as error:
        raise FileError(error.problem, f"--{error.key.replace('_', '-')}") from None
    with located(file=path or ""):
        config.settings()  # only now, since a flag may have changed the scheme under [protocol]
        for key in ("channel", "bssid", "broadcast_rate"):
            if config.cell is None and getattr(config, key) is not None:
                raise FileError("is only for joining an IBSS; give its SSID as `cell` too", key)
    # Only now, too: the rate and its channel may come one from the file and one from a flag.
    try:
        check_broadcast_rate(config.broadcast_rate, config.channel)
    except FileError as error:
        if "broadcast_rate" in flags:
            raise FileError(error.problem, "--broadcast-rate") from None
        raise FileError(error.problem, error.key, file=str(path)) from None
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

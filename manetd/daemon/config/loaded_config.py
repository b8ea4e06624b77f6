"""A config together with the files that it names, and which parts of one can be reloaded."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from pathlib import Path

from manetd.daemon.config.config_file import Config, load_config
from manetd.daemon.config.key_file import read_keys
from manetd.monitoring.mqtt_broker import Broker
from manetd.protocol.base.settings import Settings

RELOADABLE = (
    *("log_level", "battery", "position", "key_file", "announce", "masquerade"),
    "gateway_check",
    *("mqtt", "mqtt_credentials", "mqtt_ca", "mqtt_certificate", "mqtt_interval"),
)
RELOADABLE_PROTOCOL = ("battery_watch", "battery_low", "signal_floor")
"""The core reads these afresh at each use; no table's size or running timer depends on them."""


@dataclass(frozen=True)
class Setup:
    config: Config
    settings: Settings
    keys: tuple[bytes, ...] = field(default=(), repr=False)
    broker: Broker | None = None

    def updated(self, new: "Setup") -> tuple["Setup", list[str]]:
        """This setup with the reloadable parts of `new`, and the changes that need a restart."""
        config = replace(self.config, **{key: getattr(new.config, key) for key in RELOADABLE})
        taken = {key: getattr(new.settings, key) for key in RELOADABLE_PROTOCOL}
        settings = replace(self.settings, **taken)
        waiting = [key for key in _differences(config, new.config) if key != "protocol"]
        if "scheme" not in waiting:
            waiting += [f"protocol.{key}" for key in _differences(settings, new.settings)]
        return Setup(config, settings, new.keys, new.broker), waiting


def load_setup(path: Path | None, flags: Mapping[str, object]) -> Setup:
    """Raises `FileError`."""
    config = load_config(path, flags)
    keys = read_keys(config.key_file) if config.key_file else ()
    files = (config.mqtt_credentials, config.mqtt_ca, config.mqtt_certificate)
    broker = Broker.load(config.mqtt, *files) if config.mqtt else None
    return Setup(config, config.settings(), keys, broker)


def _differences(old: Config | Settings, new: Config | Settings) -> list[str]:
    return [key.name for key in fields(old) if getattr(old, key.name) != getattr(new, key.name)]

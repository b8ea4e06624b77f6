"""Checks whether this machine can route, and says how to fix each problem. It changes nothing."""

from collections.abc import Iterator

from manetd.daemon.config.config_file import Config
from manetd.daemon.doctor import firewall_checks, machine_checks, network_checks, wifi_checks
from manetd.daemon.doctor.finding import Finding


def examine(config: Config) -> Iterator[Finding]:
    """Without an interface in the config, every Wi-Fi interface is looked at."""
    yield machine_checks.privileges()
    yield from machine_checks.kernel_features()
    names = [config.interface] if config.interface else wifi_checks.interface_names()
    if not names:
        fix = "plug in a Wi-Fi adapter, or name an Ethernet one with --interface"
        yield Finding("interface", "fail", "there is no Wi-Fi interface", fix)
    for name in names:
        yield from machine_checks.interface(name, config)
        yield from network_checks.examine(name, config)
        yield from wifi_checks.examine(name, config)
    for name in config.further_interfaces:
        yield from machine_checks.further_interface(name)
        yield from wifi_checks.examine(name, config.for_interface(name))
    yield from firewall_checks.examine(names, config)
    yield machine_checks.battery(config.battery)

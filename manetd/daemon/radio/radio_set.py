"""The radios and cables of a node, and the one account of them that the core is given.

The core may count on a feature only if every interface that is up has it. Overhearing is the
exception, since any of it helps.
"""

from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from functools import partial

from manetd.daemon.config.config_file import Config
from manetd.daemon.config.ibss_keys import DEFAULT_CHANNEL
from manetd.daemon.radio.radio_features import Radio
from manetd.linux.interface import Interface
from manetd.linux.mesh_ports import Port, Ports
from manetd.linux.wifi.ibss import legal_rates
from manetd.protocol.base import events
from manetd.sensors.emulated_battery import Drain

ETHERNET_BROADCAST = 10e6
"""Bits a second that the broadcasts of an interface other than Wi-Fi are taken to go at."""


class RadioSet:
    def __init__(
        self,
        config: Config,
        ports: Ports,
        post: Callable[[events.Event], None],
        counters: Counter[str],
        report: Callable[..., None],
    ) -> None:
        self._config = config
        self._ports = ports
        self._post = post
        self._counters = counters
        self._report = report
        self._offers: dict[int, events.Radio] = {}
        self._told: events.Radio | None = None
        self._copies = False
        self._drain: Drain | None = None
        self.first = self._make(ports.first)
        self._radios = {0: self.first}

    def __getitem__(self, port: int) -> Radio:
        return self._radios[port]

    def follow(self, port: int, interface: Interface | None) -> None:
        """The interface has come up, or with None has gone down."""
        if port not in self._radios:
            radio = self._radios[port] = self._make(self._ports[port])
            radio.use_costs(self._drain)
            radio.offer_copies(self._copies)
        if interface:
            self._radios[port].attach(interface)
        else:
            self._radios[port].detach()
        if self._ports.further:
            self._review()

    def offer_copies(self, kept: bool) -> None:
        self._copies = kept
        for radio in self._radios.values():
            radio.offer_copies(kept)

    def use_costs(self, drain: Drain | None) -> None:
        self._drain = drain
        for radio in self._radios.values():
            radio.use_costs(drain)

    def listen(self, on: bool) -> None:
        for radio in self._radios.values():
            radio.overhearing.listen(on)

    def is_wired(self, port: Port) -> bool:
        """On a node with no Wi-Fi at all, as in a namespace, the first stands for a radio."""
        table = self._config.interfaces.get(port.interface.name)
        if table and table.kind != "auto":
            return table.kind == "cable"
        stands_in = port.number == 0 and not any(each.wireless for each in self._ports)
        return not (port.wireless or stands_in)

    def states(self) -> list[events.InterfaceState]:
        return [
            events.InterfaceState(
                port.interface.name, port.interface.link_address, self.is_wired(port), port.usable
            )
            for port in self._ports
        ]

    def _make(self, port: Port) -> Radio:
        name, report = port.interface.name, self._report
        config = self._config.for_interface(name)
        if port.number:
            report = partial(report, interface=name)
            if self.is_wired(port) and config.overhear == "auto":
                config = replace(config, overhear="off")
        post = partial(self._on_event, port.number)
        return Radio.configured(config, port.neighbors, post, self._counters, report)

    def _on_event(self, port: int, event: events.Event) -> None:
        if isinstance(event, events.Radio):
            self._offers[port] = event
            self._review()
            return
        if isinstance(event, events.TransmitFailed | events.StationRate):
            event.interface = port
        self._post(event)

    def _review(self) -> None:
        ports = [port for port in self._ports.attached if port.number in self._offers]
        if not (ports or 0 in self._offers):
            return
        ports = ports or [self._ports.first]
        offers = [self._offers[port.number] for port in ports]
        offer = replace(
            offers[0],
            overhearing=any(each.overhearing for each in offers),
            feedback=all(each.feedback for each in offers),
            echoes=all(each.echoes for each in offers),
            mtu=min(each.mtu for each in offers),
            broadcast_rate=min(map(self._broadcast_rate, ports)),
        )
        if offer != self._told:
            self._told = offer
            self._post(offer)

    def _broadcast_rate(self, port: Port) -> float:
        if not port.wireless:
            return ETHERNET_BROADCAST
        config = self._config.for_interface(port.interface.name)
        return 1e6 * (config.broadcast_rate or legal_rates(config.channel or DEFAULT_CHANNEL)[0])

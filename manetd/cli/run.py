"""`manetd run`: the daemon."""

import signal
import sys
from functools import partial
from pathlib import Path

import click

from manetd.cli.broker_options import broker_login_options
from manetd.cli.check import config_option, file_errors, given
from manetd.cli.help_page import Command
from manetd.daemon.config.loaded_config import load_setup
from manetd.protocol.base.schemes import SCHEMES


@click.command(
    cls=Command,
    examples=[
        "manetd run --interface wlan0",
        "manetd run -i wlan0 --cell ridge --channel 6 --address 10.0.0.7/24",
        "manetd run -i wlan0 -i eth0 --address auto:10.0.0.0/16 --multicast 239.255.0.0/16",
        "manetd run -i wlan0 --announce default --key-file /etc/manetd/mesh.key",
    ],
)
@click.option(
    "--interface",
    "-i",
    metavar="IF",
    multiple=True,
    help="Route on this Wi-Fi or Ethernet interface. Repeat the option for further radios and "
    "cables, and write IF:CHANNEL for a radio that is to join the IBSS on a channel of its own. "
    "The first one's IPv4 address and prefix are those of the node and the mesh.",
)
@config_option
@click.option(
    "--cell",
    metavar="NAME",
    help="Join the IBSS (ad hoc network) with this SSID, unless the interface is already in one.",
)
@click.option(
    "--channel", type=int, metavar="N", help="Join the IBSS on this channel.  [default: 1]"
)
@click.option(
    "--bssid",
    metavar="MAC",
    help="Join the IBSS with this BSSID, and keep to it. By default it is derived from the "
    "SSID, and the node moves to another if the network has split.",
)
@click.option(
    "--ht/--no-ht",
    default=None,
    help="Join the IBSS with 802.11n (HT) rates, where the driver allows them. This is on by "
    "default.",
)
@click.option(
    "--broadcast-rate",
    type=float,
    metavar="MBIT/S",
    help="Send the IBSS's broadcasts, such as hellos, at this rate. By default the driver chooses, "
    "usually the lowest of the band.",
)
@click.option(
    "--address",
    metavar="CIDR",
    help="Give the interface this address and the mesh's prefix length, as in 10.0.0.7/24. "
    "With auto:10.0.0.0/16, the node chooses a free address in that prefix, and keeps it.",
)
@click.option(
    "--name",
    metavar="NAME",
    help="Use this name for the node in logs, MQTT topics and `manetd nodes`. The default is the "
    "host name, which under --address auto:CIDR is followed by the end of the link address.",
)
@click.option(
    "--scheme",
    metavar="NAME",
    help=f"Use this routing scheme: {', '.join(SCHEMES)}. The aodv scheme is plain RFC 3561."
    "  [default: auto]",
)
@click.option(
    "--battery",
    metavar="SOURCE",
    help="Read the battery level from this source: auto (the kernel's power supplies), none, "
    "file:PATH, command:PROGRAM, a UPS board such as waveshare-ups-hat-b or geekworm-x728, "
    "pisugar, max17040, max17048, ina219 or emulated. The doctor command names the likely "
    "board.  [default: auto]",
)
@click.option(
    "--position",
    metavar="SOURCE",
    help="Take the node's position from this source: X,Y in metres, geo:LAT,LON, file:PATH, gpsd"
    " or none.  [default: none]",
)
@click.option(
    "--overhear",
    metavar="MODE",
    help="Overhear the neighbours' traffic in this mode: monitor, promiscuous, off, or auto, "
    "which suits the mode to the interface.  [default: auto]",
)
@click.option(
    "--imposed-links/--no-imposed-links",
    default=None,
    help="Say that an ingress filter decides which nodes this one hears, as on a desk testbed. "
    "The node then uses no overhearing, TX status or signal strength, and a filtered frame does "
    "not count as received.",
)
@click.option(
    "--socket",
    metavar="PATH",
    help="Create the control socket at this path. By default it is in /run/manetd.",
)
@click.option(
    "--state-dir",
    metavar="DIR",
    help="Save the node's sequence number, and an address that it has chosen, in this directory."
    "  [default: /var/lib/manetd]",
)
@click.option(
    "--log-format",
    metavar="FORMAT",
    help="Write the log to stderr as text or json.  [default: text]",
)
@click.option(
    "--log-level",
    metavar="LEVEL",
    help="Log the events at this level or above: debug, info, warning or error.  [default: info]",
)
@click.option(
    "--key-file",
    metavar="FILE",
    help="Authenticate routing messages with the keys in this file, which `manetd keygen` writes.",
)
@click.option(
    "--announce",
    metavar="CIDR",
    multiple=True,
    help="Act as a gateway to this network, or to everywhere if it is `default`. Repeat the "
    "option for each network.",
)
@click.option(
    "--masquerade/--no-masquerade",
    default=None,
    help="As a gateway, apply NAT to the packets that leave the mesh. This is on by default.",
)
@click.option(
    "--gateway-check",
    metavar="ADDRESS",
    multiple=True,
    help="As a gateway, announce only while this IPv4 address answers pings over the uplink. "
    "Repeat the option for further addresses, of which any one will do.",
)
@click.option(
    "--multicast",
    metavar="CIDR",
    multiple=True,
    help="Carry these multicast groups, such as 239.255.0.0/16, to every node of the mesh that "
    "has this option too. Repeat the option for each group or prefix.",
)
@click.option(
    "--mqtt",
    metavar="URL",
    help="Publish status and events to this MQTT broker: mqtt://HOST[:PORT], mqtts://HOST[:PORT]"
    " or unix:PATH.",
)
@broker_login_options
@click.option(
    "--mqtt-interval",
    type=float,
    metavar="SECONDS",
    help="Publish the status at this interval.  [default: 2]",
)
def run(path: Path | None, **flags: object) -> None:
    """Run the routing daemon on one interface, or on several.

    It needs root, or CAP_NET_ADMIN, CAP_NET_RAW and CAP_NET_BIND_SERVICE. It stays in the
    foreground until SIGTERM or Ctrl-C, and then removes its routes and rules and restores the
    sysctls. The interface stays in its IBSS and keeps its address.

    Every option except --config is also a key in the config file, and the option overrides the key.
    SIGHUP reloads the file.
    """
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))  # until the daemon takes it over
    signal.signal(signal.SIGHUP, signal.SIG_IGN)
    load = partial(load_setup, path, given(flags))
    with file_errors():
        setup = load()
    if setup.config.interface is None:
        raise click.UsageError("name the mesh interface with --interface, or in the config file")

    from manetd.daemon.service import serve  # slow to load, and not needed for --help

    sys.exit(serve(setup.config.interface, setup, load))

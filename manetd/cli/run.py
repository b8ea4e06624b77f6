"""`manetd run`: the daemon."""

import signal
import sys
from functools import partial
from pathlib import Path

import click

from manetd.cli.check import file_errors, given
from manetd.daemon.config.config_file import DEFAULT_FILE
from manetd.daemon.config.loaded_config import load_setup
from manetd.protocol.base.schemes import SCHEMES


@click.command()
@click.option("--interface", "-i", metavar="IF", help="The mesh interface. It gives the address.")
@click.option(
    "--config", "path", type=Path, metavar="FILE", help=f"TOML.  [default: {DEFAULT_FILE}]"
)
@click.option("--cell", metavar="NAME", help="Join this ad hoc cell, unless already in one.")
@click.option("--channel", type=int, metavar="N", help="The cell's channel.  [default: 1]")
@click.option("--bssid", metavar="MAC", help="The cell's BSSID.  [default: from its name]")
@click.option("--address", metavar="CIDR", help="Give the interface this address, as 10.0.0.7/24.")
@click.option("--name", metavar="NAME", help="The node's name in logs.  [default: the host's]")
@click.option("--scheme", metavar="NAME", help=f"{', '.join(SCHEMES)}.  [default: auto]")
@click.option(
    "--battery", metavar="SOURCE", help="auto, none, file:PATH, pisugar, ...  [default: auto]"
)
@click.option(
    "--position", metavar="SOURCE", help="X,Y, geo:LAT,LON, file:PATH or gpsd.  [default: none]"
)
@click.option(
    "--overhear", metavar="MODE", help="auto, monitor, promiscuous or off.  [default: auto]"
)
@click.option("--socket", metavar="PATH", help="The control socket.  [default: in /run/manetd]")
@click.option("--state-dir", metavar="DIR", help="For saved state.  [default: /var/lib/manetd]")
@click.option("--log-format", metavar="FORMAT", help="text or json.  [default: text]")
@click.option(
    "--log-level", metavar="LEVEL", help="debug, info, warning or error.  [default: info]"
)
@click.option("--key-file", metavar="FILE", help="Authenticate with the keys of `manetd keygen`.")
@click.option("--announce", metavar="CIDR", multiple=True, help="Be a gateway to it, or `default`.")
@click.option(
    "--masquerade/--no-masquerade", default=None, help="As a gateway, use NAT.  [default: yes]"
)
@click.option("--mqtt", metavar="URL", help="Publish to mqtt[s]://HOST[:PORT].")
@click.option("--mqtt-credentials", metavar="FILE", help="It holds USER:PASSWORD.")
@click.option("--mqtt-ca", metavar="FILE", help="Trust this CA.  [default: the system's]")
@click.option("--mqtt-certificate", metavar="FILE", help="A client certificate, with its key.")
@click.option("--mqtt-interval", type=float, metavar="SECONDS", help="Of the status.  [default: 2]")
def run(path: Path | None, **flags: object) -> None:
    """Route on an interface until stopped.

    Each option but --config is also a key in the config file. The option wins. SIGHUP
    reloads the file.
    """
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))  # until the daemon takes it over
    signal.signal(signal.SIGHUP, signal.SIG_IGN)
    load = partial(load_setup, path, given(flags))
    with file_errors():
        setup = load()
    if setup.config.interface is None:
        raise click.UsageError("name the mesh interface: --interface wlan0, or in the config file")

    from manetd.daemon.service import serve  # slow to load, and not needed for --help

    sys.exit(serve(setup.config.interface, setup, load))

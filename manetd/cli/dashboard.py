"""`manetd dashboard`: a live map of the mesh, and its metrics."""

import asyncio
import os
import re
import signal
from contextlib import suppress
from functools import partial
from importlib.util import find_spec
from pathlib import Path

import click

from manetd.cli.check import file_errors
from manetd.monitoring.mqtt_broker import Broker


def _host_and_port(_context: object, _option: object, text: str) -> tuple[str, int]:
    found = re.fullmatch(r"(?:\[?(.+?)\]?:)?([0-9]{1,5})", text)
    if not found or int(found[2]) > 65535:
        raise click.BadParameter("must be [HOST:]PORT, such as 0.0.0.0:8654")
    return found[1] or "127.0.0.1", int(found[2])


@click.command()
@click.option("--mqtt", "url", metavar="URL", required=True, help="mqtt[s]://HOST[:PORT].")
@click.option("--mqtt-credentials", type=Path, metavar="FILE", help="It holds USER:PASSWORD.")
@click.option("--mqtt-ca", type=Path, metavar="FILE", help="Trust this CA.")
@click.option("--mqtt-certificate", type=Path, metavar="FILE", help="A client's, with its key.")
@click.option(
    "--listen",
    metavar="[HOST:]PORT",
    default="127.0.0.1:8654",
    show_default=True,
    callback=_host_and_port,
    help="The page has no login, so think before you open it to others.",
)
def dashboard(
    url: str,
    mqtt_credentials: Path | None,
    mqtt_ca: Path | None,
    mqtt_certificate: Path | None,
    listen: tuple[str, int],
) -> None:
    """Serve a live map of the mesh, and Prometheus metrics at /metrics, until stopped."""
    with file_errors():
        broker = Broker.load(url, mqtt_credentials, mqtt_ca, mqtt_certificate)
    if not find_spec("aiohttp"):
        raise click.ClickException("the dashboard needs an extra: pip install 'manetd[dashboard]'")

    from manetd.monitoring.dashboard.http_server import serve

    signal.signal(signal.SIGTERM, lambda *_: os.kill(os.getpid(), signal.SIGINT))
    signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with suppress(KeyboardInterrupt):
            asyncio.run(serve(broker, *listen, partial(click.echo, err=True)))
    except OSError as error:
        raise click.ClickException(f"cannot listen on {listen[0]}: {error.strerror}") from None
